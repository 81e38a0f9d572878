"""A risk measure of your own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence


class RiskMeasure(ABC):
    """R(Z) = the least mean of `psi(Z, theta)` over theta. Give an instance to `Model.with_risk`.

    `psi` must be convex, and must not fall as the cost `z` rises. The measure must give a sure cost back, and move with
    a constant that is added to all costs. That is tested on samples.
    """

    @abstractmethod
    def domain(self) -> Sequence[tuple[float, float]]:
        """The least and the greatest value of each part of theta. Either may be infinite."""

    @abstractmethod
    def psi(self, z: float, theta: list[float]) -> float:
        """The generating function."""

    @abstractmethod
    def subgradient(self, z: float, theta: list[float]) -> tuple[float, Sequence[float]]:
        """The slope of `psi` in `z`, and those in theta."""
