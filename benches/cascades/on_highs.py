"""The baseline: textbook SDDP on HiGHS, warm-started, with one cut a stage and an LP for every outcome.

It samples as riskbound does, from 0.9 times the worst-case weights plus 0.1 times the probabilities. It uses one thread.
"""

import time

import highspy
import numpy as np
from cascade import DEFICIT_COST, HOURS, LINE_COST, SPILL_COST, Array, Cascade
from trace_of_run import TAIL, Trace

MONEY = 1e4  # costs are counted in this unit, which keeps the cuts well scaled
INFINITY = highspy.kHighsInf


class Stage:
    """The columns start with the water kept and the cost-to-go. The rows start with the water balances."""

    def __init__(self, case: Cascade, t: int) -> None:
        self.lp = highspy.Highs()
        for option, value in [("output_flag", False), ("presolve", "off"), ("threads", 1)]:
            self.lp.setOptionValue(option, value)
        self.count, self.seconds = case.reservoirs, 0.0
        every, hours = range(self.count), HOURS / case.blocks
        sides = np.concatenate([np.zeros(self.count), np.outer(case.shape, case.load[t]).ravel()])
        self.lp.addRows(len(sides), sides, sides, 0, np.zeros(len(sides), np.int32), np.zeros(0, np.int32), np.zeros(0))
        for r in every:
            self.column(0, case.capacity[r], {r: 1})
        self.column(MONEY, INFINITY, {})
        for r in every:
            below = case.downstream[r]
            release = {r: 1.0} if below is None else {r: 1.0, below: -1.0}
            self.column(HOURS * SPILL_COST, INFINITY, release)
            for b in range(case.blocks):
                bus, neighbour = (self.count * (b + 1) + k % self.count for k in (r, r + 1))
                share = {row: a / case.blocks for row, a in release.items()}
                self.column(0, case.turbine[r], share | {bus: case.productivity[r]})
                self.column(hours * DEFICIT_COST, INFINITY, {bus: 1})
                for way in (1, -1):
                    self.column(hours * LINE_COST, case.line[r], {bus: -way, neighbour: way})
                for size, cost in zip(case.thermal_size[r], case.thermal_cost[r], strict=True):
                    self.column(hours * cost, size, {bus: 1})

    def column(self, cost: float, most: float, entries: dict[int, float]) -> None:
        rows, values = np.array(list(entries), np.int32), np.array(list(entries.values()), float)
        self.lp.addCol(cost / MONEY, 0, most, len(entries), rows, values)

    def is_solved(self) -> bool:
        """Nearly parallel cuts can keep HiGHS just short of its own tolerances. Such an answer serves."""
        if self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        info = self.lp.getInfo()
        return bool(info.basis_validity and max(info.max_primal_infeasibility, info.max_dual_infeasibility) < 1e-3)

    def solve(self, water: Array) -> tuple[float, Array, Array]:
        """The value, its slope in the water at hand, and the water kept."""
        self.lp.changeRowsBounds(self.count, np.arange(self.count, dtype=np.int32), water, water)
        started = time.perf_counter()
        self.lp.run()
        for presolve in ("off", "on"):  # a warm solve that gives up is repeated from scratch
            if not self.is_solved():
                self.lp.clearSolver()
                self.lp.setOptionValue("presolve", presolve)
                self.lp.run()
                self.lp.setOptionValue("presolve", "off")
        self.seconds += time.perf_counter() - started
        if not self.is_solved():
            raise RuntimeError(f"HiGHS ended with {self.lp.getModelStatus()}")
        found = self.lp.getSolution()
        return (
            self.lp.getObjectiveValue(),
            np.array(found.row_dual[: self.count]),
            np.array(found.col_value[: self.count]),
        )

    def add_cut(self, value: float, slope: Array, point: Array) -> None:
        columns = np.arange(self.count + 1, dtype=np.int32)
        self.lp.addRow(value - slope @ point, INFINITY, self.count + 1, columns, np.append(-slope, 1.0))


def assess(stage: Stage, kept: Array, inflows: Array, aversion: float) -> tuple[float, Array, Array]:
    """The risk of a stage's value over all inflows, its slope, and the worst-case weights."""
    order = np.argsort(inflows.sum(axis=1))  # neighbours in this order make good warm starts
    values, slopes = np.zeros(len(inflows)), np.zeros(inflows.shape)
    for j in order:
        values[j], slopes[j], _ = stage.solve(kept + inflows[j])
    rank = np.argsort(np.argsort(-values))
    tail = np.clip(TAIL * len(values) - rank, 0, 1) / (TAIL * len(values))
    weights = (1 - aversion) / len(values) + aversion * tail
    return float(weights @ values), weights @ slopes, weights


def train(case: Cascade, aversion: float, seconds: float) -> tuple[Trace, Trace]:
    """The bound against the time inside HiGHS, and against the whole time."""
    stages, random = [Stage(case, t) for t in range(case.stages)], np.random.default_rng(1)
    outcomes = case.inflow.shape[1]
    weights = np.full((case.stages, outcomes), 1 / outcomes)
    inside, whole, started = Trace(), Trace(), time.perf_counter()
    while time.perf_counter() - started < seconds:
        path = [case.initial]
        for t, stage in enumerate(stages[:-1]):
            outcome = random.choice(outcomes, p=0.9 * weights[t] + 0.1 / outcomes)
            path.append(stage.solve(path[t] + case.inflow[t, outcome])[2])
        for t in reversed(range(case.stages)):
            value, slope, weights[t] = assess(stages[t], path[t], case.inflow[t], aversion)
            if t > 0:
                stages[t - 1].add_cut(value, slope, path[t])
        inside.add(sum(stage.seconds for stage in stages), MONEY * value)
        whole.add(time.perf_counter() - started, MONEY * value)
    return inside, whole
