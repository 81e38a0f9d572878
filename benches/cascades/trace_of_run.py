"""A run's lower bound over time."""

from dataclasses import dataclass, field
from typing import NamedTuple

TAIL = 0.05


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
        return max(point.bound for point in self.points)

    def reach(self, target: float) -> Point | None:
        return next((point for point in self.points if point.bound >= target), None)
