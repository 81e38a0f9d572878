"""Times a generated two-stage problem with a large second stage against HiGHS, which gets its whole tree as one LP.

Plants, stores and lines are built in some zones on a ring. Then the loads are seen, and the system runs for some hours.
Our time runs from reading the files to the gap. HiGHS's is its solve alone, with its own presolve.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import highspy
import numpy as np
import on_highs
import on_riskbound
from cascade import Array
from scipy import sparse

KINDS = ("wind", "gas", "store", "line")
# HiGHS gets this many times our time, and these seconds besides.
PATIENCE, GRACE = 3, 30
AGREEMENT = 1e-7


@dataclass
class Problem:
    """All columns are at least 0, and every row is `>= side`. The columns of the first stage come first."""

    costs: dict[str, float] = field(default_factory=dict)
    rows: dict[str, dict[str, float]] = field(default_factory=dict)
    sides: dict[str, Array] = field(default_factory=dict)
    first: int = 0


def generate(zones: int, hours: int, outcomes: int) -> Problem:
    random, own = np.random.default_rng(1), Problem()
    for zone in range(zones):
        for kind, cost in zip(KINDS, (14, 12, 2, 2), strict=True):
            own.costs[f"{kind}{zone}"] = cost * hours * random.uniform(0.8, 1.2)
    own.first, weather = len(own.costs), random.normal(size=(outcomes, 1))
    for zone in range(zones):
        size, phase = random.uniform(50, 150), random.uniform(0, 2 * np.pi)
        loads = size * (1 + 0.1 * weather + 0.1 * random.normal(size=(outcomes, hours)))
        for hour in range(hours):
            at, before, west = f"{zone}_{hour}", f"{zone}_{(hour - 1) % hours}", f"{(zone - 1) % zones}_{hour}"
            prices = {"burn": random.uniform(50, 70), "shed": 900.0, "fill": 0.1, "draw": 0.1, "held": 0.0}
            own.costs |= {name + at: price for name, price in (prices | {"east": 0.5, "west": 0.5}).items()}
            blowing = 0.4 + 0.35 * np.sin(phase + hour / 3)
            own.rows["load" + at] = {f"wind{zone}": blowing, "burn" + at: 1, "shed" + at: 1, "draw" + at: 1}
            own.rows["load" + at] |= {"fill" + at: -1, "east" + at: -1, "west" + at: 0.97}
            own.rows["load" + at] |= {"east" + west: 0.97, "west" + west: -1}
            own.sides["load" + at] = loads[:, hour] * (1 + 0.3 * np.sin(2 * np.pi * hour / 24))
            own.rows["plant" + at] = {f"gas{zone}": 1, "burn" + at: -1}
            own.rows["room" + at] = {f"store{zone}": 1, "held" + at: -1}
            own.rows["wire" + at] = {f"line{zone}": 1, "east" + at: -1, "west" + at: -1}
            own.rows["level" + at] = {"held" + before: 1, "fill" + at: 0.9, "draw" + at: -1, "held" + at: -1}
    return own


def write_smps(own: Problem, outcomes: int, folder: Path) -> Path:
    columns: dict[str, list[str]] = defaultdict(list)
    for row, terms in own.rows.items():
        for column, a in terms.items():
            columns[column].append(f" {column} {row} {float(a)!r}")
    entries = [line for name, cost in own.costs.items() for line in (f" {name} cost {cost!r}", *columns[name])]
    core = ["NAME grid", "ROWS", " N cost", *(f" G {row}" for row in own.rows), "COLUMNS", *entries, "RHS"]
    core += [f" side {row} 1" for row in own.sides]
    names = list(own.costs)
    periods = ["TIME grid", "PERIODS", f" {names[0]} cost build", f" {names[own.first]} {next(iter(own.rows))} run"]
    blocks = ["STOCH grid", "BLOCKS DISCRETE"]
    for outcome in range(outcomes):
        blocks.append(f" BL loads run {1 / outcomes!r}")
        blocks += [f" side {row} {float(values[outcome])!r}" for row, values in own.sides.items()]
    for ending, lines in (("cor", core), ("tim", periods), ("sto", blocks)):
        (folder / f"grid.{ending}").write_text("\n".join([*lines, "ENDATA\n"]))
    return folder / "grid.sto"


def on_highs_once(own: Problem, outcomes: int, seconds: float) -> tuple[float, float | None]:
    """The time, and the value unless the time ran out."""
    place = {name: index for index, name in enumerate(own.costs)}
    matrix = sparse.lil_array((len(own.rows), len(place)))
    for row, terms in enumerate(own.rows.values()):
        for column, a in terms.items():
            matrix[row, place[column]] = a
    built, run = matrix[:, : own.first], matrix[:, own.first :]
    whole = sparse.hstack([sparse.vstack([built] * outcomes), sparse.block_diag([run] * outcomes)], format="csr")
    costs = np.array(list(own.costs.values()))
    costs = np.concatenate([costs[: own.first], np.tile(costs[own.first :] / outcomes, outcomes)])
    sides = np.array([own.sides.get(row, np.zeros(outcomes)) for row in own.rows]).T.ravel()
    ranges = np.column_stack([sides, np.full(len(sides), np.inf)])
    lp = on_highs.program(costs, np.tile([0, np.inf], (len(costs), 1)), whole, ranges)
    lp.setOptionValue("time_limit", seconds)
    started = time.perf_counter()
    lp.run()
    is_optimal = lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return time.perf_counter() - started, lp.getObjectiveValue() if is_optimal else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=8)
    parser.add_argument("--hours", type=int, default=48)
    parser.add_argument("--outcomes", type=int, default=50)
    parser.add_argument("--gap", default="0.01", help="in percent")
    parser.add_argument("--keep", type=Path, help="a folder for the files")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    own = generate(given.zones, given.hours, given.outcomes)
    with tempfile.TemporaryDirectory() as folder:
        model = write_smps(own, given.outcomes, given.keep or Path(folder))
        riskbound = on_riskbound.programs(given).riskbound
        command = [str(riskbound), "solve", str(model), "--json", "--gap", given.gap, "--threads", "1"]
        started = time.perf_counter()
        result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        ours, lower, upper = time.perf_counter() - started, result["lower_bound"], result["upper_bound"]
    print(f"{own.first} states and {len(own.rows)} rows. We have {lower:.9g} to {upper:.9g} after {ours:.1f} s.")
    theirs, value = on_highs_once(own, given.outcomes, PATIENCE * ours + GRACE)
    print(f"HiGHS has {value or 'no answer'} after {theirs:.1f} s, which is {theirs / ours:.1f} times as long.")
    if value is not None and not lower * (1 - AGREEMENT) <= value <= upper * (1 + AGREEMENT):
        raise SystemExit("the bounds do not hold its value")


if __name__ == "__main__":
    main()
