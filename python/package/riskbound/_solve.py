"""Training a policy."""

import json
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from . import _mpi, _native
from ._builder import ModelBuilder
from ._convert import FilePath, count
from ._errors import ModelWarning
from ._keywords import Bound, Cuts, Lp, Method, PathOptions
from ._model import Model
from ._policy import Policy, Report
from ._progress import Callback, Observer, is_watched
from ._settings import built, checked_settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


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

    def report(
        self, paths: int | None = None, *, charts: Sequence[str] = (), **options: "Unpack[PathOptions]"
    ) -> Report:
        """See `Policy.report`."""
        return self.policy.report(paths, charts=charts, **options)

    def __repr__(self) -> str:
        seconds = sum(self.details["seconds"].values())
        effort = f"{self.iterations} iterations in {seconds:.1f} s; stopped by: {self.stopped_by}."
        return "\n".join(line for line in (self.policy._native.verdict(), self._start, effort) if line)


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
        own = built(model) if risk is None else built(model).with_risk(risk)
        threads = threads if threads is not None or ranks is None else ranks.threads
        arguments = {
            "gap": gap,
            "time_limit": time_limit,
            "iterations": iterations,
            "seed": seed,
            "threads": threads,
            "bound": bound,
            "points": points,
            "confidence": confidence,
            "method": method,
            "cuts": cuts,
            "lp": lp,
            "batch": batch,
            "convex_tolerance": convex_tolerance,
            "paths": paths,
            "replications": replications,
            "save": save,
            "save_every": save_every,
            "resume": resume,
            "start_from": start_from,
            "shift": shift,
        }
        settings = checked_settings("solve", own, arguments | unknown)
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
