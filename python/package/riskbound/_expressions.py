"""Expressions and constraints, which are written out in the language of the model file when the model is built."""

import math
import numbers
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, overload
from uuid import UUID

from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

    from ._arrays import Array

Single: TypeAlias = "Expression | float"
Several: TypeAlias = "Array | NDArray[Any] | pd.Series[Any] | pd.DataFrame | list[Any] | dict[Any, Any]"

# How tightly an expression binds, which decides where it needs parentheses.
SUM, PRODUCT, POWER, ATOM = range(4)


class Name(str):
    """The text of a variable, which remembers the builder that made it."""

    owner: UUID


class Expression:
    """A formula in states, controls, parameters and noises. Operators combine these with each other and with numbers.

    It holds its parts and not their text, so a sum of many terms takes time in proportion to their number.
    """

    __slots__ = ("_binding", "_parts")
    # NumPy and pandas then leave their operators with an expression to it.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, binding: int, *parts: "str | Expression") -> None:
        self._binding = binding
        self._parts = parts

    @classmethod
    def _variable(cls, text: str, owner: UUID) -> "Expression":
        name = Name(text)
        name.owner = owner
        return cls(ATOM, name)

    def __str__(self) -> str:
        return self._text(None)

    def _text(self, owner: UUID | None) -> str:
        """The formula. With an `owner`, every variable must be of that builder."""
        texts: list[str] = []
        waiting: list[str | Expression] = [self]
        while waiting:
            part = waiting.pop()
            if isinstance(part, Name) and owner is not None and part.owner != owner:
                raise InputError(f"`{part}` belongs to another builder, and cannot be part of this model")
            if isinstance(part, str):
                texts.append(part)
            else:
                waiting += reversed(part._parts)
        return "".join(texts)

    def __repr__(self) -> str:
        return f"<Expression {self}>"

    def _within(self, binding: int) -> "Expression":
        return self if self._binding >= binding else Expression(ATOM, "(", self, ")")

    def _apply(self, sign: str, other: Any, is_reflected: bool = False) -> Any:
        if not isinstance(other, Expression | float | int | numbers.Real):
            from ._arrays import Array

            return Array.combine(other, self, sign) if is_reflected else Array.combine(self, other, sign)
        left, right = (wrap(other), self) if is_reflected else (self, wrap(other))
        if sign in RELATIONS:
            return Constraint(Expression(SUM, left, f" {sign} ", right))
        binding, left_needs, right_needs = OPERATORS[sign]
        return Expression(binding, left._within(left_needs), f" {sign} ", right._within(right_needs))

    @overload
    def __add__(self, other: Single) -> "Expression": ...
    @overload
    def __add__(self, other: Several) -> "Array": ...
    def __add__(self, other: Any) -> Any:
        return self._apply("+", other)

    @overload
    def __radd__(self, other: Single) -> "Expression": ...
    @overload
    def __radd__(self, other: Several) -> "Array": ...
    def __radd__(self, other: Any) -> Any:
        return self._apply("+", other, True)

    @overload
    def __sub__(self, other: Single) -> "Expression": ...
    @overload
    def __sub__(self, other: Several) -> "Array": ...
    def __sub__(self, other: Any) -> Any:
        return self._apply("-", other)

    @overload
    def __rsub__(self, other: Single) -> "Expression": ...
    @overload
    def __rsub__(self, other: Several) -> "Array": ...
    def __rsub__(self, other: Any) -> Any:
        return self._apply("-", other, True)

    @overload
    def __mul__(self, other: Single) -> "Expression": ...
    @overload
    def __mul__(self, other: Several) -> "Array": ...
    def __mul__(self, other: Any) -> Any:
        return self._apply("*", other)

    @overload
    def __rmul__(self, other: Single) -> "Expression": ...
    @overload
    def __rmul__(self, other: Several) -> "Array": ...
    def __rmul__(self, other: Any) -> Any:
        return self._apply("*", other, True)

    @overload
    def __truediv__(self, other: Single) -> "Expression": ...
    @overload
    def __truediv__(self, other: Several) -> "Array": ...
    def __truediv__(self, other: Any) -> Any:
        return self._apply("/", other)

    @overload
    def __rtruediv__(self, other: Single) -> "Expression": ...
    @overload
    def __rtruediv__(self, other: Several) -> "Array": ...
    def __rtruediv__(self, other: Any) -> Any:
        return self._apply("/", other, True)

    @overload
    def __pow__(self, other: Single) -> "Expression": ...
    @overload
    def __pow__(self, other: Several) -> "Array": ...
    def __pow__(self, other: Any) -> Any:
        return self._apply("^", other)

    @overload
    def __le__(self, other: Single) -> "Constraint": ...
    @overload
    def __le__(self, other: Several) -> "Array": ...
    def __le__(self, other: Any) -> Any:
        return self._apply("<=", other)

    @overload
    def __ge__(self, other: Single) -> "Constraint": ...
    @overload
    def __ge__(self, other: Several) -> "Array": ...
    def __ge__(self, other: Any) -> Any:
        return self._apply(">=", other)

    @overload  # type: ignore[override]
    def __eq__(self, other: Single) -> "Constraint": ...
    @overload
    def __eq__(self, other: Several) -> "Array": ...
    def __eq__(self, other: Any) -> Any:
        return self._apply("=", other)

    def __hash__(self) -> int:
        return id(self)

    def __neg__(self) -> "Expression":
        return Expression(PRODUCT, "-", self._within(POWER))

    def __pos__(self) -> "Expression":
        return self

    def __abs__(self) -> "Expression":
        return call("abs", self)


# For each operator: how tightly its result binds, and how tightly its two sides must.
OPERATORS = {
    "+": (SUM, SUM, SUM),
    "-": (SUM, SUM, PRODUCT),
    "*": (PRODUCT, PRODUCT, POWER),
    "/": (PRODUCT, PRODUCT, POWER),
    "^": (POWER, ATOM, ATOM),
}
RELATIONS = ("<=", ">=", "=")


class Constraint:
    """A relation between two expressions, made by `<=`, `>=` or `==`. Give it to `ModelBuilder.constraint`."""

    __slots__ = ("_rule",)

    def __init__(self, rule: Expression) -> None:
        self._rule = rule

    def __str__(self) -> str:
        return str(self._rule)

    def __repr__(self) -> str:
        return f"<Constraint {self}>"

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a constraint is neither true nor false. Write `a <= x <= b` as two constraints, "
            "and use `riskbound.maximum` in place of Python's `max`"
        )


def wrap(value: Any) -> Expression:
    """An expression as it is, or one for a number."""
    if isinstance(value, Expression):
        return value
    if not isinstance(value, float | int | numbers.Real) or math.isnan(value):
        raise InputError(f"expected a number or an expression, but found {value!r}")
    return Expression(ATOM if float(value) >= 0 else PRODUCT, repr(float(value)))


def call(function: str, *arguments: Any) -> Expression:
    parts = [part for argument in arguments for part in (", ", wrap(argument))]
    return Expression(ATOM, f"{function}(", *parts[1:], ")")


def total(terms: Any) -> Expression:
    parts = [part for term in terms for part in (" + ", wrap(term))]
    return Expression(SUM, *parts[1:]) if parts else wrap(0)
