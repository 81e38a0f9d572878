"""Trains the hydro example on real inflows, with and without their memory, and replays both policies on the history."""

import argparse
import csv
import json
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import mean
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
FITS = {"independent": "fit = 'lognormal'", "with memory": "fit = 'autoregressive', order = 1"}


def write_model(folder: Path, data: Path, fit: str, stages: int) -> Path:
    shutil.copytree(ROOT / "examples" / "models" / "hydro", folder, dirs_exist_ok=True)
    files = [str(data.resolve() / f"hist_{region}.csv") for region in range(4)]
    noise = f"[noise]\nsamples = 30\ninflow = {{ for = 'region', history = {json.dumps(files)}, {fit} }}\n\n"
    model = folder / "hydro.toml"
    text = re.sub(r"\[noise\].*?\n\n", lambda _: noise, model.read_text(), flags=re.DOTALL)
    text = re.sub(r"^(mu|sigma) = .*\n", "", text, flags=re.MULTILINE)
    model.write_text(text.replace("stages = 120", f"stages = {stages}"))
    return model


def replay(table: Path) -> list[str]:
    """The mean cost of a year, the three dearest years, and the mean shortage of a year."""
    years: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    short = 0.0
    with table.open() as file:
        for row in csv.DictReader(file):
            unserved = [cell for name, cell in row.items() if name.startswith("unserved[")]
            if unserved[0]:
                years[int(row["path"][:4]) + (int(row["stage"]) - 1) // 12][row["path"]] += float(row["cost"])
                short += sum(map(float, unserved))
    costs = [cost for paths in years.values() for cost in paths.values()]
    worst = sorted(((mean(paths.values()), year) for year, paths in years.items()), reverse=True)[:3]
    listed = ", ".join(f"{year}: {cost / 1e6:.0f}" for cost, year in worst)
    return [f"{mean(costs) / 1e6:.1f}", listed, f"{short / len(costs):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with hist_0.csv to hist_3.csv")
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "riskbound")
    parser.add_argument("--risk", default="mean")
    parser.add_argument("--stages", type=int, default=60)
    parser.add_argument("--seconds", default="120")
    given = parser.parse_args()

    def run(*words: object) -> Any:
        command = [str(word) for word in (given.binary, *words, "--json")]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    print("| noise | lower bound | gap | mean cost of a year | dearest years | shortage |\n" + "|---" * 6 + "|")
    for name, fit in FITS.items():
        with tempfile.TemporaryDirectory() as folder:
            model = write_model(Path(folder), given.data, fit, given.stages)
            policy, table = Path(folder, "policy"), Path(folder, "replay.csv")
            result = run("solve", model, "--risk", given.risk, "--time-limit", given.seconds, "--save", policy)
            run("simulate", policy, "--history", "--wide", "--out", table)
            gap = "none" if result["gap_percent"] is None else f"{result['gap_percent']:.2f}% (`{result['method']}`)"
            print("|", " | ".join([name, f"{result['lower_bound'] / 1e6:.1f}", gap, *replay(table)]), "|", flush=True)


if __name__ == "__main__":
    main()
