"""What a run tells while it works: a progress bar, and the user's callback."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tqdm.auto import tqdm


@dataclass(frozen=True)
class Progress:
    """Where a run stands. A callback gets one after each batch of iterations and after each bound."""

    iterations: int
    seconds: float
    lower_bound: float | None
    upper_bound: float | None


Callback = Callable[[Progress], object]


def is_watched() -> bool:
    """Whether someone is likely to see a progress bar: at a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Observer:
    """Takes the events of the compiled part, and returns whether to stop."""

    def __init__(self, maximizes: bool, callback: Callback | None, show: bool, iterations: int | None) -> None:
        self._maximizes, self._callback, self._started = maximizes, callback, time.monotonic()
        self._iterations = 0
        self._cuts: float | None = None
        self._other: float | None = None
        self._bar: Any = tqdm(total=iterations, unit=" iterations", leave=False) if show else None

    def __call__(self, text: str) -> bool:
        event = json.loads(text)
        if event["kind"] == "trained":
            self._iterations, self._cuts = event["iterations"], event["bound"]
        elif event["kind"] == "bounded" and event["status"] != "unreliable":
            standing = [bound for bound in (self._other, event["bound"]) if bound is not None]
            self._other = (max if self._maximizes else min)(standing, default=None)
        lower, upper = (self._other, self._cuts) if self._maximizes else (self._cuts, self._other)
        if self._bar is not None:
            bounds = [
                f"{side} {bound:.6g}" for side, bound in (("lower", lower), ("upper", upper)) if bound is not None
            ]
            work = [f"{event['method']} bound {event['fraction']:.0%}"] if event["kind"] == "bounding" else []
            self._bar.set_postfix_str(", ".join(bounds + work), refresh=bool(work))
            self._bar.update(self._iterations - self._bar.n)
        if self._callback is None or event["kind"] == "bounding":
            return False
        return bool(self._callback(Progress(self._iterations, time.monotonic() - self._started, lower, upper)))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class StudyObserver:
    """Shows the part of a study that is at hand, and passes the events of training on to a callback."""

    def __init__(self, maximizes: bool, callback: Callback | None, show: bool) -> None:
        self._maximizes, self._callback, self._part = maximizes, callback, ""
        self._training = Observer(maximizes, callback, False, None)
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
        self._bar: Any = tqdm(total=1.0, bar_format=layout, leave=False) if show else None

    def __call__(self, text: str) -> bool:
        event = json.loads(text)
        if event["kind"] != "study":
            return self._training(text)
        if event["part"] != self._part:
            self._part, self._training = event["part"], Observer(self._maximizes, self._callback, False, None)
        if self._bar is not None:
            self._bar.n = event["fraction"]
            self._bar.set_description_str(self._part)
        return False

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
