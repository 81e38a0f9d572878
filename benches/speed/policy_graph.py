"""Reads the StochOptFormat form of a linear model, which `riskbound convert` writes, into arrays."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cascade import Array
from scipy import sparse


@dataclass
class Node:
    """Minimise `cost @ x + given_cost @ given + constant`, with `matrix @ x + given_matrix @ given` in `ranges`.

    `given` is the incoming state followed by the noise. The first columns of `x` are the outgoing state.
    """

    cost: Array
    bounds: Array
    matrix: Any
    ranges: Array
    state_bounds: Array
    given_cost: Array
    given_matrix: Any
    constant: float
    noise: Array
    probabilities: Array
    successors: dict[str, float]


@dataclass
class Graph:
    initial: Array
    first: dict[str, float]
    nodes: dict[str, Node]


def limits(kind: dict[str, Any]) -> tuple[float, float]:
    if kind["type"] not in ("EqualTo", "GreaterThan", "LessThan", "Interval"):
        raise SystemExit(f"the baseline is for linear programs, and cannot take a set {kind['type']}")
    return kind.get("lower", kind.get("value", -np.inf)), kind.get("upper", kind.get("value", np.inf))


def terms(function: dict[str, Any]) -> list[tuple[str, float]]:
    if function["type"] == "Variable":
        return [(function["name"], 1.0)]
    if function["type"] != "ScalarAffineFunction":
        raise SystemExit(f"the baseline is for linear programs, and cannot take a {function['type']}")
    return [(term["variable"], term["coefficient"]) for term in function["terms"]]


def read_node(node: dict[str, Any], subproblem: dict[str, Any], states: list[str]) -> Node:
    program, noises = subproblem["subproblem"], subproblem.get("random_variables", [])
    given = [subproblem["state_variables"][state]["in"] for state in states] + noises
    names = given + [subproblem["state_variables"][state]["out"] for state in states]
    names += [name for name in (variable["name"] for variable in program["variables"]) if name not in set(names)]
    place = {name: index for index, name in enumerate(names)}
    cost, bounds = np.zeros(len(names)), np.tile([-np.inf, np.inf], (len(names), 1))
    if program["objective"]["sense"] != "min":
        raise SystemExit("the baseline is for models that minimise")
    for name, a in terms(program["objective"]["function"]):
        cost[place[name]] += a
    ranges: list[Array] = []
    entries: list[tuple[int, int, float]] = []
    for constraint in program["constraints"]:
        row, ends = terms(constraint["function"]), np.array(limits(constraint["set"]))
        ends -= constraint["function"].get("constant", 0.0)
        if len(row) == 1 and row[0][1] != 0:
            column, (low, high) = place[row[0][0]], sorted(ends / row[0][1])
            bounds[column] = max(bounds[column, 0], low), min(bounds[column, 1], high)
        else:
            entries += [(len(ranges), place[name], a) for name, a in row]
            ranges.append(ends)
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), (len(ranges), len(names)))
    outcomes, first = node.get("realizations") or [{"probability": 1.0, "support": {}}], len(given)
    return Node(
        cost=cost[first:],
        bounds=bounds[first:],
        matrix=matrix[:, first:].tocsr(),
        ranges=np.array(ranges).reshape(-1, 2),
        state_bounds=bounds[: len(states)],
        given_cost=cost[:first],
        given_matrix=matrix[:, :first].tocsr(),
        constant=program["objective"]["function"].get("constant", 0.0),
        noise=np.array([[outcome["support"][name] for name in noises] for outcome in outcomes]),
        probabilities=np.array([outcome["probability"] for outcome in outcomes]),
        successors=node.get("successors", {}),
    )


def read(riskbound: Path, model: Path) -> Graph:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "model.sof.json"
        subprocess.run([riskbound, "convert", model, file], check=True, capture_output=True)
        data = json.loads(file.read_text())
    initial, order = data["root"]["state_variables"], list(data["nodes"])
    nodes = {
        name: read_node(node, data["subproblems"][node["subproblem"]], list(initial))
        for name, node in data["nodes"].items()
    }
    if any(order.index(later) <= order.index(name) for name, node in nodes.items() for later in node.successors):
        raise SystemExit("the baseline is for models with a last stage")
    # A stage cannot change the state that it is given, so the stage before must keep that within its limits.
    for node in nodes.values():
        for later in node.successors:
            own, wanted = node.bounds[: len(initial)], nodes[later].state_bounds
            own[:, 0], own[:, 1] = np.maximum(own[:, 0], wanted[:, 0]), np.minimum(own[:, 1], wanted[:, 1])
    return Graph(np.array(list(initial.values()), float), data["root"]["successors"], nodes)
