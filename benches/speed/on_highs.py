"""The baseline: textbook SDDP on HiGHS, warm-started, with one cut a stage and an LP for every outcome.

It samples as riskbound does, from 0.9 times the worst-case weights plus 0.1 times the probabilities. It uses one thread.
"""

import time
from typing import Any

import highspy
import numpy as np
from cascade import Array
from policy_graph import Graph, Node
from trace_of_run import Measure, Trace

LOWEST_COST = -1e9  # in units of money, under the cost-to-go of a model whose costs may be negative


def program(cost: Array, bounds: Array, matrix: Any, ranges: Array) -> highspy.Highs:
    """A quiet HiGHS on one thread. The matrix is a sparse one of SciPy's, by row."""
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("threads", 1)
    lp.addVars(len(cost), bounds[:, 0].copy(), bounds[:, 1].copy())
    lp.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    lp.addRows(len(ranges), ranges[:, 0].copy(), ranges[:, 1].copy(), matrix.nnz, starts, columns, matrix.data)
    return lp


def is_solved(lp: highspy.Highs) -> bool:
    """Nearly parallel cuts can keep HiGHS just short of its own tolerances. Such an answer serves."""
    if lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return True
    info = lp.getInfo()
    return bool(info.basis_validity and max(info.max_primal_infeasibility, info.max_dual_infeasibility) < 1e-3)


def solve_warm(lp: highspy.Highs) -> float:
    """Returns the seconds. A warm solve that gives up is repeated from scratch."""
    started = time.perf_counter()
    lp.run()
    for presolve in ("off", "on"):
        if not is_solved(lp):
            lp.clearSolver()
            lp.setOptionValue("presolve", presolve)
            lp.run()
            lp.setOptionValue("presolve", "off")
    seconds = time.perf_counter() - started
    if not is_solved(lp):
        raise RuntimeError(f"HiGHS ended with {lp.getModelStatus()}")
    return seconds


class Stage:
    """A node's LP, with one more column for the cost-to-go. That is counted in `money`, which keeps cuts well scaled."""

    def __init__(self, node: Node, states: int, money: float, lowest: float) -> None:
        self.node, self.states, self.money, self.seconds = node, states, money, 0.0
        self.lp = program(node.cost / money, node.bounds, node.matrix, node.ranges)
        self.lp.setOptionValue("presolve", "off")
        self.lp.addCol(1.0, lowest if node.successors else 0.0, highspy.kHighsInf, 0, [], [])
        self.rows = np.flatnonzero(np.diff(node.given_matrix.indptr)).astype(np.int32)
        self.given_matrix, self.ranges = node.given_matrix[self.rows].toarray(), node.ranges[self.rows]
        self.order = np.argsort(node.noise.sum(axis=1))  # neighbours in this order make good warm starts

    def solve(self, state: Array, outcome: int) -> tuple[float, Array, Array]:
        """The value, its slope in the state, and the next state."""
        given = np.concatenate([state, self.node.noise[outcome]])
        shift = self.given_matrix @ given
        self.lp.changeRowsBounds(len(self.rows), self.rows, self.ranges[:, 0] - shift, self.ranges[:, 1] - shift)
        self.seconds += solve_warm(self.lp)
        found = self.lp.getSolution()
        slope = self.node.given_cost / self.money - np.array(found.row_dual)[self.rows] @ self.given_matrix
        value = self.lp.getObjectiveValue() + (self.node.given_cost @ given + self.node.constant) / self.money
        return value, slope[: self.states], np.array(found.col_value[: self.states])

    def add_cut(self, value: float, slope: Array, point: Array) -> None:
        columns = np.append(np.arange(self.states), len(self.node.cost)).astype(np.int32)
        self.lp.addRow(value - slope @ point, highspy.kHighsInf, len(columns), columns, np.append(-slope, 1.0))


class Fork:
    """What can follow a node: each outcome of each successor. Probabilities that sum to less than 1 are a discount."""

    def __init__(self, successors: dict[str, float], stages: dict[str, Stage]) -> None:
        self.outcomes = [(name, int(j)) for name in successors for j in stages[name].order]
        self.discount = sum(successors.values())
        chances = [successors[name] * stages[name].node.probabilities[j] for name, j in self.outcomes]
        self.probabilities = self.weights = np.array(chances) / sum(chances)

    def draw(self, random: np.random.Generator) -> tuple[str, int]:
        return self.outcomes[random.choice(len(self.outcomes), p=0.9 * self.weights + 0.1 * self.probabilities)]

    def assess(self, stages: dict[str, Stage], state: Array, measure: Measure) -> tuple[float, Array]:
        """The risk of the successors' values at a state, and its slope."""
        solved = [stages[name].solve(state, j) for name, j in self.outcomes]
        values, slopes = np.array([each[0] for each in solved]), np.array([each[1] for each in solved])
        order, tail = np.argsort(-values), np.zeros(len(values))
        tail[order] = np.diff(np.minimum(np.cumsum(self.probabilities[order]) / measure.tail, 1), prepend=0)
        self.weights = (1 - measure.aversion) * self.probabilities + measure.aversion * tail
        return self.discount * float(self.weights @ values), self.discount * self.weights @ slopes


def unit_of_money(costs: Array) -> float:
    return float(np.exp(np.log(np.abs(costs[costs != 0])).mean()))


def train(graph: Graph, measure: Measure, seconds: float, enough: float = float("inf")) -> tuple[Trace, Trace]:
    """The bound against the time inside HiGHS, and against the whole time.

    It stops after `seconds` of the first, or when the bound is `enough`.
    """
    nodes = graph.nodes.values()
    money = unit_of_money(np.concatenate([node.cost for node in nodes]))
    may_gain = any(
        node.constant < 0
        or node.given_cost.any()
        or ((node.cost < 0) | ((node.cost > 0) & (node.bounds[:, 0] < 0))).any()
        for node in nodes
    )
    lowest, states = LOWEST_COST if may_gain else 0.0, len(graph.initial)
    stages = {name: Stage(node, states, money, lowest) for name, node in graph.nodes.items()}
    forks = {name: Fork(node.successors, stages) for name, node in graph.nodes.items() if node.successors}
    root, random = Fork(graph.first, stages), np.random.default_rng(1)
    inside, whole, started = Trace(), Trace(), time.perf_counter()
    while not inside.points or (inside.points[-1].seconds < seconds and inside.points[-1].bound < enough):
        path, state, (name, outcome) = [], graph.initial, root.draw(random)
        while name in forks:
            state = stages[name].solve(state, outcome)[2]
            path.append((name, state))
            name, outcome = forks[name].draw(random)
        for name, state in reversed(path):
            stages[name].add_cut(*forks[name].assess(stages, state, measure), state)
        bound = money * root.assess(stages, graph.initial, measure)[0]
        inside.add(sum(stage.seconds for stage in stages.values()), bound)
        whole.add(time.perf_counter() - started, bound)
    return inside, whole
