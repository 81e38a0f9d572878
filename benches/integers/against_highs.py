"""Times riskbound's branch and bound and HiGHS on the same mixed-integer programs of nodes, on one thread each.

The programs come from trained policies for three families of seeded models. Only the time inside HiGHS counts.
"""

import argparse
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import highspy

ROOT = Path(__file__).resolve().parents[2]
AGREEMENT = 1e-5
HEAD = "stages = 4\nobserve = 'before'\n[noise]\nlevel = [0.6, 0.8, 1.0]\n"


def columns(size: int, **ranges: tuple[int, int]) -> str:
    """A set `item`, and a random parameter over it for each range."""
    dice = random.Random(size)
    values = {name: [dice.randint(*limits) for _ in range(size)] for name, limits in ranges.items()}
    lines = [f"{name} = {{ for = 'item', values = {numbers} }}\n" for name, numbers in values.items()]
    return f"{HEAD}[sets]\nitem = {size}\n[parameters]\n{''.join(lines)}"


def commitment(size: int) -> str:
    return f"""{columns(size, most=(50, 150), idle=(100, 900), fuel=(15, 60), start=(200, 2000))}
[states]
was = {{ for = 'i in item', binary = true, initial = 0, next = 'on[i]' }}
[controls]
on = {{ for = 'i in item', binary = true, cost = 'idle[i]' }}
made = {{ for = 'i in item', min = 0, cost = 'fuel[i]' }}
short = {{ min = 0, cost = 500 }}
[constraints]
room = {{ for = 'i in item', rule = '0.4 * most[i] * on[i] <= made[i] <= most[i] * on[i]' }}
meet = 'sum(made) + short = level * {70 * size}'
[cost]
stage = 'sum(start[i] * max(on[i] - was[i], 0) for i in item)'"""


def lots(size: int) -> str:
    return f"""{columns(size, need=(10, 40), setup=(40, 200), hold=(1, 3))}
[states]
stock = {{ for = 'i in item', initial = 15, min = 0, max = 90, next = 'stock[i] + made[i] + lost[i] - level * need[i]' }}
[controls]
on = {{ for = 'i in item', binary = true, cost = 'setup[i]' }}
made = {{ for = 'item', min = 0 }}
lost = {{ for = 'item', min = 0, cost = 12 }}
[constraints]
room = {{ for = 'i in item', rule = 'made[i] <= 3 * need[i] * on[i]' }}
hours = 'sum(made) + 5 * sum(on) <= {24 * size}'
[cost]
stage = 'sum(hold[i] * stock[i] for i in item)'"""


def knapsack(size: int) -> str:
    return f"""{columns(size, gain=(20, 99), price=(20, 99), room=(20, 99))}
[states]
cash = {{ initial = {50 * size}, min = 0, next = 'cash - sum(price[i] * take[i] for i in item)' }}
[controls]
take = {{ for = 'i in item', binary = true, cost = '-gain[i]' }}
[constraints]
space = 'sum(room[i] * take[i] for i in item) <= level * {20 * size}'"""


def on_highs(program: dict[str, Any]) -> tuple[float, float]:
    """The seconds and the optimal value."""

    def limits(pair: list[float | None]) -> tuple[float, float]:
        return -highspy.kHighsInf if pair[0] is None else pair[0], highspy.kHighsInf if pair[1] is None else pair[1]

    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 1e-7)):
        highs.setOptionValue(option, value)
    for cost, bounds in zip(program["cost"], program["bounds"], strict=True):
        highs.addCol(cost, *limits(bounds), 0, [], [])
    for row, ends in zip(program["rows"], program["ranges"], strict=True):
        highs.addRow(*limits(ends), len(row), [term[0] for term in row], [term[1] for term in row])
    for column in program["integers"]:
        highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    started = time.perf_counter()
    highs.run()
    return time.perf_counter() - started, highs.getObjectiveValue()


def compare(programs: list[dict[str, Any]]) -> str:
    """The cells of a row: our milliseconds, HiGHS's, their ratio, and how many searches ended at their limit."""
    ours, theirs, unfinished = sum(program["seconds"] for program in programs), 0.0, 0
    for program in programs:
        seconds, value = on_highs(program)
        room = AGREEMENT * max(abs(value), 1)
        if not program["bound"] - room <= value <= program["value"] + room:
            raise SystemExit(f"HiGHS has {value}, which is not from {program['bound']} to {program['value']}")
        theirs += seconds
        unfinished += program["value"] - program["bound"] > room
    each = 1000 / len(programs)
    return f"{ours * each:.2f} | {theirs * each:.1f} | {theirs / ours:.0f} | {unfinished} of {len(programs)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="the example `node_programs`, if it is already built")
    parser.add_argument("--integers", type=int, nargs="+", default=[6, 20, 50])
    given = parser.parse_args()
    if not given.binary:
        build = ["cargo", "build", "--release", "--features", "internals", "--example", "node_programs"]
        subprocess.run(build, cwd=ROOT, check=True)
    binary = given.binary or ROOT / "target" / "release" / "examples" / "node_programs"
    print("| model | integers | riskbound, ms | HiGHS, ms | ratio | not proved optimal |\n" + "|---" * 6 + "|")
    for family in (commitment, lots, knapsack):
        for size in given.integers:
            with tempfile.TemporaryDirectory() as folder:
                model = Path(folder) / "model.toml"
                model.write_text(family(size))
                done = subprocess.run([binary, model, "24", "30"], stdout=subprocess.PIPE, check=True)
            print(f"| {family.__name__} | {size} | {compare(json.loads(done.stdout))} |", flush=True)


if __name__ == "__main__":
    main()
