"""How time and memory change with threads, stages, outcomes and iterations, on generated cascades or given models. For Linux."""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import on_riskbound
from cascade import generate, write_model

RISK = "0.5*mean + 0.5*avar(0.05)"


class Run(NamedTuple):
    result: dict[str, Any]
    peaks: list[tuple[int, float, float]]  # iterations, seconds, and the most megabytes so far


def solve(binary: Path, model: Path, flags: str) -> Run:
    command = [str(binary), "solve", str(model), "--risk", RISK, "--json", *flags.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout and process.stderr
        peaks = []
        for line in process.stderr:
            progress = re.search(r"([\d.]+) s\] iteration (\d+)", line)
            peak = progress and re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            if progress and peak:
                peaks.append((int(progress[2]), float(progress[1]), int(peak[1]) / 1000))
        return Run(json.load(process.stdout), peaks)


def threads(binary: Path, folder: Path, repeats: int) -> None:
    """The runs alternate, and each side counts its fastest, since a busy host only ever slows a run."""
    small = write_model(generate(4, 120, 100, 1), folder / "small")
    large = write_model(generate(40, 12, 20, 4), folder / "large")
    short = write_model(generate(4, 24, 100, 1), folder / "short")
    solve(binary, short, f"--iterations 1000 --bound none --save {folder / 'policy'}")
    trained = f"--iterations 1000 --resume {folder / 'policy'}"
    jobs = [
        ("training, 4 reservoirs", small, "--iterations 1000 --bound none", "training"),
        ("training, 40 reservoirs", large, "--iterations 200 --bound none", "training"),
        ("`tilted`", short, f"{trained} --bound tilted --paths 4096", "bounds"),
        ("`inner`", short, f"{trained} --bound inner --points 2000", "bounds"),
    ]
    print("| work | one thread, s | two, s | ratio |\n|---|---|---|---|")
    for name, model, flags, part in jobs:
        rounds = [
            [solve(binary, model, f"{flags} --threads {count}").result["seconds"][part] for count in (1, 2)]
            for _ in range(repeats)
        ]
        one, two = map(min, zip(*rounds, strict=True))
        print(f"| {name} | {one:.2f} | {two:.2f} | {one / two:.2f} |", flush=True)


def given_model(binary: Path, model: Path, flags: str, repeats: int) -> str:
    """The row of a model from the command line, with medians. Both counts of threads must give the same digits."""
    runs = [
        [solve(binary, model, f"{flags} --bound none --threads {count}").result for count in (1, 2)]
        for _ in range(repeats)
    ]
    if len({run["lower_bound"] for pair in runs for run in pair}) > 1:
        raise SystemExit(f"{model}: the bound depends on the threads")
    pairs = [[run["seconds"]["training"] for run in pair] for pair in runs]
    one, two = map(median, zip(*pairs, strict=True))
    ratio = median(alone / shared for alone, shared in pairs)
    return f"| training, {model.parent.name}/{model.name} | {one:.2f} | {two:.2f} | {ratio:.2f} |"


def sizes(binary: Path, folder: Path, _: int) -> None:
    print("| stages | outcomes | ms an iteration | MB |\n|---|---|---|---|")
    for stages, outcomes in [(120, 100), (1200, 100), (120, 1000)]:
        model = write_model(generate(4, stages, outcomes, 1), folder / "sized")
        flags = f"solve {model} --json --iterations 500 --bound none --threads 1".split()
        timed: list[str | Path] = ["/usr/bin/time", "-f", "%M", binary, *flags, "--risk", RISK]
        done = subprocess.run(timed, capture_output=True, check=True, text=True)
        seconds, kilobytes = json.loads(done.stdout)["seconds"]["training"], int(done.stderr.split()[-1])
        print(f"| {stages} | {outcomes} | {1000 * seconds / 500:.1f} | {kilobytes / 1000:.0f} |", flush=True)


def iterations(binary: Path, folder: Path, _: int) -> None:
    peaks = solve(
        binary, write_model(generate(4, 24, 100, 1), folder / "long"), "--iterations 120000 --bound none"
    ).peaks
    print("| iterations | ms an iteration since the row before | MB |\n|---|---|---|")
    before = (0, 0.0, 0.0)
    for goal in (10000, 30000, 60000, 90000, 120000):
        peak = min(peaks, key=lambda peak: abs(peak[0] - goal))
        print(f"| {peak[0]} | {1000 * (peak[1] - before[1]) / (peak[0] - before[0]):.1f} | {peak[2]:.0f} |")
        before = peak


def main() -> None:
    parts = {part.__name__: part for part in (threads, sizes, iterations)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--repeats", type=int, default=3, help="of each run on one and on two threads")
    parser.add_argument("--models", type=Path, nargs="+", default=[], help="to train on one and two threads instead")
    parser.add_argument("--iterations", type=int, default=256, help="of each of those models")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    binary = on_riskbound.programs(given).riskbound
    for model in given.models:
        print(given_model(binary, model, f"--iterations {given.iterations}", given.repeats), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for name in [] if given.models else given.parts:
            parts[name](binary, Path(folder), given.repeats)
            print()


if __name__ == "__main__":
    main()
