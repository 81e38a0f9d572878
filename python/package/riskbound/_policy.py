"""A trained policy, and what it gives: decisions, simulations, value curves and reports."""

import html
import io
import json
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _native
from ._convert import FilePath, count, stage_text, state_values, table_source, to_csv, to_moments
from ._errors import InputError, ModelWarning
from ._keywords import PathOptions, Stage, Table, Using
from ._labels import ByName, as_pandas
from ._model import Model

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The columns of a table of cuts that come before its numbers.
CUT_LABELS = 4


def _is_inner(using: str | None) -> bool | None:
    if using not in ("cuts", "inner", None):
        raise InputError(f"`using` is 'cuts' or 'inner', not {using!r}")
    return None if using is None else using == "inner"


def sampling(
    paths: int | None = None,
    *,
    fresh: bool = False,
    history: bool = False,
    scenarios: Table | None = None,
    stage: Stage | None = None,
    state: Mapping[str, Any] | None = None,
    regime: str | None = None,
    seed: int = 0,
    threads: int | None = None,
    using: Using | None = None,
    tail: float = 0.05,
    columns: Callable[[], list[str]] = list,
) -> dict[str, Any]:
    """Which paths to simulate, as the compiled part takes that. `columns` gives the names of a policy's results."""
    if (paths is not None or fresh) + history + (scenarios is not None) > 1:
        raise InputError("paths are sampled, or replay the `history`, or are given as `scenarios`; choose one")
    has_start = any(own is not None for own in (stage, state, regime))
    start = stage_text(1 if stage is None else stage), regime, state_values(state, columns)
    return {
        "fresh": fresh,
        "history": history,
        "scenarios": None if scenarios is None else table_source("scenarios", scenarios),
        "start": start if has_start else None,
        "paths": count("paths", paths),
        "seed": count("seed", seed),
        "threads": count("threads", threads),
        "inner": _is_inner(using),
        "tail": tail,
    }


@dataclass(frozen=True, repr=False)
class Decision:
    """What to do, and what it is worth. Each dict goes by names such as `order` or `volume[Lake]`.

    A name without its index, as in `controls["release"]`, gives a Series of all its elements.
    """

    controls: dict[str, Any]
    value: float
    marginal_values: dict[str, Any]
    prices: dict[str, Any]
    using: str
    expressions: dict[str, Any]
    clipped: dict[str, float] = field(default_factory=dict)
    # With integers: whether training cannot reach this state, so that it may be poor, and `value` loose.
    out_of_reach: bool = False
    # The states of the next stage, as far as the decision settles them.
    next_state: dict[str, Any] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """A row for each control, expression, marginal value and price."""
        kinds = {
            "control": self.controls,
            "expression": self.expressions,
            "marginal_value": self.marginal_values,
            "price": self.prices,
        }
        rows = [(kind, name, value) for kind, values in kinds.items() for name, value in values.items()]
        return pd.DataFrame(rows, columns=["kind", "name", "value"])

    def __repr__(self) -> str:
        return f"Decision with a value of {self.value:.7g}\n{self.to_frame().to_string(index=False, max_rows=40)}"


@dataclass(frozen=True, repr=False)
class Report:
    """One HTML page that needs no network. A notebook shows it."""

    html: str

    def save(self, path: FilePath) -> None:
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width:100%;height:720px;border:0"></iframe>'

    def __repr__(self) -> str:
        return f"<Report of {len(self.html) // 1000} kB; `save` writes it to a file>"


def _unpickle(contents: bytes) -> "Policy":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "policy").write_bytes(contents)
        return Policy.load(Path(folder, "policy"))


class Policy:
    """A rule that gives the decision at any stage and state. `solve` trains one.

    `runs` is "cuts" or "inner": the one of its two policies that decides unless `using` picks the other.
    """

    def __init__(self, native: _native.Policy, origin: Model | None = None) -> None:
        self._native = native
        self.model = Model(native.model()) if origin is None else origin
        self.iterations = native.iterations()
        self.runs = native.runs()

    @classmethod
    def load(cls, path: FilePath, *, threads: int | None = None) -> "Policy":
        """Reads a file that `save` or the command line wrote."""
        return cls(_native.Policy.load(path, count("threads", threads)))

    def save(self, path: FilePath) -> None:
        """Writes the model and the cuts to one file. An earlier file stays whole until the new one is."""
        self.model._native.keep_apart(path)
        self._native.save(path)

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "policy"))
            return _unpickle, (Path(folder, "policy").read_bytes(),)

    def __repr__(self) -> str:
        return f"<Policy for {self.model!r}, {self.iterations} iterations. {self._native.verdict()}>"

    @property
    def history(self) -> pd.DataFrame:
        """Every bound so far, with the iteration at which it was found."""
        return pd.DataFrame(self._native.history(), columns=["iteration", "method", "value", "status", "note"])

    def decide(
        self,
        stage: Stage = 1,
        state: Mapping[str, Any] | None = None,
        *,
        regime: str | None = None,
        using: Using | None = None,
        clip: bool = False,
    ) -> Decision:
        """The decision at a stage, which is a number from 1 or a date.

        `state` gives each state, and each noise that is seen before the decision. At stage 1, states default to their
        initial values. An indexed name may have a dict, a Series or an array of its elements. `clip=True` moves a
        state that is outside its `min` or `max` onto that limit. `using` picks a policy other than the one that
        `runs`.
        """
        values = self._values(state)
        found = json.loads(self._native.decide(stage_text(stage), regime, values, _is_inner(using), clip))
        parts: dict[str, Any] = {key: ByName(own) if isinstance(own, dict) else own for key, own in found.items()}
        return Decision(**parts)

    def _values(self, state: Mapping[str, Any] | None) -> list[tuple[str, float]]:
        return state_values(state, self._native.column_names)

    def _sampling(self, paths: int | None, options: PathOptions) -> dict[str, Any]:
        return sampling(paths, columns=self._native.column_names, **options)

    def decide_many(
        self, states: pd.DataFrame, stage: Stage = 1, *, using: Using | None = None, clip: bool = False
    ) -> pd.DataFrame:
        """The controls and the value for each row of a table of states.

        The table may have a column `stage` or dates, and a column `regime`. If a row has no decision, the result gets a
        column `error` that says why.
        """
        states = as_pandas(states)
        found = json.loads(self._native.decide_many(to_csv(states), stage_text(stage), _is_inner(using), clip))
        for note in found["notes"]:
            warnings.warn(note, ModelWarning, stacklevel=2)
        rows = [
            each if "error" in each else each["controls"] | each["expressions"] | {"value": each["value"]}
            for each in found["decisions"]
        ]
        return pd.DataFrame(rows, index=states.index)

    def _with_dates(self, frame: pd.DataFrame, place: int) -> pd.DataFrame:
        dates = self.model._native.dates(int(frame["stage"].max()) if len(frame) else 1)
        if dates is not None:
            frame.insert(place, "date", to_moments(dates)[frame["stage"].to_numpy(dtype=int) - 1])
        return frame

    def simulate(
        self, paths: int | None = None, *, final: bool = False, **options: "Unpack[PathOptions]"
    ) -> pd.DataFrame:
        """Runs the policy. The result has a row for each path and stage, and a column for each name.

        Paths are drawn from the outcomes of training, 1,000 by default. `fresh=True` draws them from the model's laws,
        `history=True` replays its history, and `scenarios` gives your own as a DataFrame or a file. `seed`, `threads`
        and `using` are as on the command line. `final=True` adds a row for the end of each path, with the final states
        and the terminal cost. The column `total` holds the discounted total of the row's whole path.
        `stage`, `state` and `regime` start the paths elsewhere, and are as for `decide`.
        """
        text, numbers = self._native.simulate(self._sampling(paths, options), True)
        labels = json.loads(text)
        names, firsts, lengths, totals = zip(*labels["paths"], strict=True)
        frame = pd.DataFrame(np.frombuffer(numbers).reshape(-1, len(labels["columns"])), columns=labels["columns"])
        frame.insert(
            0, "path", np.repeat([int(name) for name in names] if all(map(str.isdecimal, names)) else names, lengths)
        )
        frame.insert(
            1,
            "stage",
            np.concatenate([first + np.arange(length) for first, length in zip(firsts, lengths, strict=True)]),
        )
        if any(labels["regimes"]):
            frame.insert(2, "regime", labels["regimes"])
        frame["path_total" if "total" in frame else "total"] = np.repeat(totals, lengths)
        kept = frame if final else frame[~np.array(labels["ends"])].reset_index(drop=True)
        return self._with_dates(kept, 2)

    def backtest(self, *, final: bool = False, **options: "Unpack[PathOptions]") -> pd.DataFrame:
        """Replays every stretch of the model's history that fits the horizon. Each path is named after its start."""
        options["history"] = True
        return self.simulate(final=final, **options)

    def summary(self, paths: int | None = None, **options: "Unpack[PathOptions]") -> dict[str, Any]:
        """The mean, the quantiles and the tail mean of the totals, as `simulate --json` has them. It keeps no rows."""
        summary: dict[str, Any] = json.loads(self._native.simulate(self._sampling(paths, options), False)[0])["summary"]
        return summary

    def values(
        self,
        vary: str,
        *,
        points: int = 21,
        min: float | None = None,
        max: float | None = None,
        stages: Sequence[Stage] = (),
        state: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The value and the marginal value as one state varies, by stage.

        The other states are held at `state`, or else at their medians.
        """
        rows = self._native.values(
            vary, count("points", points) or 0, [min, max], [stage_text(own) for own in stages], self._values(state)
        )
        if outside := sum(row[-1] for row in rows):
            warnings.warn(
                f"training cannot reach {outside} of these states, so their values come from weaker cuts",
                stacklevel=2,
            )
        columns = ["stage", "regime", "level", "value", "marginal_value"]
        return self._with_dates(pd.DataFrame([row[:-1] for row in rows], columns=columns), 1)

    def cuts(self, *, blocks: bool = False) -> pd.DataFrame:
        """The cuts, with a column for each state. `blocks` adds the cuts of each block, and a column `block`.

        With integers, those of blocks hold only at the states that training can reach.
        """
        if self._native.has_blocks() and not blocks:
            warnings.warn(
                "this policy has blocks, and its joint cuts alone decide poorly; set blocks=True", stacklevel=2
            )
        # Python's own parser keeps every digit, in any version of pandas.
        text = self._native.cuts_csv(blocks)
        numbers = range(CUT_LABELS + blocks, len(pd.read_csv(io.StringIO(text), nrows=0).columns))
        return pd.read_csv(io.StringIO(text), converters=dict.fromkeys(numbers, float))

    def report(
        self, paths: int | None = None, *, charts: Sequence[str] = (), **options: "Unpack[PathOptions]"
    ) -> Report:
        """The report that `--report` writes, on paths that are chosen as for `simulate`."""
        return Report(
            self._native.report(self._sampling(paths, options), [charts] if isinstance(charts, str) else list(charts))
        )
