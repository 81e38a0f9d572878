"""Matches values that have labels to the axes of a model, whichever library they come from."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import InputError, ModelWarning

Axis: TypeAlias = "pd.Index[Any]"


def as_pandas(value: Any) -> Any:
    """A value of Polars or xarray as one of pandas, and a masked array with NaN for what it hides.

    Those libraries are known by their names, so that neither has to be installed.
    """
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)[()] if np.ma.is_masked(value) else value.data
    if library == "polars" and hasattr(value, "collect"):
        value = value.collect()
    if library == "polars" and hasattr(value, "columns"):
        return pd.DataFrame({column.name: as_pandas(column) for column in value})
    if library == "polars" and hasattr(value, "to_list"):
        series = pd.Series(value.to_list(), name=value.name or None)
        return pd.to_datetime(series) if str(value.dtype) == "Date" else series
    if library == "xarray" and hasattr(value, "data_vars"):
        return value.reset_coords(drop=True).to_dataframe()
    if library == "xarray" and hasattr(value, "to_pandas"):
        return value.item() if value.ndim == 0 else value.to_pandas() if value.ndim <= 2 else value.to_series()
    return value


class ByName(dict[str, Any]):
    """Numbers by their names. A name without its index gives a Series of all its elements."""

    def __missing__(self, name: str) -> "pd.Series[float]":
        start = f"{name}["
        elements = {key[len(start) : -1]: value for key, value in self.items() if key.startswith(start)}
        if not elements:
            raise KeyError(name)
        labels = [tuple(label.split(",")) if "," in label else label for label in elements]
        return pd.Series(list(elements.values()), index=pd.Index(labels), name=name)


def is_positional(axis: Axis) -> bool:
    return axis.equals(pd.RangeIndex(len(axis)))


def show(axes: Sequence[Axis]) -> str:
    return " by ".join(str(list(axis[:4]) + ["..."] * (len(axis) > 4)) for axis in axes)


def warn_of_position(axes: Sequence[Axis], where: str = "") -> None:
    cause = f"the labels {show(axes)} do not name the elements, so their values are taken by position"
    warnings.warn(f"{where}{cause}; `.to_numpy()` ends this note", ModelWarning, stacklevel=4)


def unstacked(series: "pd.Series[Any]") -> tuple[list[Axis], NDArray[Any]]:
    """An axis for each level of a MultiIndex. A combination that it lacks is NaN."""
    levels = [series.index.unique(level) for level in range(series.index.nlevels)]
    if not series.index.is_unique:
        raise InputError(f"the label {series.index[series.index.duplicated()][0]} comes twice")
    whole = series.reindex(pd.MultiIndex.from_product(levels))
    return levels, whole.to_numpy().reshape([len(level) for level in levels])


def arranged(own: Sequence[Axis], values: NDArray[Any], axes: Sequence[Axis], *, has_labels: bool) -> NDArray[Any]:
    """Values with the axes `own`, in the order of `axes` and ready to be broadcast.

    Unless the values are said to have labels, an axis that counts from 0 gives only positions.
    """
    places = _places(own, axes, has_labels)
    if places is None:
        labelled = [axis for axis in own if not is_positional(axis)]
        if labelled and not all(is_positional(axis) for axis in axes):
            raise InputError(f"the labels {show(own)} do not match {show(axes)}")
        is_shuffled = any(not is_positional(axis) and is_positional(axis.sort_values()) for axis in _numbered(axes))
        if has_labels and (labelled or is_shuffled):
            warn_of_position(own)
        return values
    for number, place in enumerate(places):
        if not own[number].equals(axes[place]):
            values = values.take(own[number].get_indexer(axes[place]), axis=number)
    lengths = [len(axis) if place in places else 1 for place, axis in enumerate(axes)]
    return values.transpose(np.argsort(places)).reshape(lengths)


def _numbered(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if pd.api.types.is_integer_dtype(axis)]


def _places(own: Sequence[Axis], axes: Sequence[Axis], has_labels: bool) -> list[int] | None:
    """For each of `own`, the one of `axes` whose labels it has.

    An axis of the same name is tried first, and then the last ones, as in NumPy.
    """

    def covers(labels: Axis, axis: Axis) -> bool:
        # Row numbers are no labels for an axis that has another name, such as a column `id` of the same frame.
        may_match = labels.is_unique and (not is_positional(labels) or (has_labels and labels.name == axis.name))
        return labels.equals(axis) or (may_match and labels.nlevels == axis.nlevels and bool(axis.isin(labels).all()))

    places: list[int] = []
    for labels in reversed(own):
        free = [place for place in reversed(range(len(axes))) if place not in places and covers(labels, axes[place])]
        if not free:
            return None
        named = [place for place in free if labels.name is not None and axes[place].name == labels.name]
        places.insert(0, (named or free)[0])
    return places
