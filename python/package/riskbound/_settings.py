"""Checks the arguments that training takes, wherever it is asked for."""

import math
from collections.abc import Mapping
from typing import Any, get_args

from . import _native
from ._builder import ModelBuilder
from ._convert import FilePath, count
from ._errors import InputError
from ._keywords import Bound, Cuts, Lp, Method
from ._model import Model
from ._policy import Policy

CHOICES = {"bound": Bound, "method": Method, "cuts": Cuts, "lp": Lp}
NUMBERS = ("gap", "time_limit", "confidence", "convex_tolerance", "save_every")
COUNTS = ("iterations", "seed", "threads", "points", "batch", "paths", "replications", "shift")


def built(model: Model | ModelBuilder) -> Model:
    if not isinstance(model, Model | ModelBuilder):
        raise InputError(f"expected a Model, such as `Model.load(path)` gives, but found a {type(model).__name__}")
    return model.build() if isinstance(model, ModelBuilder) else model


def loaded(policy: Policy | FilePath | None, threads: int | None) -> _native.Policy | None:
    if policy is None:
        return None
    return (policy if isinstance(policy, Policy) else Policy.load(policy, threads=threads))._native


def _choice(name: str, value: str | None, choices: Any) -> int | None:
    """The place of a value among those of a Literal type."""
    names = get_args(choices)
    if value is not None and value not in names:
        raise InputError(f"`{name}` is one of {', '.join(map(repr, names))}, not {value!r}")
    return None if value is None else names.index(value)


def number(name: str, value: Any) -> float | None:
    try:
        if value is None or (math.isfinite(float(value)) and float(value) >= 0):
            return None if value is None else float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` must be a finite number, of at least 0, not {value!r}")


def _whole(name: str, value: Any) -> int | None:
    """A count, which may come as text from a program's own command line."""
    return count(name, int(value) if isinstance(value, str) and value.isdecimal() else value)


def checked_settings(function: str, model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting that the compiled part takes, with None for those that are not given."""
    settings: dict[str, Any] = {name: number(name, given.get(name)) for name in NUMBERS}
    settings |= {name: _whole(name, given.get(name)) for name in COUNTS}
    settings |= {name: _choice(name, given.get(name), choices) for name, choices in CHOICES.items()}
    for name, value in given.items():
        if name not in (*settings, "save", "resume", "start_from") and value is not None:
            raise InputError(f"`{function}` has no argument `{name}`")
    if given.get("save") is not None:
        model._native.keep_apart(given["save"])
    policies = {name: loaded(given.get(name), settings["threads"]) for name in ("resume", "start_from")}
    return settings | policies | {"save": given.get("save")}
