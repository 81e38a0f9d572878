"""Arrays of expressions, whose axes have labels."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import InputError
from ._expressions import Expression, Several, Single, total, wrap
from ._labels import Axis, arranged, as_pandas, show, unstacked


def objects(items: Sequence[Any], shape: Sequence[int]) -> NDArray[Any]:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def spread(value: Any, axes: Sequence[Axis]) -> NDArray[Any]:
    """A value for each element of some axes. Labels are matched where it has them, and positions otherwise."""
    shape = tuple(len(axis) for axis in axes)
    value = pd.Series(value) if isinstance(value, dict) else as_pandas(value)
    is_grid = len(axes) > 1 and all(axis.nlevels == 1 for axis in axes)
    if isinstance(value, Expression):
        value = objects([value], ())
    elif isinstance(value, Array):
        value = arranged(value.axes, value.values, axes, has_labels=False)
    elif isinstance(value, pd.Series) and value.index.nlevels > 1 and is_grid:
        value = arranged(*unstacked(value), axes, has_labels=True)
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = arranged(value.axes, value.to_numpy(), axes, has_labels=True)
    try:
        return np.broadcast_to(np.asarray(value, dtype=object), shape)
    except ValueError:
        raise InputError(f"values of shape {np.shape(value)} do not fit an index of shape {shape}") from None


def axes_of(*values: Any) -> list[Axis]:
    """The axes of the value that has most. An array of expressions wins a tie."""

    def own(value: Any) -> list[Axis]:
        value = as_pandas(value)
        if isinstance(value, Array | pd.Series | pd.DataFrame):
            return list(value.axes)
        return [] if isinstance(value, Expression) else [pd.RangeIndex(length) for length in np.shape(value)]

    return own(max(values, key=lambda value: (len(own(value)), isinstance(value, Array))))


def elementwise(function: Callable[..., Any], *values: Any) -> Any:
    axes = axes_of(*values)
    results = list(map(function, *(spread(value, axes).flat for value in values)))
    return Array(objects(results, [len(axis) for axis in axes]), axes) if axes else results[0]


class Array:
    """Expressions or constraints, one for each element of an index.

    Operators work element by element, also with NumPy arrays and, by their labels, with Series and DataFrames.
    `x["North"]` takes an element by its label, `x["North", :]` a row, and `x[mask]` the elements where a mask is true.
    """

    __array_ufunc__ = None
    __pandas_priority__ = 5000
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, values: NDArray[Any], axes: Sequence[Axis]) -> None:
        self.values = values
        self.axes = list(axes)

    @staticmethod
    def combine(left: Any, right: Any, sign: str) -> "Array":
        if isinstance(left, str) or isinstance(right, str) or left is None or right is None:
            return NotImplemented  # type: ignore[no-any-return]
        combined: Array = elementwise(lambda a, b: wrap(a)._apply(sign, wrap(b)), left, right)
        return combined

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def items(self) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Each element, after its labels."""
        return zip(itertools.product(*self.axes), self.values.flat, strict=True)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return (self._with(row, self.axes[1:]) for row in self.values)

    def __repr__(self) -> str:
        return (
            f"<Array {show(self.axes)}: {', '.join(map(str, self.values.flat[:3]))}{', ...' * (self.values.size > 3)}>"
        )

    @staticmethod
    def _with(values: Any, axes: Sequence[Axis]) -> Any:
        return Array(values, axes) if axes else values

    def __getitem__(self, key: Any) -> Any:
        is_one_label = not isinstance(key, tuple) or isinstance(self.axes[0], pd.MultiIndex) and len(self.axes) == 1
        keys = (key,) if is_one_label else key
        if len(keys) > len(self.axes):
            raise InputError(f"there are {len(keys)} labels for {len(self.axes)} axes")
        values = self.values
        axes: list[Axis] = []
        for part, axis in itertools.zip_longest(keys, self.axes, fillvalue=slice(None)):
            places = self._find(part, axis)  # type: ignore[arg-type]
            values = values[(slice(None),) * len(axes) + (places,)]
            axes += [] if isinstance(places, int) else [axis[places]]  # type: ignore[index]
        return self._with(values, axes)

    @staticmethod
    def _find(key: Any, axis: Axis) -> Any:
        if isinstance(key, slice):
            return key
        try:
            if not isinstance(key, list | np.ndarray | pd.Series | pd.Index):
                return axis.get_loc(key)
            if np.asarray(key).dtype == bool:
                return np.flatnonzero(spread(key, [axis]))
            return np.array([axis.get_loc(label) for label in key], dtype=int)
        except KeyError as error:
            raise InputError(f"{error} is not among the labels {show([axis])}") from None

    @overload
    def sum(self, axis: None = None, dtype: None = None, out: None = None) -> Expression: ...
    @overload
    def sum(self, axis: int, dtype: None = None, out: None = None) -> Any: ...
    def sum(self, axis: int | None = None, dtype: None = None, out: None = None) -> Any:
        """The sum of all elements, or along one axis. NumPy's `sum` calls this, and passes the other arguments."""
        if axis is None or len(self.axes) == 1:
            return total(self.values.flat)
        rest = [labels for place, labels in enumerate(self.axes) if place != axis % len(self.axes)]
        rows = np.moveaxis(self.values, axis, -1).reshape(-1, self.shape[axis])
        return Array(objects([total(row) for row in rows], [len(labels) for labels in rest]), rest)

    def __matmul__(self, other: Any) -> Any:
        other = as_pandas(other)
        if len(axes_of(other)) == 1:
            return (self * Array(spread(other, self.axes[-1:]), self.axes[-1:])).sum(-1)
        return self.__rmatmul__(other.T if isinstance(other, pd.DataFrame) else np.transpose(other))

    def __rmatmul__(self, matrix: Any) -> Any:
        axes = axes_of(matrix)
        if len(axes) == 1:
            return Array(self.values.T, self.axes[::-1]) @ matrix
        if len(axes) != 2 or len(self.axes) != 1:
            raise InputError("`@` takes a matrix of numbers and a vector of expressions, or two vectors")
        rows = spread(matrix, [axes[0], self.axes[0]])
        sums = [total(row[place] * self.values[place] for place in np.flatnonzero(row)) for row in rows]
        return Array(objects(sums, [len(sums)]), axes[:1])

    def __add__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "+")

    def __radd__(self, other: "Single | Several") -> "Array":
        return self.combine(other, self, "+")

    def __sub__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "-")

    def __rsub__(self, other: "Single | Several") -> "Array":
        return self.combine(other, self, "-")

    def __mul__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "*")

    def __rmul__(self, other: "Single | Several") -> "Array":
        return self.combine(other, self, "*")

    def __truediv__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "/")

    def __rtruediv__(self, other: "Single | Several") -> "Array":
        return self.combine(other, self, "/")

    def __pow__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "^")

    def __le__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, "<=")

    def __ge__(self, other: "Single | Several") -> "Array":
        return self.combine(self, other, ">=")

    def __eq__(self, other: "Single | Several") -> "Array":  # type: ignore[override]
        return self.combine(self, other, "=")

    def __neg__(self) -> "Array":
        negated: Array = elementwise(Expression.__neg__, self)
        return negated

    def __abs__(self) -> "Array":
        sizes: Array = elementwise(abs, self)
        return sizes

    def __bool__(self) -> NoReturn:
        raise InputError("an array of expressions is neither true nor false. Write `a <= x <= b` as two constraints")
