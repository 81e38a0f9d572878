"""What a policy is set against: a user's rule, or a baseline."""

import json
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

import pandas as pd

from ._convert import FilePath, named_values, table_source, to_plain
from ._errors import InputError
from ._labels import ByName


class Observation(ByName):
    """What a rule knows: each state, and each noise that has been seen, by name.

    A name without its index gives a Series of all its elements. `date` and `regime` are None if the model has none.
    """

    def __init__(self, values: list[tuple[str, float]], date: str | None, regime: str) -> None:
        super().__init__(values)
        self.date = None if date is None else pd.Timestamp(date)
        self.regime = regime or None


RuleFunction = Callable[[int, Observation], Mapping[str, Any]]
Rule = RuleFunction | Mapping[str, Any] | FilePath
Baseline = Literal["deterministic", "foresight"]
NOTHING: dict[str, Any] = {"file": None, "keys": None, "function": None, "cuts": None, "foresight": False}


def of_rule(rule: Rule, failures: list[BaseException]) -> dict[str, Any]:
    """`failures` gets what a function raises, since the compiled part keeps only its text."""
    if isinstance(rule, str | os.PathLike):
        return NOTHING | {"file": rule}
    if isinstance(rule, Mapping):
        keys = rule if isinstance(rule.get("rule"), Mapping) else {"rule": rule}
        tables: list[tuple[str, str]] = []
        text = json.dumps(to_plain(keys, "", tables))
        if tables:
            raise InputError("the tables of a rule must be files")
        return NOTHING | {"keys": text}
    if not callable(rule):
        raise InputError(f"a rule is a function, a dict of expressions or a file, not a {type(rule).__name__}")

    def ask(stage: int, date: str | None, regime: str, values: list[tuple[str, float]]) -> list[tuple[str, float]]:
        try:
            given: object = rule(stage, Observation(values, date, regime))
            if not isinstance(given, Mapping | pd.Series):
                raise InputError(f"a rule returns a dict of controls, not a {type(given).__name__}")
            return named_values(given)
        except BaseException as error:
            failures.append(error)
            raise

    return NOTHING | {"function": ask}


def of_baseline(baseline: Baseline) -> dict[str, Any]:
    if baseline not in get_args(Baseline):
        raise InputError(f"a baseline is 'deterministic' or 'foresight', not {baseline!r}")
    return NOTHING | {"foresight": baseline == "foresight"}


def of_cuts(cuts: pd.DataFrame | FilePath) -> dict[str, Any]:
    if isinstance(cuts, pd.DataFrame):
        # A cut that is for all regimes or all blocks has an empty cell there, which pandas has read as missing.
        cuts = cuts.convert_dtypes().astype(object).where(cuts.notna(), "")
    return NOTHING | {"cuts": table_source("cuts", cuts)}
