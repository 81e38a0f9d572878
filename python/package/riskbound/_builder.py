"""Builds a model from Python objects. It collects the keys of a model file, so both mean the same."""

import itertools
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, overload

import numpy as np
import pandas as pd

from ._arrays import Array, objects, spread
from ._convert import FilePath
from ._errors import InputError
from ._expressions import Constraint, Expression, wrap
from ._keywords import ModelSettings, NoiseOptions, Observe
from ._labels import Axis, as_pandas, is_positional
from ._model import Model
from ._simulators import is_own

if TYPE_CHECKING:
    from typing_extensions import Unpack

Stages = int | str | Sequence[int] | None
Index: TypeAlias = "int | Iterable[Any]"
Numbers: TypeAlias = "Sequence[float] | pd.Series[Any]"


class _Variable(TypedDict, total=False):
    min: Any
    max: Any
    integer: bool
    binary: bool
    stages: Stages
    unit: str | None


def _label(label: Any) -> str:
    return ",".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _quoted(label: Any) -> str:
    text = _label(label)
    if "'" in text and '"' in text:
        raise InputError(f"the label {text} holds both kinds of quote, and may have only one")
    return f'"{text}"' if "'" in text else f"'{text}'"


def _axes(index: Any) -> list[Axis]:
    if index is None:
        return []
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, str) for part in parts):
        raise InputError("an index is a list of labels or a count, and a tuple holds several indexes")
    return [
        pd.RangeIndex(int(part)) if isinstance(part, int | np.integer) else pd.Index(as_pandas(part)) for part in parts
    ]


def _table(values: Any) -> Any:
    """A frame that has no index of its own, as none of Polars has, gets its column of dates as one."""
    values = as_pandas(values)
    if not isinstance(values, pd.DataFrame) or not is_positional(values.index):
        return values
    dated = [name for name, kind in values.dtypes.items() if pd.api.types.is_datetime64_any_dtype(kind)]
    return values.set_index(dated[0]) if len(dated) == 1 else values


class ModelBuilder:
    """Collects states, controls, noises, constraints and costs, and then builds a `Model`.

    Each of these may have an `index`: a list of labels, a pandas Index, a count, or a tuple of several. It is then an
    `Array`, and its arguments may be arrays, Series, DataFrames or dicts with a value for each element.

    `settings` are the other top-level keys of a model file, such as `risk`, `sense`, `discount`, `observe`, `calendar`
    and `title`.
    """

    def __init__(self, stages: int, **settings: "Unpack[ModelSettings]") -> None:
        self._settings: dict[str, Any] = {"stages": stages, **settings}
        sections = ("sets", "parameters", "noise", "states", "controls", "expressions", "constraints")
        self._sections: dict[str, dict[str, Any]] = {section: {} for section in sections}
        self._costs: dict[str, Any] = {"stage": [], "terminal": []}
        self._sets: dict[tuple[str, ...], str] = {}
        self._names: set[str] = set()
        # A copy of the builder has the same, and so takes the same variables.
        self._identity = uuid.uuid4()
        # For the text of each single state: its name, and its place among the elements of that name.
        self._states: dict[str, tuple[str, int]] = {}

    def _scalar(self, value: Any) -> Any:
        if not isinstance(value, float | int | Expression):
            value = as_pandas(value)
        return value if isinstance(value, float | int) else wrap(value)._text(self._identity)

    def _each(self, value: Any, axes: Sequence[Axis]) -> Any:
        """One number or text for all elements, or a list with one for each."""
        if value is None or isinstance(value, float | int | Expression):
            return value if value is None else self._scalar(value)
        return [self._scalar(item) for item in spread(value, axes).flat] if axes else self._scalar(value)

    def _claim(self, name: str) -> None:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a name is made of letters, digits and underscores, but found {name!r}")
        if name in self._names:
            raise InputError(f"the name `{name}` is used twice")
        self._names.add(name)

    def _declare(self, section: str, name: str, axes: Sequence[Axis], entry: Mapping[str, Any]) -> Any:
        self._claim(name)
        labels = [tuple(map(_label, axis)) for axis in axes]
        sets = [self._sets.setdefault(own, f"index_{len(self._sets) + 1}") for own in labels]
        self._sections["sets"].update(zip(sets, labels, strict=True))
        self._sections[section][name] = {"for": ", ".join(sets) or None, **entry}
        if not axes:
            return Expression._variable(name, self._identity)
        combinations = itertools.product(*([_quoted(label) for label in axis] for axis in axes))
        elements = [
            Expression._variable(f"{name}[{','.join(combination)}]", self._identity) for combination in combinations
        ]
        return Array(objects(elements, [len(axis) for axis in axes]), axes)

    @overload
    def parameter(
        self, name: str, values: "float | Numbers", index: None = None, *, repeat: bool = False
    ) -> Expression: ...
    @overload
    def parameter(self, name: str, values: Any, index: Index, *, repeat: bool = False) -> Array: ...
    @overload
    def parameter(self, name: str, values: Any, *, repeat: bool = False) -> Any: ...
    def parameter(self, name: str, values: Any, index: Any = None, *, repeat: bool = False) -> Any:
        """Data that changes from stage to stage: a list with a value for each stage, or with an index a row for each.

        A Series or DataFrame with dates is matched to the calendar. A DataFrame's columns are the default index.
        """
        values = _table(values)
        axes = _axes(values.columns if index is None and isinstance(values, pd.DataFrame) else index)
        return self._declare("parameters", name, axes, {**self._by_row(name, values, axes, "table"), "repeat": repeat})

    @staticmethod
    def _by_row(name: str, values: Any, axes: Sequence[Axis], key: str) -> dict[str, Any]:
        """A table as it is, or else for each element the list of its values in all rows."""
        if isinstance(values, pd.DataFrame | pd.Series):
            return {key: values.rename(name) if isinstance(values, pd.Series) else values}
        rows = np.atleast_1d(np.asarray(values, dtype=float))
        if rows.shape[1:] != tuple(len(axis) for axis in axes):
            raise InputError(f"`{name}` needs rows of shape {tuple(map(len, axes))}, but its values have {rows.shape}")
        return {"values": np.moveaxis(rows, 0, -1)}

    @overload
    def noise(
        self,
        name: str,
        values: "Numbers | None" = None,
        index: None = None,
        *,
        history: "FilePath | pd.Series[Any] | None" = None,
        **options: "Unpack[NoiseOptions]",
    ) -> Expression: ...
    @overload
    def noise(
        self, name: str, values: Any = None, *, index: Index, history: Any = None, **options: "Unpack[NoiseOptions]"
    ) -> Array: ...
    @overload
    def noise(
        self,
        name: str,
        values: Any = None,
        index: "Index | None" = None,
        *,
        history: Any = None,
        **options: "Unpack[NoiseOptions]",
    ) -> Any: ...
    def noise(self, name: str, values: Any = None, index: Any = None, *, history: Any = None, **options: Any) -> Any:
        """A random quantity. Its outcomes come from `values`, with a row for each, or from a `history` or a `law`.

        `options` are the keys of a noise in a model file, such as `probability`, `history`, `fit`, `samples` and
        `law="normal", mean=5, sd=2`. A DataFrame's columns are the default index.

        A `law` may also be one of SciPy's, or a function that takes a NumPy generator and returns one draw.
        With a second argument it returns that many draws, and with one called `stage` it may differ by stage.
        """
        history, values = _table(history), _table(values)
        table = values if history is None else history
        axes = _axes(table.columns if index is None and isinstance(table, pd.DataFrame) else index)
        if history is not None:
            options["history"] = history.rename(name) if isinstance(history, pd.Series) else history
        if values is not None:
            options |= self._by_row(name, values, axes, "table")
        if "law" in options and not is_own(options["law"]):
            shared = [key for key in ("samples", "seed", "sampling", "correlation") if key in options]
            self._sections["noise"].update((key, options.pop(key)) for key in shared)
            for key in options.keys() - {"law", "unit"}:
                options[key] = self._each(options[key], axes)
        return self._declare("noise", name, axes, options)

    def regimes(self, names: Sequence[str], initial: Any, transition: Any, **parameters: Any) -> dict[str, Expression]:
        """A Markov chain. Each keyword is a parameter with a value for each regime, and is returned by its name."""
        for name in parameters:
            self._claim(name)
        self._settings["regimes"] = {
            "names": names,
            "initial": initial,
            "transition": transition,
            "parameters": parameters,
        }
        return {name: Expression._variable(name, self._identity) for name in parameters}

    @overload
    def state(
        self,
        name: str,
        index: None = None,
        *,
        initial: Any = None,
        levels: int | None = None,
        **more: "Unpack[_Variable]",
    ) -> Expression: ...
    @overload
    def state(
        self, name: str, index: Index, *, initial: Any = None, levels: int | None = None, **more: "Unpack[_Variable]"
    ) -> Array: ...
    def state(
        self,
        name: str,
        index: Any = None,
        *,
        initial: Any = None,
        min: Any = None,
        max: Any = None,
        integer: bool = False,
        binary: bool = False,
        stages: Stages = None,
        unit: str | None = None,
        levels: int | None = None,
    ) -> Any:
        """Something that is carried from stage to stage. Say how it moves with `next`.

        One that no decision moves may multiply a decision. It then lies on a lattice of at most `levels` points.
        """
        axes = _axes(index)
        entry = {
            "initial": self._each(initial, axes) if axes else initial,
            "min": self._each(min, axes),
            "max": self._each(max, axes),
            "levels": levels,
        }
        state = self._declare(
            "states", name, axes, entry | {"integer": integer, "binary": binary, "stages": stages, "unit": unit}
        )
        elements = state.values.flat if axes else [state]
        self._states.update((str(element), (name, place)) for place, element in enumerate(elements))
        self._sections["states"][name]["next"] = [None] * len(elements)
        return state

    @overload
    def control(
        self,
        name: str,
        index: None = None,
        *,
        cost: Any = None,
        observe: Observe | None = None,
        **more: "Unpack[_Variable]",
    ) -> Expression: ...
    @overload
    def control(
        self, name: str, index: Index, *, cost: Any = None, observe: Observe | None = None, **more: "Unpack[_Variable]"
    ) -> Array: ...
    def control(
        self,
        name: str,
        index: Any = None,
        *,
        min: Any = None,
        max: Any = None,
        cost: Any = None,
        integer: bool = False,
        binary: bool = False,
        observe: Observe | None = None,
        stages: Stages = None,
        unit: str | None = None,
    ) -> Any:
        """A decision. It is free unless it has bounds. `observe="before"` lets it see its stage's noise."""
        axes = _axes(index)
        entry = {
            "min": self._each(min, axes),
            "max": self._each(max, axes),
            "cost": self._each(cost, axes),
            "observe": observe,
        }
        return self._declare(
            "controls", name, axes, entry | {"integer": integer, "binary": binary, "stages": stages, "unit": unit}
        )

    def next(self, state: Expression | Array, value: Any) -> None:
        """The value of a state, of some of its elements or of all, at the next stage."""
        axes = state.axes if isinstance(state, Array) else []
        for element, own in zip(spread(state, axes).flat, spread(value, axes).flat, strict=True):
            if self._scalar(element) not in self._states:
                raise InputError(f"`{element}` is not a state of this model")
            name, place = self._states[str(element)]
            self._sections["states"][name]["next"][place] = self._scalar(own)

    @staticmethod
    def _named(name: str, value: Any) -> list[tuple[str, Any]]:
        if isinstance(value, Array):
            return [(f"{name}[{','.join(map(_label, labels))}]", item) for labels, item in value.items()]
        if isinstance(value, Mapping | pd.Series | list | tuple):
            items = value.items() if isinstance(value, Mapping | pd.Series) else enumerate(value)
            return [(f"{name}[{_label(label)}]", item) for label, item in items]
        return [(name, value)]

    def constraint(self, name: str, rule: Any, *, penalty: Any = None, stages: Stages = None) -> None:
        """A constraint, or an array, list or dict of them. With a `penalty` it may be broken at that price a unit."""
        named = self._named(name, rule)
        is_by_label = isinstance(rule, Mapping | pd.Series) and isinstance(penalty, dict | pd.Series)
        labels = pd.Index(list(rule.keys())) if is_by_label else pd.RangeIndex(len(named))
        prices = self._each(penalty, rule.axes if isinstance(rule, Array) else [labels])
        for place, (label, own) in enumerate(named):
            if not isinstance(own, Constraint):
                raise InputError(f"`{label}` must be a constraint such as `x <= 5`, not {own!r}")
            if label in self._sections["constraints"]:
                raise InputError(f"there are two constraints `{label}`")
            price = prices[place] if isinstance(prices, list) else prices
            self._sections["constraints"][label] = {"rule": self._scalar(own._rule), "penalty": price, "stages": stages}

    def expression(self, name: str, value: Any, *, unit: str | None = None) -> Any:
        """Names an expression or an array of them, so that decisions and simulations report it. Returns it."""
        self._claim(name)
        for label, own in self._named(name, value):
            self._sections["expressions"][label] = {"value": self._scalar(own), "unit": unit}
        return value

    def stage_cost(self, cost: Any, *, unit: str | None = None) -> None:
        """Adds to the cost of every stage. An array is summed. `unit` is that of all costs, for reports."""
        self._costs["stage"].append(self._scalar(cost.sum() if isinstance(cost, Array) else cost))
        self._costs["unit"] = unit or self._costs.get("unit")

    def terminal_cost(self, cost: Any) -> None:
        """Adds to the cost of the final state. An array is summed."""
        self._costs["terminal"].append(self._scalar(cost.sum() if isinstance(cost, Array) else cost))

    def to_dict(self) -> dict[str, Any]:
        """The model as `Model.from_dict` takes it."""
        for text, (name, place) in self._states.items():
            if self._sections["states"][name]["next"][place] is None:
                raise InputError(f"state `{text}` needs a `next` value")
        states = {
            name: own | {"next": own["next"] if own["for"] else own["next"][0]}
            for name, own in self._sections["states"].items()
        }
        return {**self._settings, **self._sections, "states": states, "cost": self._costs}

    def build(self, *, relax: bool = False, samples: int | None = None, set: Mapping[str, Any] | None = None) -> Model:
        """Checks the description, and makes a model of it. The arguments are those of `Model.load`."""
        return Model.from_dict(self.to_dict(), relax=relax, samples=samples, set=set)
