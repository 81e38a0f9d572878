"""Sets `compare --vary` against one cold solve and one simulation for each value, in time and in sharpness."""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("name")
    parser.add_argument("values", help="such as 1,2,3")
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "riskbound")
    given = parser.parse_args()

    def run(*words: str) -> tuple[Any, float]:
        started = time.perf_counter()
        done = subprocess.run([given.binary, *words, "--json"], capture_output=True, check=True)
        return json.loads(done.stdout), time.perf_counter() - started

    together, warm = run("compare", given.model, "--vary", f"{given.name}={given.values}")
    cold, errors, gaps = 0.0, [], []
    with tempfile.TemporaryDirectory() as folder:
        policy = str(Path(folder, "policy"))
        for seed, value in enumerate(given.values.split(",")):
            solved, seconds = run("solve", given.model, "--set", f"{given.name}={value}", "--save", policy)
            cold += seconds
            gaps.append(solved["gap_percent"] or 0.0)
            errors.append(run("simulate", policy, "--paths", "2000", "--seed", str(seed))[0]["standard_error"])
    paired = [own["simulate"]["difference"]["standard_error"] for own in together["policies"][1:]]
    sharper = [math.hypot(errors[0], apart) / same for apart, same in zip(errors[1:], paired, strict=True) if same > 0]
    warm_gap = statistics.median(own["solve"]["gap_percent"] or 0.0 for own in together["policies"])
    print(f"{warm:.1f} s, against {cold:.1f} s for the cold solves alone: {warm / cold:.2f}")
    print(f"median gap {warm_gap:.3f}%, against {statistics.median(gaps):.3f}%")
    print(f"differences are {min(sharper):.1f} to {max(sharper):.1f} times as sharp")


if __name__ == "__main__":
    main()
