"""Times a model with no uncertainty against HiGHS, which gets all its stages as one LP.

Our time runs from reading the files to both bounds. HiGHS's is its solve alone, with its own presolve.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import highspy
import numpy as np
import on_highs
import on_riskbound
import policy_graph
from policy_graph import Graph
from scipy import sparse

AGREEMENT = 1e-8


def whole_program(graph: Graph) -> highspy.Highs:
    """The incoming states of a stage are the first columns of the stage before."""
    states, blocks = len(graph.initial), []
    costs, bounds, ranges, constant = [np.zeros(states)], [np.column_stack([graph.initial] * 2)], [], 0.0
    successors, discount = graph.first, 1.0
    while successors:
        ((name, factor),) = successors.items()
        node, discount = graph.nodes[name], discount * factor
        (noise,) = node.noise
        before = sparse.hstack(
            [node.given_matrix[:, :states], sparse.csr_array((len(node.ranges), len(costs[-1]) - states))]
        )
        blocks.append((before, node.matrix))
        costs[-1][:states] += discount * node.given_cost[:states]
        constant += discount * (node.constant + node.given_cost[states:] @ noise)
        costs.append(discount * node.cost)
        bounds.append(node.bounds)
        ranges.append(node.ranges - (node.given_matrix[:, states:] @ noise)[:, None])
        successors = node.successors
    rows = [[None] * t + list(pair) + [None] * (len(blocks) - t - 1) for t, pair in enumerate(blocks)]
    lp = on_highs.program(
        np.concatenate(costs), np.vstack(bounds), sparse.block_array(rows, format="csr"), np.vstack(ranges)
    )
    lp.changeObjectiveOffset(constant)
    return lp


def on_highs_once(graph: Graph) -> tuple[float, float]:
    lp = whole_program(graph)
    started = time.perf_counter()
    lp.run()
    return time.perf_counter() - started, lp.getObjectiveValue()


def on_riskbound_once(riskbound: Path, model: Path) -> tuple[float, list[float]]:
    started = time.perf_counter()
    done = subprocess.run([riskbound, "solve", model, "--json", "--threads", "1"], capture_output=True, check=True)
    seconds, result = time.perf_counter() - started, json.loads(done.stdout)
    return seconds, [result["lower_bound"], result["upper_bound"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--repeats", type=int, default=7, help="the two take turns, and each counts its fastest")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    riskbound = on_riskbound.programs(given).riskbound
    print("| model | value | riskbound, ms | HiGHS, ms | ours over its |\n" + "|---" * 5 + "|")
    for model in given.models:
        graph = policy_graph.read(riskbound, model)
        turns = [(on_riskbound_once(riskbound, model), on_highs_once(graph)) for _ in range(given.repeats)]
        (ours, bounds), (theirs, value) = min(turn[0] for turn in turns), min(turn[1] for turn in turns)
        if any(abs(bound - value) > AGREEMENT * abs(value) for bound in bounds):
            raise SystemExit(f"{model}: HiGHS has {value}, and our bounds are {bounds}")
        print(f"| {model.name} | {value:.10g} | {1000 * ours:.0f} | {1000 * theirs:.0f} | {ours / theirs:.1f} |")


if __name__ == "__main__":
    main()
