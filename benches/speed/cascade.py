"""A seeded generator of hydro cascades, and its riskbound model file.

Each reservoir feeds its own bus. The buses form a ring, and the reservoirs form rivers of up to four.
Inflows are seen before the month's decision. Water is in m3/s over a month, and power in MW.

Usage: cascade.py FOLDER [--reservoirs R] [--stages T] [--outcomes N] [--blocks B] [--seed S]
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
HOURS = 720.0
DEFICIT_COST = 3000.0
SPILL_COST = 0.001
LINE_COST = 0.01


@dataclass(frozen=True)
class Cascade:
    downstream: list[int | None]
    capacity: Array
    initial: Array
    turbine: Array
    productivity: Array
    line: Array  # from each bus to the next, either way
    thermal_size: Array  # bus, plant
    thermal_cost: Array
    load: Array  # stage, bus
    shape: Array  # each block's factor on the load
    inflow: Array  # stage, outcome, reservoir

    @property
    def reservoirs(self) -> int:
        return len(self.downstream)

    @property
    def stages(self) -> int:
        return len(self.load)

    @property
    def blocks(self) -> int:
        return len(self.shape)

    def upstream(self, reservoir: int) -> list[int]:
        return [other for other, below in enumerate(self.downstream) if below == reservoir]


def generate(reservoirs: int, stages: int, outcomes: int, blocks: int, seed: int = 1) -> Cascade:
    random = np.random.default_rng(seed)
    river = 4 if reservoirs > 4 else 2
    downstream = [r + 1 if (r + 1) % river and r + 1 < reservoirs else None for r in range(reservoirs)]
    own = random.uniform(100, 400, reservoirs)
    flow = np.array([own[r - r % river : r + 1].sum() for r in range(reservoirs)])
    productivity = random.uniform(0.4, 1.2, reservoirs)
    power = flow * productivity
    capacity = flow * random.uniform(1, 5, reservoirs)
    months = 2 * np.pi * np.arange(stages)[:, None] / 12
    season = 1 + 0.5 * np.sin(months + random.uniform(-0.8, 0.8, reservoirs))
    thermal_size = power[:, None] * random.uniform(0.04, 0.1, (reservoirs, 6))
    thermal_cost = np.array([25, 60, 110, 200, 350, 600]) * random.uniform(0.8, 1.2, (reservoirs, 6))
    shocks = 0.8 * random.normal(size=(stages, outcomes, 1)) + 0.6 * random.normal(size=(stages, outcomes, reservoirs))
    return Cascade(
        downstream=downstream,
        capacity=capacity.round(),
        initial=(0.5 * capacity).round(),
        turbine=(1.7 * flow).round(),
        productivity=productivity.round(2),
        line=np.full(reservoirs, (0.3 * power.mean()).round()),
        thermal_size=thermal_size.round(1),
        thermal_cost=thermal_cost.round(1),
        load=(1.15 * power * (1 + 0.05 * np.cos(months))).round(1),
        shape=np.linspace(0.8, 1.2, blocks).round(3) if blocks > 1 else np.ones(1),
        inflow=(own * season[:, None, :] * np.exp(0.35 * shocks - 0.06)).round(1),
    )


def write_model(case: Cascade, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    every, blocks, hours = range(case.reservoirs), range(case.blocks), HOURS / case.blocks
    rows = [[f"load{r}" for r in every], *case.load.tolist()]
    (folder / "load.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    rows = [["stage", *(f"inflow{r}" for r in every)]]
    rows += [[t + 1, *row] for t in range(case.stages) for row in case.inflow[t].tolist()]
    (folder / "inflow.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))

    lines = [f'title = "Cascade of {case.reservoirs} reservoirs"', f"stages = {case.stages}", 'observe = "before"']
    lines += ["[parameters]", 'table = "load.csv"', "[noise]", 'table = "inflow.csv"', "[states]"]
    lines += [f'water{r} = {{ initial = {case.initial[r]}, next = "kept{r}" }}' for r in every]
    lines.append("[controls]")
    for r in every:
        vector = f"size = {case.blocks}, min = 0"
        lines.append(f"kept{r} = {{ min = 0, max = {case.capacity[r]} }}")
        lines.append(f"spill{r} = {{ min = 0, cost = {HOURS * SPILL_COST} }}")
        lines.append(f"turbine{r} = {{ {vector}, max = {case.turbine[r]} }}")
        lines.append(f"deficit{r} = {{ {vector}, cost = {hours * DEFICIT_COST} }}")
        lines += [
            f"{way}{r} = {{ {vector}, max = {case.line[r]}, cost = {hours * LINE_COST} }}" for way in ("on", "back")
        ]
        plants = f"min = 0, max = {case.thermal_size[r].tolist()}, cost = {(hours * case.thermal_cost[r]).tolist()}"
        lines += [f"thermal{r}_{b} = {{ {plants} }}" for b in blocks]
    lines.append("[constraints]")
    for r in every:
        own, *above = [f"spill{k} + sum(turbine{k}) / {case.blocks}" for k in [r, *case.upstream(r)]]
        lines.append(f'river{r} = "kept{r} + {own} = {" + ".join([f"water{r} + inflow{r}", *above])}"')
        before = (r - 1) % case.reservoirs
        for b in blocks:
            at = f"[{b + 1}]"
            trade = f"on{before}{at} - back{before}{at} - on{r}{at} + back{r}{at}"
            made = f"{case.productivity[r]} * turbine{r}{at} + sum(thermal{r}_{b}) + deficit{r}{at}"
            lines.append(f'bus{r}_{b} = "{made} + {trade} = {case.shape[b]} * load{r}"')
    (folder / "cascade.toml").write_text("\n".join(lines) + "\n")
    return folder / "cascade.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Writes a hydro cascade as a riskbound model.")
    parser.add_argument("folder", type=Path)
    for name, default in [("reservoirs", 4), ("stages", 120), ("outcomes", 100), ("blocks", 1), ("seed", 1)]:
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    print(write_model(generate(given.reservoirs, given.stages, given.outcomes, given.blocks, given.seed), given.folder))


if __name__ == "__main__":
    main()
