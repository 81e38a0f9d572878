"""Puts the labelled values of a model's dict in the order that the model gives them, before they lose their labels."""

import datetime
import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._arrays import spread
from ._convert import TABLE_KEYS, with_timestamps
from ._errors import InputError, ModelWarning
from ._labels import Axis, as_pandas, is_positional, show, warn_of_position
from ._simulators import with_populations

Labelled = pd.Series | pd.DataFrame
# The keys that may have a value for each element.
BY_ELEMENT = ("values", "initial", "recent", "min", "max", "cost", "penalty", "next", "mean", "sd", "mu", "sigma")
BY_ELEMENT_OF_LAW = ("n", "trials", "p", "probability", "location", "scale", "df", "degrees", "shape", "rate", "mode")
# Whole numbers are taken for years if all lie this near to the start of the calendar.
MOST_YEARS = 200
# The name of the elements of a set that came from no frame, whose rows therefore have no labels.
LISTED = "<listed>"
SECTIONS = ("parameters", "noise", "states", "controls", "expressions", "constraints")


def aligned(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The same model, with nothing left whose labels and positions could disagree."""
    own: dict[str, Any] = _copied(spec)
    if _section(own, "noise"):
        own["noise"] = with_populations(own["noise"], own.get("stages"))
    calendar = own.get("calendar") if isinstance(own.get("calendar"), dict) else None
    sets = {name: _elements(entry) for name, entry in _section(own, "sets").items()}
    for name, entry in _section(own, "sets").items():
        if isinstance(entry, pd.Series):
            own["sets"][name] = entry.tolist()
    for name, entry in _section(own, "parameters").items():
        if name not in TABLE_KEYS:
            own["parameters"][name] = _with_table_for_dates(name, entry, calendar)
    _align_outcomes(_section(own, "noise"))
    _align_correlation(_section(own, "noise"), sets)
    _align_regimes(_section(own, "regimes"))
    for title in SECTIONS:
        _prepare_tables(_section(own, title), calendar)
        for name, entry in _section(own, title).items():
            if isinstance(entry, dict):
                _prepare_tables(entry, calendar)
                _align_entry(f"{title}.{name}", entry, sets)
    return own


def _copied(value: Any) -> Any:
    value = as_pandas(value)
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, Mapping) else value


def _section(spec: dict[str, Any], title: str) -> dict[str, Any]:
    section = spec.get(title)
    return section if isinstance(section, dict) else {}


def _elements(entry: Any) -> "pd.Series[Any] | None":
    """The names of a set's elements, under the labels of the rows that they came from. None if a file has them."""
    if isinstance(entry, dict) and isinstance(table := entry.get("table"), pd.DataFrame):
        if (key := entry.get("key")) is None:
            return pd.Series(range(1, len(table) + 1), table.index)
        if key in table.columns:
            return pd.Series(table[key])
        return table.index.to_series() if key in (table.index.name, "index") else None
    if isinstance(entry, int):
        return pd.Series(range(1, entry + 1), name=LISTED)
    if isinstance(entry, pd.Series):
        return entry
    return pd.Series(entry, name=LISTED) if isinstance(entry, list | tuple | range | pd.Index | np.ndarray) else None


def _sets_of(entry: dict[str, Any], sets: Mapping[str, Any]) -> "list[tuple[str, pd.Series[Any]]] | None":
    """The sets that an entry runs over. None unless all their elements are known and all are used."""
    names = [part.split(" in ")[-1].strip() for part in str(entry.get("for") or "").split(",") if part.strip()]
    return [(name, sets[name]) for name in names] if all(sets.get(name) is not None for name in names) else None


def _as_text(axis: Axis) -> Axis:
    """Labels as the model file compares them."""
    if isinstance(axis, pd.MultiIndex):
        return pd.MultiIndex.from_arrays([_as_text(axis.get_level_values(k)) for k in range(axis.nlevels)])
    return pd.Index([str(label).strip().lower().removesuffix(".0") for label in axis], name=axis.name)


def _align_entry(path: str, entry: dict[str, Any], sets: Mapping[str, Any]) -> None:
    stages = entry.get("stages")
    if isinstance(stages, range) and len(stages) > 0:
        if abs(stages[-1] - stages[0]) >= len(stages):
            raise InputError(f"`{path}.stages`: stages must follow each other, so {stages} cannot have a step")
        entry["stages"] = [min(stages), max(stages)]
    for key in BY_ELEMENT + (BY_ELEMENT_OF_LAW if "law" in entry else ()) if entry.get("for") else ():
        if isinstance(entry.get(key), Labelled):
            try:
                entry[key] = _by_element(entry[key], _sets_of(entry, sets), key, "default" in entry)
            except InputError as error:
                raise InputError(f"`{path}.{key}`: {error}") from None


def _by_element(value: Any, sets: "list[tuple[str, pd.Series[Any]]] | None", key: str, has_default: bool) -> Any:
    if isinstance(value, pd.DataFrame) and (sets is None or len(sets) != 2):
        raise InputError("a DataFrame stands under `table`, unless its rows and its columns are two sets")
    takes_names = key in ("values", "initial", "recent")
    if isinstance(value, pd.Series):
        elements = sets[0][1] if sets is not None and len(sets) == 1 else None
        if elements is not None and _is_beside(value, elements):
            return value.reindex(elements.index).tolist()
        if is_positional(value.index) and not _names_all(value, elements):
            return value.tolist()
        # Numbers that name no element are most likely those of the rows of some frame.
        if pd.api.types.is_integer_dtype(value.index) and not _names_all(value, elements) and not has_default:
            warn_of_position(value.axes)
            return value.tolist()
        if takes_names and (sets is None or has_default):
            return _nested(value)
    if sets is None:
        raise InputError(f"the labels {show(value.axes)} cannot be matched to this set; put the values in its table")
    axes = [_as_text(pd.Index(elements, name=name)) for name, elements in sets]
    values = spread(_comparable(value, axes), axes)
    return values.tolist() if takes_names else values.ravel().tolist()


def _names_all(value: "pd.Series[Any]", elements: "pd.Series[Any] | None") -> bool:
    return elements is not None and bool(_as_text(pd.Index(elements)).isin(_as_text(value.index)).all())


def _is_beside(value: "pd.Series[Any]", elements: "pd.Series[Any]") -> bool:
    """Whether it is a column of the frame that the set was made from, so that it goes by that frame's rows."""
    has_rows = elements.name != LISTED and value.index.is_unique and bool(elements.index.isin(value.index).all())
    return has_rows and (value.index.equals(elements.index) or not _names_all(value, elements))


def _comparable(value: Any, sets: Sequence[Any]) -> Any:
    """With its labels as text. An axis that counts from 0 stays as it is, unless it names the elements of a set."""
    for number, axis in enumerate(value.axes):
        if not is_positional(axis) or any(_as_text(pd.Index(own)).isin(_as_text(axis)).all() for own in sets):
            value = value.set_axis(_as_text(axis), axis=number)
    return value


def _nested(series: "pd.Series[Any]") -> dict[Any, Any]:
    if not series.index.is_unique:
        raise InputError(f"the label {series.index[series.index.duplicated()][0]} comes twice")
    nested: dict[Any, Any] = {}
    for label, value in series.items():
        *outer, last = label if isinstance(label, tuple) else (label,)
        level = nested
        for part in outer:
            level = level.setdefault(part, {})
        level[last] = value
    return nested


def _is_dated(index: Axis, calendar: dict[str, Any] | None) -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.inferred_type in ("date", "datetime"):
        return True
    return calendar is not None and (_are_years(index, calendar) or index.name in ("date", "year", "month", "week"))


def _start(calendar: dict[str, Any]) -> pd.Timestamp | None:
    try:
        start = calendar["start"]
        return start.to_timestamp() if isinstance(start, pd.Period) else pd.Timestamp(start)
    except (KeyError, TypeError, ValueError):
        return None


def _are_years(index: Axis, calendar: dict[str, Any]) -> bool:
    start = _start(calendar)
    if start is None or index.nlevels > 1 or len(index) == 0 or not pd.api.types.is_integer_dtype(index):
        return False
    return index.is_unique and all(abs(year - start.year) < MOST_YEARS for year in index)


def _with_table_for_dates(name: str, entry: Any, calendar: dict[str, Any] | None) -> Any:
    """A parameter whose values have dates becomes a table, which is matched to the calendar."""
    own = entry if isinstance(entry, dict) else {"values": entry}
    values = own.get("values")
    if not isinstance(values, Labelled) or not _is_dated(values.index, calendar):
        return entry
    if isinstance(values, pd.Series) and (own.get("for") or calendar is None and values.index.is_monotonic_increasing):
        return entry
    table = values.rename(name) if isinstance(values, pd.Series) else values
    return {key: item for key, item in own.items() if key != "values"} | {"table": table}


def _prepare_tables(entry: dict[str, Any], calendar: dict[str, Any] | None) -> None:
    def prepared(table: Any) -> Any:
        table = as_pandas(table)
        if isinstance(table, list | tuple):
            return [prepared(each) for each in table]
        if isinstance(table, Labelled) and entry.get("decimal") == ",":
            table = table.replace(r"^([-+]?\d{1,3})\.(\d{3})$", r"\1\2", regex=True)
        return _on_calendar(table, calendar) if isinstance(table, Labelled) and calendar is not None else table

    entry.update({key: prepared(entry[key]) for key in TABLE_KEYS if key in entry})


def _on_calendar(table: Any, calendar: dict[str, Any]) -> Any:
    """A table whose index says what the calendar needs: the year, the first day of a week, or the local time."""
    index, start = table.index, _start(calendar)
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    has_dates = any(str(name).lower() in ("date", "year", "stage") for name in columns)
    if index.names == [None] and _are_years(index, calendar) and not has_dates:
        return table.rename_axis("year")
    if start is None or not isinstance(index, pd.DatetimeIndex):
        return table
    if start.tz is not None and index.tz is not None and not index.equals(index.normalize()):
        return table.tz_convert(start.tz)
    if not (isinstance(index.freq, pd.offsets.Week) and index.freq.n == 1 and len(index) > 0):
        return table
    is_weekly = str(calendar.get("step")).lower() == "week"
    days_after = (start.weekday() - index[0].weekday()) % 7
    # `resample("W")` names each week after its last day, which is then the eve of a stage.
    if days_after == 1 and is_weekly:
        return table.set_axis((index.tz_localize(None) - datetime.timedelta(days=6)).rename(index.name))
    if index.freqstr == "W-SUN" and not (days_after == 0 and is_weekly):
        cause = "each date of a weekly table is taken as the first day of its week. If it is the last, as after"
        warnings.warn(f'{cause} `resample("W")`, give the table `.to_period("W")`', ModelWarning, stacklevel=6)
    return table


def _align_outcomes(noise: dict[str, Any]) -> None:
    """Lists of outcomes go together row by row, so those that have the same labels get the same order."""
    keys = ("values", "probability", "stage", "season", "regime", "table")
    places = [(noise, name) for name in noise if name not in (*TABLE_KEYS, "recent", "correlation")]
    for entry in noise.values():
        if isinstance(entry, dict):
            places += [(entry, key) for key in keys if key == "table" or not (entry.get("for") and key == "values")]
    orders: list[Axis] = []
    for owner, key in places:
        value = owner.get(key)
        if not isinstance(value, Labelled):
            continue
        index = with_timestamps(value.index)
        same = (order for order in orders if len(order) == len(index) and index.isin(order).all())
        order = next(same, None) if index.is_unique else None
        if order is None and index.is_unique:
            orders.append(index)
        elif order is not None and not order.equals(index):
            value = value.iloc[index.get_indexer(order)]
        owner[key] = value.tolist() if key != "table" and isinstance(value, pd.Series) else value


def _align_correlation(noise: dict[str, Any], sets: Mapping[str, Any]) -> None:
    matrix = noise.get("correlation")
    if not isinstance(matrix, pd.DataFrame):
        return
    labels = []
    for name, entry in noise.items():
        if isinstance(entry, dict) and "law" in entry:
            own = _sets_of(entry, sets)
            if own is None:
                raise InputError("`noise.correlation`: its labels cannot be matched to this set, so give an array")
            for combination in itertools.product(*(elements for _, elements in own)):
                element = ",".join(map(str, combination))
                whole = f"{name}[{element}]" if own else name
                labels.append(whole if whole in matrix.index else element or name)
    noise["correlation"] = _in_order(matrix, labels, "noise.correlation")


def _align_regimes(regimes: dict[str, Any]) -> None:
    if "names" not in regimes or isinstance(regimes["names"], str) or not hasattr(regimes["names"], "__len__"):
        return
    names = regimes["names"] = list(regimes["names"])
    for key in ("initial", "transition"):
        value = regimes.get(key)
        if isinstance(value, list | tuple):
            regimes[key] = [_in_order(as_pandas(each), names, f"regimes.{key}") for each in value]
        elif value is not None:
            regimes[key] = _in_order(value, names, f"regimes.{key}")
    for name, value in _section(regimes, "parameters").items():
        if isinstance(value, pd.DataFrame):
            # It has a row for each stage, and the model a list for each regime.
            raise InputError(f"`regimes.parameters.{name}`: give a list by stage for each regime, and no DataFrame")
        regimes["parameters"][name] = _in_order(value, names, f"regimes.parameters.{name}")


def _in_order(value: Any, labels: Sequence[Any], path: str) -> Any:
    """A vector or a square matrix as lists, in the order of some labels."""
    if not isinstance(value, Labelled):
        return value
    try:
        return spread(_comparable(value, [labels]), [_as_text(pd.Index(labels))] * value.ndim).tolist()
    except InputError as error:
        raise InputError(f"`{path}`: {error}") from None
