"""Keyword arguments that functions share or pass on, so that editors offer them and type checkers know them."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

import pandas as pd

from ._convert import FilePath

Observe = Literal["before", "after"]
Using = Literal["cuts", "inner"]
Bound = Literal["auto", "pathwise", "tilted", "inner", "exact", "none"]
Method = Literal["cuts", "q-factor"]
Cuts = Literal["auto", "benders", "strengthened", "lagrangian"]
Lp = Literal["auto", "microlp"]
Table = pd.DataFrame | FilePath
Stage = int | str | datetime.date | pd.Period


class ModelSettings(TypedDict, total=False):
    title: str
    sense: Literal["min", "max"]
    discount: float | Mapping[str, float | str]
    risk: str | Sequence[str]
    observe: Observe
    calendar: Mapping[str, Any]
    cycle_to: int
    initial_probability: Sequence[float]
    curves: Mapping[str, Any]


class NoiseOptions(TypedDict, total=False):
    """`Any` stands for what may be a number, an expression, or an array or Series of those."""

    probability: Any
    independent: bool
    stage: Any
    season: Any
    regime: Any
    repeat: bool
    unit: str
    # A law, by its name or as one of SciPy's or as a function, and its arguments.
    law: Any
    mean: Any
    sd: Any
    mu: Any
    sigma: Any
    min: Any
    max: Any
    mode: Any
    n: Any
    p: Any
    df: Any
    shape: Any
    scale: Any
    rate: Any
    correlation: Any
    samples: int
    seed: int
    sampling: Literal["random", "sobol"]
    # What is made of a history.
    fit: Literal["normal", "lognormal", "autoregressive", "markov"]
    order: int | Literal["auto"]
    error: Literal["additive", "multiplicative"]
    factors: int
    levels: int
    recent: Any
    aggregate: Literal["sum", "mean"]
    years: Sequence[int]
    first_season: int
    coefficients: Table
    paths: Table
    # How a table is read.
    table: Table
    value: str
    sheet: str
    columns: Any
    missing: Any
    decimal: str
    date_format: str


class PathOptions(TypedDict, total=False):
    fresh: bool
    history: bool
    scenarios: Table | None
    stage: Stage | None
    state: Mapping[str, Any] | None
    regime: str | None
    seed: int
    threads: int | None
    using: Using | None
    tail: float


class TrainingOptions(TypedDict, total=False):
    gap: float | None
    time_limit: float | None
    iterations: int | None
    seed: int | None
    threads: int | None
    bound: Bound | None
    points: int | None
    confidence: float | None
    method: Method | None
    cuts: Cuts | None
    lp: Lp | None
    batch: int | None
    convex_tolerance: float | None
