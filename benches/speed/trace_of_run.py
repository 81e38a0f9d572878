"""A run's risk measure, and its lower bound over time."""

from dataclasses import dataclass, field
from typing import NamedTuple

TAIL = 0.05  # of the AV@R on the generated cascades


class Measure(NamedTuple):
    """A mix of the mean and an AV@R, which has the weight `aversion`."""

    aversion: float
    tail: float

    def __str__(self) -> str:
        return f"{1 - self.aversion}*mean + {self.aversion}*avar({self.tail})" if self.aversion else "mean"


class Point(NamedTuple):
    seconds: float
    iterations: int
    bound: float


@dataclass
class Trace:
    points: list[Point] = field(default_factory=list)

    def add(self, seconds: float, bound: float) -> None:
        """Records one more iteration."""
        self.points.append(Point(seconds, len(self.points) + 1, bound))

    @property
    def best(self) -> float:
        return max((point.bound for point in self.points), default=float("-inf"))

    def reach(self, target: float) -> Point | None:
        return next((point for point in self.points if point.bound >= target), None)
