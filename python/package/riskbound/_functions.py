"""The functions of the model language. Each works element by element on an `Array`."""

from functools import partial
from typing import Any, overload

from ._arrays import Array, elementwise
from ._expressions import Expression, Several, Single, call


def _extreme(function: str, values: tuple[Any, ...]) -> Any:
    if len(values) == 1:
        return call(function, *(values[0].values.flat if isinstance(values[0], Array) else values[0]))
    return elementwise(partial(call, function), *values)


@overload
def maximum(values: Several, /) -> Expression: ...
@overload
def maximum(*values: Single) -> Expression: ...
@overload
def maximum(*values: Any) -> Any: ...
def maximum(*values: Any) -> Any:
    """The largest of several convex expressions. Of one array or list alone, it is the largest element."""
    return _extreme("max", values)


@overload
def minimum(values: Several, /) -> Expression: ...
@overload
def minimum(*values: Single) -> Expression: ...
@overload
def minimum(*values: Any) -> Any: ...
def minimum(*values: Any) -> Any:
    """The least of several concave expressions. Of one array or list alone, it is the least element."""
    return _extreme("min", values)


@overload
def exp(value: Single) -> Expression: ...
@overload
def exp(value: Several) -> Array: ...
def exp(value: Any) -> Any:
    """The exponential of a convex expression."""
    return elementwise(partial(call, "exp"), value)


@overload
def log(value: Single) -> Expression: ...
@overload
def log(value: Several) -> Array: ...
def log(value: Any) -> Any:
    """The natural logarithm of a concave expression."""
    return elementwise(partial(call, "log"), value)


@overload
def sqrt(value: Single) -> Expression: ...
@overload
def sqrt(value: Several) -> Array: ...
def sqrt(value: Any) -> Any:
    """The square root of a concave expression."""
    return elementwise(partial(call, "sqrt"), value)


@overload
def lag(value: Single, stages: int, before: Single = 0) -> Expression: ...
@overload
def lag(value: Array, stages: Any, before: Any = 0) -> Array: ...
@overload
def lag(value: Any, stages: Any, before: Any = 0) -> Any: ...
def lag(value: Any, stages: Any, before: Any = 0) -> Any:
    """The value that an expression had this many stages ago, or `before` where that is before stage 1."""
    return elementwise(partial(call, "lag"), value, stages, before)


def norm(*parts: Any) -> Expression:
    """The Euclidean length of some affine expressions, or of the elements of arrays of them."""
    groups = (part.values.flat if isinstance(part, Array) else [part] for part in parts)
    return call("norm", *(each for group in groups for each in group))
