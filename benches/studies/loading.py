"""Times how long models of growing size take to load: plants in zones, over 24 load blocks."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCKS = 24
MODEL = f"""stages = 1
[sets]
plant = {{ table = "plants.csv", key = "plant" }}
zone = {{ of = "p.zone for p in plant" }}
block = {BLOCKS}
[controls]
made = {{ for = "p in plant, b in block", min = 0, max = "p.max", cost = "p.cost" }}
[constraints]
supply = {{ for = "z in zone, b in block", rule = "sum(made[p, b] for p in plant if p.zone == z) >= 10 * b" }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "riskbound")
    binary = parser.parse_args().binary
    print("| plants | zones | controls | seconds |\n|---|---|---|---|")
    for plants in (2000, 8000, 32000):
        with tempfile.TemporaryDirectory() as folder:
            rows = "".join(f"P{k},Z{k // 10},{50 + k % 37},{10 + k % 91}\n" for k in range(plants))
            Path(folder, "plants.csv").write_text("plant,zone,max,cost\n" + rows)
            Path(folder, "model.toml").write_text(MODEL)
            started = time.perf_counter()
            subprocess.run([binary, "check", Path(folder, "model.toml")], capture_output=True, check=True)
            print(f"| {plants} | {plants // 10} | {plants * BLOCKS} | {time.perf_counter() - started:.2f} |")


if __name__ == "__main__":
    main()
