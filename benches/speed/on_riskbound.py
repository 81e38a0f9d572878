"""Builds riskbound's programs, and runs its training on one thread."""

import argparse
import subprocess
from pathlib import Path
from typing import NamedTuple

from trace_of_run import Measure, Point, Trace

ROOT = Path(__file__).resolve().parents[2]


class Programs(NamedTuple):
    riskbound: Path
    trace: Path
    node_programs: Path


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--built", type=Path, help="a folder like target/release, with everything already built")


def programs(given: argparse.Namespace) -> Programs:
    if not given.built:
        targets = ["--bin", "riskbound", "--example", "trace", "--example", "node_programs"]
        subprocess.run(["cargo", "build", "--release", "--features", "internals", *targets], cwd=ROOT, check=True)
    folder = given.built or ROOT / "target" / "release"
    return Programs(folder / "riskbound", folder / "examples" / "trace", folder / "examples" / "node_programs")


def train(program: Path, model: Path, measure: Measure, seconds: float, enough: float = float("inf")) -> Trace:
    """Runs the example `trace`, until the time is up or the bound is `enough`."""
    trace = Trace()
    with subprocess.Popen([program, model, str(measure), str(seconds)], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        for elapsed, iterations, bound in map(str.split, process.stdout):
            trace.points.append(Point(float(elapsed), int(iterations), float(bound)))
            if float(bound) >= enough:
                process.terminate()
                return trace
    if process.returncode:
        raise SystemExit(f"{program} failed on {model}")
    return trace
