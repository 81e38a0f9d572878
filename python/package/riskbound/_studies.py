"""Studies: what a rule is worth, what a change would make, and what a policy would have earned."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from . import _mpi, _native, _rules
from ._builder import ModelBuilder
from ._convert import FilePath, count, table_source, to_moments
from ._errors import Error, InputError, ModelWarning
from ._keywords import Table, TrainingOptions
from ._model import Model
from ._policy import Policy, Report, sampling
from ._progress import Callback, StudyObserver, is_watched
from ._rules import Baseline, Rule
from ._settings import built, checked_settings, loaded, number

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Result:
    """`details` is the object that the command prints with `--json`."""

    def __init__(self, texts: tuple[str, str, str]) -> None:
        self.details: dict[str, Any] = json.loads(texts[0])
        self._text, self._page = texts[1:]

    def report(self) -> Report:
        """The page that `--report` writes."""
        return Report(self._page)

    def __repr__(self) -> str:
        return self._text


class Evaluation(_Result):
    """The total of a rule or a baseline. It is `exact` if every path of the tree was walked.

    The risk-adjusted value is no worse than `upper_bound`, or `lower_bound` under `max`. Against a policy,
    `difference` is this total less the policy's, and `gap` is how far from optimal it is at most.
    """

    def __init__(self, texts: tuple[str, str, str]) -> None:
        super().__init__(texts)
        self.mean: float = self.details["mean"]
        self.standard_error: float | None = self.details["standard_error"]
        self.tail_mean: float = self.details["tail_mean"]
        self.exact: bool = self.details["exact"]
        self.lower_bound: float | None = self.details["lower_bound"]
        self.upper_bound: float | None = self.details["upper_bound"]
        against = self.details["against"] or {"difference": {}}
        self.difference: float | None = against["difference"].get("mean")
        self.difference_error: float | None = against["difference"].get("standard_error")
        self.gap: float | None = against.get("gap")
        self.gap_percent: float | None = against.get("gap_percent")


class Backtest(_Result):
    """What the policy and each other strategy would have cost or earned.

    `totals` has a row for each, with the policy's `gain` over it. `periods` has a row for each solve, and `stages` one
    for each strategy and stage, with the columns of `Policy.simulate`.
    """

    def __init__(self, texts: tuple[str, str, str], labels: dict[str, Any], numbers: bytearray) -> None:
        super().__init__(texts)
        ledgers = self.details["strategies"]
        names = pd.Index([own["strategy"] for own in ledgers], name="strategy")
        self.total: float = self.details["total"]
        self.totals = pd.DataFrame([{"total": own["total"]} | _spread("gain", own["gain"]) for own in ledgers], names)
        starts = pd.Index(self.details["starts"], name="start")
        self.periods = pd.DataFrame([own["periods"] for own in ledgers], names, starts).T
        heads = pd.DataFrame(labels["rows"], columns=["strategy", "stage", "date", "regime"])
        heads = heads.drop(columns=[name for name in ("date", "regime") if not heads[name].any()])
        if "date" in heads:
            heads["date"] = to_moments(list(heads["date"]))
        values = pd.DataFrame(np.frombuffer(numbers).reshape(-1, len(labels["columns"])), columns=labels["columns"])
        self.stages = pd.concat([heads, values], axis=1)


def _spread(name: str, difference: dict[str, Any] | None) -> dict[str, Any]:
    """A difference as two columns."""
    own = difference or {}
    return {name: own.get("mean"), f"{name}_error": own.get("standard_error")}


@contextmanager
def _watching(
    model: Model, progress: bool | None, failures: Sequence[BaseException] = (), callback: Callback | None = None
) -> Iterator[StudyObserver]:
    """An error that a user's function led to has that function's own as its cause."""
    observer = StudyObserver(model.maximizes, callback, is_watched() if progress is None else progress)
    try:
        yield observer
    except Error as error:
        if failures:
            raise error from failures[0]
        raise
    finally:
        observer.close()


def evaluate(
    model: Model | ModelBuilder,
    rule: Rule | None = None,
    *,
    cuts: Table | None = None,
    baseline: Baseline | None = None,
    against: Policy | FilePath | None = None,
    risk: str | Sequence[str] | None = None,
    paths: int | None = None,
    fresh: bool = False,
    history: bool = False,
    scenarios: Table | None = None,
    bound: bool = True,
    confidence: float = 0.95,
    time_limit: float | None = None,
    tail: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Evaluation:
    """Values a rule, the cuts of another tool, or a baseline. The arguments are the flags of `riskbound evaluate`.

    A rule is a function of the stage and an `Observation` that returns a dict of controls, or a dict of expressions, or
    a rule file. A function must give the same for the same arguments. Controls that a rule leaves open are chosen at
    least cost for the stage. The risk measure is that of `against`, if that is given and `risk` is not.
    """
    failures: list[BaseException] = []
    choices = [] if rule is None else [_rules.of_rule(rule, failures)]
    choices += [] if cuts is None else [_rules.of_cuts(cuts)]
    choices += [] if baseline is None else [_rules.of_baseline(baseline)]
    if len(choices) != 1:
        raise InputError("give one of `rule`, `cuts` and `baseline`")
    own, policy = built(model), loaded(against, threads)
    if risk is not None:
        own = own.with_risk(risk)
    elif policy is not None:
        own = Model(own._native.with_risks_of(policy.model()))
    chosen = sampling(paths, fresh=fresh, history=history, scenarios=scenarios, seed=seed, threads=threads, tail=tail)
    limits = {"wanted": bound, "confidence": confidence, "time_limit": number("time_limit", time_limit)}
    with _watching(own, progress, failures) as observer:
        listeners = _mpi.listeners(observer, None)
        return Evaluation(_native.evaluate(own._native, choices[0], policy, chosen, limits, listeners))


def _row(variant: dict[str, Any], quantity: str | None) -> dict[str, Any]:
    total, bounds = variant["simulate"] or {}, variant["solve"] or {}
    row = {key: total.get(key) for key in ("mean", "standard_error", "tail_mean")}
    row |= {key: bounds.get(key) for key in ("lower_bound", "upper_bound", "gap_percent")}
    if variant["set"]:
        row |= _spread("difference", total.get("difference")) | _spread("tail_difference", total.get("tail_difference"))
        row["significant"] = (total.get("difference") or {}).get("significant", False)
    if quantity is not None:
        own = variant["quantity"] or {}
        row |= {f"quantity_{key}": own.get(key) for key in ("mean", "tail_mean")}
        row |= _spread("quantity_difference", own.get("difference"))
    return row | ({} if variant["error"] is None else {"error": variant["error"]})


def _values(name: str, values: Any) -> list[float]:
    try:
        if not isinstance(values, str):
            return [float(value) for value in values]
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` varies over a list of numbers, not {values!r}")


def compare(
    model: Model | ModelBuilder,
    risks: Sequence[str] = (),
    *,
    vary: Mapping[str, Any] | None = None,
    quantity: str | None = None,
    bad: Literal["high", "low"] = "high",
    paths: int = 2000,
    tail: float = 0.05,
    report: FilePath | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    **options: "Unpack[TrainingOptions]",
) -> pd.DataFrame:
    """Trains under each risk measure and for each variant, and simulates all policies on the same paths.

    `vary` has lists of values for anything that `set` takes, or for "samples". A row has the mean of the total, the
    mean of its worst `tail`, and the bounds on its own objective. Variants also have their `difference` from the first.
    `quantity` adds the sum of a name over the stages. If one fails, a column `error` says why. `report` is a file for
    the page, and `options` are those of `solve`.
    """
    own = built(model)
    if bad not in ("high", "low"):
        raise InputError(f"`bad` is 'high' or 'low', not {bad!r}")
    if len(risks) == 0 and not vary:
        return pd.DataFrame(index=pd.Index([], name="risk"))
    names = [risks] if isinstance(risks, str) else list(risks)
    variation: dict[str, Any] = {
        "risks": [risk if isinstance(risk, str) else ";".join(risk) for risk in names],
        "vary": [(name, _values(name, values)) for name, values in (vary or {}).items()],
        "paths": count("paths", paths),
        "tail": tail,
        "quantity": None if quantity is None else (quantity, bad == "low"),
    }
    if report is not None:
        own._native.keep_apart(report)
    with _mpi.joined(comm) as ranks:
        is_first = ranks is None or ranks.rank == 0
        if ranks is not None and options.get("threads") is None:
            options["threads"] = ranks.threads
        settings = checked_settings("compare", own, options)
        settings["start_from"] = settings["start_from"] or settings["resume"]
        with _watching(own, progress if is_first else False, callback=callback) as observer:
            result = _Result(_native.compare(own._native, variation, settings, _mpi.listeners(observer, ranks)))
    if report is not None and is_first:
        result.report().save(report)
    levels = ({"risk": names} if names else {}) | dict(variation["vary"])
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    rows = [_row(variant, quantity) for variant in result.details["policies"]]
    return pd.DataFrame(rows, index=(index if len(levels) > 1 else index.get_level_values(0))[: len(rows)])


def backtest(
    model: Model | ModelBuilder,
    actuals: "Table | pd.Series[Any]",
    *,
    every: int = 1,
    periods: int | None = None,
    rules: Sequence[Rule] = (),
    baselines: Sequence[Baseline] = (),
    risk: str | Sequence[str] | None = None,
    progress: bool | None = None,
    **options: "Unpack[TrainingOptions]",
) -> Backtest:
    """Moves the model on by `every` stages at a time, solves it again, and applies its decisions to the `actuals`.

    `rules` and `baselines` are as for `evaluate`, and `options` are those of each `solve`. Ctrl-C returns the periods
    that are done. So does a later period that fails, with a warning.
    """
    own = built(model) if risk is None else built(model).with_risk(risk)
    failures: list[BaseException] = []
    if isinstance(rules, str | Mapping) or not isinstance(rules, Sequence) or isinstance(baselines, str):
        raise InputError("`rules` and `baselines` are lists")
    past = {
        "actuals": table_source("actuals", actuals),
        "every": count("every", every),
        "periods": count("periods", periods),
        "choices": [_rules.of_rule(rule, failures) for rule in rules] + [_rules.of_baseline(own) for own in baselines],
    }
    settings = checked_settings("backtest", own, options)
    with _watching(own, progress, failures) as observer:
        texts, labels, numbers = _native.backtest(own._native, past, settings, _mpi.listeners(observer, None))
    result = Backtest(texts, json.loads(labels), numbers)
    if result.details["error"] is not None:
        warnings.warn(f"the backtest ended early: {result.details['error']}", ModelWarning, stacklevel=2)
    return result
