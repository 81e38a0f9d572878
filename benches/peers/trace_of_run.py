"""A run's lower bound over time."""

from dataclasses import dataclass, field

TAIL = 0.05


@dataclass
class Trace:
    points: list[tuple[float, float]] = field(default_factory=list)  # seconds, bound

    @property
    def best(self) -> float:
        return max(bound for _, bound in self.points)

    def time_to(self, target: float) -> float | None:
        return next((seconds for seconds, bound in self.points if bound >= target), None)
