"""Gives riskbound and HiGHS the same sequence of stage LPs, from trained policies of any linear models.

The sequence is what the middle stage meets on sampled paths, with all its cuts. HiGHS starts each LP from the basis of
the one before, and its first solve is not counted. The script stops if the values disagree.
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import on_highs
import on_riskbound
from cascade import Array
from race import name
from scipy import sparse

AGREEMENT = 1e-5


def limits(pairs: list[list[float | None]]) -> Array:
    return np.array([[-np.inf if low is None else low, np.inf if high is None else high] for low, high in pairs])


def on_highs_in_turn(programs: list[dict[str, Any]]) -> list[float]:
    """The seconds of each solve. Money is counted in a unit that keeps the cuts, which come last, well scaled."""
    first, seconds = programs[0], []
    cost, top, own = np.array(first["cost"]), first["cost_to_go"], len(first["rows"]) - first["cuts"]
    money = on_highs.unit_of_money(np.delete(cost, top))
    row_units = np.where(np.arange(len(first["rows"])) < own, 1, money)
    entries = [(i, j, a / row_units[i] if j != top else a) for i, row in enumerate(first["rows"]) for j, a in row]
    rows, columns, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (rows, columns)), (len(row_units), len(cost)))
    column_units = np.where(np.arange(len(cost)) == top, money, 1)
    bounds, ranges = limits(first["bounds"]) / column_units[:, None], limits(first["ranges"]) / row_units[:, None]
    lp = on_highs.program(cost * column_units / money, bounds, matrix, ranges)
    lp.setOptionValue("presolve", "off")
    for program in programs:
        bounds, ranges = limits(program["bounds"]) / column_units[:, None], limits(program["ranges"][:own])
        lp.changeColsBounds(len(cost), np.arange(len(cost), dtype=np.int32), bounds[:, 0].copy(), bounds[:, 1].copy())
        lp.changeRowsBounds(own, np.arange(own, dtype=np.int32), ranges[:, 0].copy(), ranges[:, 1].copy())
        seconds.append(on_highs.solve_warm(lp))
        value = money * lp.getObjectiveValue()
        if abs(value - program["value"]) > AGREEMENT * max(abs(value), money):
            raise SystemExit(f"HiGHS has {value}, and we have {program['value']}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--risk", default="mean")
    parser.add_argument("--iterations", default="128", help="of training, before the sequence is drawn")
    parser.add_argument("--count", default="200", help="the length of the sequence")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    exporter = on_riskbound.programs(given).node_programs
    print("| model | rows | cuts | riskbound, µs | HiGHS, µs | ratio |\n" + "|---" * 6 + "|")
    for model in given.models:
        command = [exporter, model, given.iterations, given.count, given.risk]
        programs = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        ours, theirs = np.mean([each["seconds"] for each in programs[1:]]), np.mean(on_highs_in_turn(programs)[1:])
        sizes = f"{len(programs[0]['rows']) - programs[0]['cuts']} | {programs[0]['cuts']}"
        print(f"| {name(model)} | {sizes} | {1e6 * ours:.0f} | {1e6 * theirs:.0f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
