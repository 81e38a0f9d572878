"""How time and memory grow with the products of a generated warehouse. For Linux.

Each product has a store and two shops, and a lead time of one to three weeks. All share a supplier's capacity, and their
demands move together in part.

Usage: warehouse.py [--products N ..] [--iterations I] [--capacity SHARE] [--keep FOLDER]
"""

import argparse
import json
import random
import subprocess
import tempfile
from pathlib import Path

import on_riskbound

OUTCOMES = 50
SHOPS = ("north", "south")
MODEL = """stages = 13

[sets]
product = { table = "products.csv", key = "product" }
shop = ["north", "south"]

[noise]
north = { for = "product", table = "north.csv" }
south = { for = "product", table = "south.csv" }

[expressions.left]
for = "p in product, s in shop"
value = "shelf[p, s] + ship[p, s] - (north[p] if s == 'north' else south[p])"

[states.store]
for = "p in product"
initial = "p.north + p.south"
min = 0
next = "store[p] + lag(order[p], p.lead, p.north + p.south) - sum(ship[p, s] for s in shop)"

[states.shelf]
for = "p in product, s in shop"
initial = "1.3 * (p.north if s == 'north' else p.south)"
next = "left[p, s]"

[controls]
order = { for = "p in product", min = 0, max = "4 * (p.north + p.south)" }
ship = { for = "product, shop", min = 0 }

[constraints]
capacity = "sum(order) <= CAPACITY"

[cost]
stage = [
  "sum(0.02 * p.value * store[p] for p in product)",
  "sum(p.value * max(0.04 * left[p, s], -0.76 * left[p, s]) for p in product, s in shop)",
]
"""


def write_model(folder: Path, products: int, capacity: float) -> Path:
    """`capacity` is a multiple of the mean demand."""
    folder.mkdir(parents=True, exist_ok=True)
    dice = random.Random(1)
    names = [f"P{number + 1}" for number in range(products)]
    means = {shop: [dice.randint(10, 40) for _ in names] for shop in SHOPS}
    rows = [
        f"{name},{means['north'][k]},{means['south'][k]},{1 + k % 3},{dice.uniform(2, 9):.1f}\n"
        for k, name in enumerate(names)
    ]
    (folder / "products.csv").write_text("product,north,south,lead,value\n" + "".join(rows))
    common = [dice.lognormvariate(0, 0.1) for _ in range(OUTCOMES)]
    total = 0.0
    for shop in SHOPS:
        demands = [[round(mean * week * dice.lognormvariate(0, 0.25), 1) for mean in means[shop]] for week in common]
        total += sum(map(sum, demands)) / OUTCOMES
        lines = [",".join(names), *(",".join(map(str, week)) for week in demands)]
        (folder / f"{shop}.csv").write_text("\n".join(lines) + "\n")
    (folder / "model.toml").write_text(MODEL.replace("CAPACITY", f"{capacity * total:.0f}"))
    return folder / "model.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, nargs="+", default=[20, 50, 200])
    parser.add_argument("--iterations", type=int, default=12)
    parser.add_argument("--capacity", type=float, default=1.05, help="as a multiple of the mean demand")
    parser.add_argument("--keep", type=Path, help="only write the models, into this folder")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    if given.keep:
        for products in given.products:
            print(write_model(given.keep / f"warehouse-{products}", products, given.capacity))
        return
    binary = on_riskbound.programs(given).riskbound
    print("| products | seconds | for each product, ms | MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for products in given.products:
            model = write_model(Path(folder), products, given.capacity)
            flags = f"solve {model} --json --iterations {given.iterations} --bound none".split()
            timed: list[str | Path] = ["/usr/bin/time", "-f", "%M", binary, *flags]
            done = subprocess.run(timed, capture_output=True, check=True, text=True)
            seconds, kilobytes = json.loads(done.stdout)["seconds"]["training"], int(done.stderr.split()[-1])
            print(f"| {products} | {seconds:.1f} | {1000 * seconds / products:.0f} | {kilobytes / 1000:.0f} |")


if __name__ == "__main__":
    main()
