"""Training a policy, and comparing several."""

import json
import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal, get_args

import pandas as pd

from . import _mpi, _native
from ._builder import ModelBuilder
from ._convert import FilePath, count
from ._errors import InputError, ModelWarning
from ._model import Model
from ._policy import Policy, Report
from ._progress import Callback, Observer, is_watched

Bound = Literal["auto", "pathwise", "tilted", "inner", "exact", "none"]
Method = Literal["cuts", "q-factor"]
Cuts = Literal["auto", "benders", "strengthened", "lagrangian"]
Lp = Literal["auto", "microlp"]


class Solution:
    """What a run found. The optimum lies between `lower_bound` and `upper_bound`, each of which is None if none stands.

    `confidence` is None if the claim is certified. `policy_bound` and `policy_gap_percent` are what is proved of the
    policy that runs, or None if nothing is. `estimate` is that policy's estimated value, which is no bound, and
    `estimate_error` its standard error. If the outcomes are a sample, the bounds are for that, and `sample` has the
    policy's mean on it and on fresh draws. `replications` has the interval for the laws, if it was asked for.
    `details` is the object that `riskbound solve --json` prints.
    """

    def __init__(self, policy: Policy, details: dict[str, Any], start: Sequence[str]) -> None:
        self.policy = policy
        self.details = details
        self.lower_bound: float | None = details["lower_bound"]
        self.upper_bound: float | None = details["upper_bound"]
        self.gap_percent: float | None = details["gap_percent"]
        self.confidence: float | None = details["confidence"]
        self.policy_bound: float | None = details["runs"]["bound"]
        self.policy_gap_percent: float | None = details["runs"]["gap_percent"]
        estimate = details["estimate"] or {}
        self.estimate: float | None = estimate.get("value")
        self.estimate_error: float | None = estimate.get("standard_error")
        self.iterations: int = details["iterations"]
        self.stopped_by: str = details["stopped_by"]
        self._start = "\n".join(start)

    @property
    def sample(self) -> dict[str, Any] | None:
        """The `outcomes` of a stage, and the policy's mean on its `own` sample and on `fresh` draws."""
        return self.details.get("sample")

    @property
    def replications(self) -> dict[str, Any] | None:
        """The `lower_bound` and the `upper_bound` for the laws themselves."""
        return self.details.get("replications")

    @property
    def bounds(self) -> pd.DataFrame:
        """The best bound of each method."""
        return pd.DataFrame(self.details["bounds"])

    @property
    def history(self) -> pd.DataFrame:
        """Every bound, with the iteration at which it was found."""
        return self.policy.history

    def report(self, paths: int | None = None, **options: Any) -> Report:
        """See `Policy.report`."""
        return self.policy.report(paths, **options)

    def __repr__(self) -> str:
        seconds = sum(self.details["seconds"].values())
        effort = f"{self.iterations} iterations in {seconds:.1f} s; stopped by: {self.stopped_by}."
        return "\n".join(line for line in (self.policy._native.verdict(), self._start, effort) if line)


def _model(model: Model | ModelBuilder) -> Model:
    if not isinstance(model, Model | ModelBuilder):
        raise InputError(f"expected a Model, such as `Model.load(path)` gives, but found a {type(model).__name__}")
    return model.build() if isinstance(model, ModelBuilder) else model


def _policy(policy: Policy | FilePath | None, threads: int | None) -> _native.Policy | None:
    if policy is None:
        return None
    return (policy if isinstance(policy, Policy) else Policy.load(policy, threads=threads))._native


def _choice(name: str, value: str | None, choices: Any) -> int | None:
    """The place of a value among those of a Literal type."""
    names = get_args(choices)
    if value is not None and value not in names:
        raise InputError(f"`{name}` is one of {', '.join(map(repr, names))}, not {value!r}")
    return None if value is None else names.index(value)


def _number(name: str, value: Any) -> float | None:
    try:
        if value is None or (math.isfinite(float(value)) and float(value) >= 0):
            return None if value is None else float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` must be a finite number, of at least 0, not {value!r}")


def _whole(name: str, value: Any) -> int | None:
    """A count, which may come as text from a program's own command line."""
    return count(name, int(value) if isinstance(value, str) and value.isdecimal() else value)


def solve(
    model: Model | ModelBuilder,
    *,
    risk: str | Sequence[str] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    paths: int | None = None,
    save: FilePath | None = None,
    save_every: float | None = None,
    resume: Policy | FilePath | None = None,
    start_from: Policy | FilePath | None = None,
    shift: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    bound: Bound | None = None,
    points: int | None = None,
    confidence: float | None = None,
    method: Method | None = None,
    cuts: Cuts | None = None,
    lp: Lp | None = None,
    batch: int | None = None,
    convex_tolerance: float | None = None,
    replications: int | None = None,
    **unknown: None,
) -> Solution:
    """Trains a policy, and bounds the optimum from both sides.

    The arguments are the flags of `riskbound solve`: `gap` is in percent and `time_limit` in seconds.

    Ctrl-C, or a notebook's stop button, ends the run and returns the policy so far. So does a `callback` that returns
    True. `progress` shows a bar, by default at a terminal and in a notebook. With an mpi4py communicator as `comm`,
    every rank makes this same call, and all get the same solution.
    """
    with _mpi.joined(comm) as ranks:
        own = _model(model) if risk is None else _model(model).with_risk(risk)
        threads = threads if threads is not None or ranks is None else ranks.threads
        for name in (name for name, value in unknown.items() if value is not None):
            raise InputError(f"`solve` has no argument `{name}`")
        if save is not None:
            own._native.keep_apart(save)
        settings = {
            "gap": _number("gap", gap),
            "time_limit": _number("time_limit", time_limit),
            "iterations": _whole("iterations", iterations),
            "seed": _whole("seed", seed),
            "threads": _whole("threads", threads),
            "bound": _choice("bound", bound, Bound),
            "points": _whole("points", points),
            "confidence": _number("confidence", confidence),
            "method": _choice("method", method, Method),
            "cuts": _choice("cuts", cuts, Cuts),
            "lp": _choice("lp", lp, Lp),
            "batch": _whole("batch", batch),
            "convex_tolerance": _number("convex_tolerance", convex_tolerance),
            "paths": count("paths", paths),
            "replications": count("replications", replications),
            "save": save,
            "save_every": save_every,
            "resume": _policy(resume, threads),
            "start_from": _policy(start_from, threads),
            "shift": count("shift", shift),
        }
        show = (is_watched() if progress is None else progress) and (ranks is None or ranks.rank == 0)
        observer = Observer(own.maximizes, callback, show, count("iterations", iterations))
        try:
            listeners = _mpi.listeners(observer if show or callback else None, ranks)
            policy, details, start, failed_save = _native.solve(own._native, settings, listeners)
        finally:
            observer.close()
    if failed_save is not None:
        warnings.warn(f"the policy is returned, but was not saved: {failed_save}", ModelWarning, stacklevel=2)
    return Solution(Policy(policy, own), json.loads(details), start)


def compare(
    model: Model | ModelBuilder, risks: Sequence[str], *, paths: int = 2000, tail: float = 0.05, **options: Any
) -> pd.DataFrame:
    """Trains under each risk measure, and simulates all policies on the same paths. `options` go to `solve`.

    A row has the mean of the total, the mean of its worst `tail`, and the bounds on that measure's own objective.
    """
    own, rows = _model(model), []
    for risk in risks:
        solution = solve(own, risk=risk, **options)
        summary = solution.policy.summary(
            paths, tail=tail, seed=options.get("seed") or 0, threads=options.get("threads")
        )
        simulated = {key: summary[key] for key in ("mean", "standard_error", "tail_mean")}
        rows.append(simulated | {key: solution.details[key] for key in ("lower_bound", "upper_bound", "gap_percent")})
        if solution.stopped_by == "interrupted":
            break
    return pd.DataFrame(rows, index=pd.Index(risks[: len(rows)], name="risk"))
