"""Turns the values of Python, NumPy and pandas into what the compiled part takes."""

import datetime
import math
import operator
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._errors import InputError
from ._labels import Axis, as_pandas, warn_of_position

FilePath = str | os.PathLike[str]
TABLE_KEYS = ("table", "history", "paths", "coefficients")


def with_timestamps(index: Axis) -> Axis:
    """Each period as its first moment."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def to_moments(dates: list[str]) -> pd.DatetimeIndex:
    """The dates of stages, as the compiled part writes them."""
    try:
        # In a time zone, times have offsets, which may change.
        return pd.to_datetime(dates, utc=len(dates[0]) > len("2026-01-01T00:00"))
    except pd.errors.OutOfBoundsDatetime:
        return pd.DatetimeIndex(np.array(dates, dtype="datetime64[s]"))


def to_csv(table: "pd.DataFrame | pd.Series[Any]") -> str:
    """An index that says something, such as dates or names, becomes a column."""
    frame = table.to_frame(table.name if table.name is not None else "value") if isinstance(table, pd.Series) else table
    headers = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in frame.columns]
    columns = [pd.Index(frame.iloc[:, place], tupleize_cols=False) for place in range(len(headers))]
    for place in reversed(range(frame.index.nlevels)):
        level = frame.index.get_level_values(place)
        is_row_number = frame.index.names == [None] and pd.api.types.is_integer_dtype(level)
        is_dated = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
        name = str(level.name or ("date" if is_dated else "index" if place == 0 else f"index {place + 1}"))
        if not (is_row_number or name in headers):
            headers, columns = [name, *headers], [level, *columns]
    plain = pd.DataFrame({place: _as_written(column) for place, column in enumerate(columns)})
    return plain.to_csv(index=False, header=headers, na_rep="NA", lineterminator="\n")


def table_source(name: str, table: Any) -> dict[str, Any]:
    """A file, or a table in memory."""
    table = as_pandas(table)
    if isinstance(table, str | os.PathLike):
        return {"file": table, "csv": ""}
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"`{name}` is a DataFrame or a file, not a {type(table).__name__}")
    return {"file": None, "csv": to_csv(table)}


def _as_written(column: Axis) -> Axis:
    """A week or a month is written as such, so that even one row tells how long it holds."""
    is_plain = isinstance(column, pd.PeriodIndex) and (column.freqstr == "M" or column.freqstr.startswith("W"))
    return column if is_plain else with_timestamps(column)


def to_plain(value: Any, path: str, tables: list[tuple[str, str]]) -> Any:
    """What JSON can hold. Each table is added to `tables`, under a name that says where it stood."""
    value = as_pandas(value)
    if isinstance(value, str | bool | int) or value is None:
        return value
    if isinstance(value, float):
        if math.isnan(value):
            raise InputError(f"`{path}`: this is not a number")
        return value if math.isfinite(value) else str(value)
    if isinstance(value, pd.DataFrame) or (isinstance(value, pd.Series) and path.endswith(TABLE_KEYS)):
        tables.append((f"<table {len(tables) + 1}, for {path}>", to_csv(value)))
        return tables[-1][0]
    if isinstance(value, pd.Series) and value.index.inferred_type in ("string", "categorical"):
        value = value.to_dict()
    elif isinstance(value, pd.Series) and (value.index.nlevels > 1 or not value.index.is_monotonic_increasing):
        warn_of_position(value.axes, f"`{path}`: ")
    if isinstance(value, pd.Period):
        return value.to_timestamp().isoformat()
    if isinstance(value, Mapping):
        return {str(key): to_plain(item, f"{path}.{key}".lstrip("."), tables) for key, item in value.items()}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return to_plain(value.tolist(), path, tables)
    if isinstance(value, list | tuple | range):
        return [to_plain(item, path, tables) for item in value]
    raise InputError(f"`{path}`: a {type(value).__name__} cannot be part of a model")


def count(name: str, value: Any) -> int | None:
    """A whole number that is not negative, or None."""
    try:
        if value is None or 0 <= operator.index(value) < 2**64:
            return value if value is None else operator.index(value)
    except TypeError:
        pass
    raise InputError(f"`{name}` must be a whole number, of at least 0, not {value!r}")


def stage_text(stage: Any) -> str:
    stage = stage.to_timestamp() if isinstance(stage, pd.Period) else stage
    return stage.isoformat() if isinstance(stage, datetime.date) else str(stage)


def named_values(values: "Mapping[str, Any] | pd.Series[Any] | None") -> list[tuple[str, float]]:
    """A value may also be a mapping or a Series, with one number for each element of an indexed name."""
    pairs = []
    for name, given in as_pandas(values).items() if values is not None else ():
        value = as_pandas(given)
        if isinstance(value, Mapping | pd.Series):
            labels = (",".join(map(str, key)) if isinstance(key, tuple) else key for key in value.keys())
            pairs += named_values(
                {f"{name}[{label}]": item[1] for label, item in zip(labels, value.items(), strict=True)}
            )
            continue
        try:
            pairs.append((str(name), float(value)))
        except (TypeError, ValueError):
            raise InputError(f"`{name}` must be a number, not {value!r}") from None
    return pairs


def state_values(state: Mapping[str, Any] | None, columns: Callable[[], list[str]]) -> list[tuple[str, float]]:
    """The same, where a list or an array has the elements of its name in the order of a policy's columns."""
    pairs = []
    for name, value in () if state is None else as_pandas(state).items():
        is_array = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) > 0
        elements = [own for own in columns() if own.startswith(f"{name}[")] if is_array else []
        if elements and len(elements) != np.size(value):
            raise InputError(f"`{name}` has {len(elements)} elements, but {np.size(value)} values are given")
        pairs += named_values(dict(zip(elements, np.ravel(value), strict=True)) if elements else {name: value})
    return pairs
