"""Times riskbound, cobre and textbook SDDP on HiGHS to the same lower bound, in one run, on one thread each.

The target is 1% below the best bound that any of them reaches. A peer that does not get there in its time is timed
to its own best bound instead, and the row says so.
"""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import on_cobre
import on_highs
from cascade import Cascade, generate, write_model
from trace_of_run import TAIL, Trace

BINARY = Path(__file__).resolve().parents[2] / "target" / "release" / "examples" / "trace"
SIZES = {4: (120, 100, 1), 40: (12, 20, 4), 150: (12, 20, 8)}  # stages, outcomes and load blocks, by reservoirs
AGREEMENT = 1e-5


def on_riskbound(case: Cascade, aversion: float, seconds: float, folder: Path) -> Trace:
    risk = f"{1 - aversion}*mean + {aversion}*avar({TAIL})"
    done = subprocess.run(
        [BINARY, write_model(case, folder), risk, str(seconds)], capture_output=True, check=True, text=True
    )
    return Trace([(float(time), float(bound)) for time, bound in map(str.split, done.stdout.splitlines())])


def race(case: Cascade, aversion: float, seconds: float, own_seconds: float) -> tuple[Trace, dict[str, Trace]]:
    with tempfile.TemporaryDirectory() as folder:
        own = on_riskbound(case, aversion, own_seconds, Path(folder) / "riskbound")
        cobre = on_cobre.train(case, aversion, seconds, 1, Path(folder) / "cobre")
    inside, whole = on_highs.train(case, aversion, seconds)
    return own, {"cobre": cobre, "HiGHS, time inside it": inside, "HiGHS, with Python": whole}


def check_agreement() -> None:
    """On a case that is small enough for all three to converge, they must reach the same value."""
    for aversion in (0.0, 0.5):
        own, peers = race(replace(generate(4, 3, 6, 2), initial=np.zeros(4)), aversion, 2, 1)
        print(
            f"agreement at aversion {aversion}: {own.best:.8g},",
            ", ".join(f"{peer.best:.8g}" for peer in peers.values()),
        )
        if any(abs(peer.best - own.best) > AGREEMENT * own.best for peer in peers.values()):
            raise SystemExit("the solvers do not agree, so their times cannot be compared")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reservoirs", type=int, nargs="*", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--aversion", type=float, nargs="+", default=[0.0, 0.5], help="weights of the AV@R")
    parser.add_argument("--seconds", type=float, default=300, help="the time of each peer on each case")
    parser.add_argument("--built", action="store_true", help="skip the build")
    given = parser.parse_args()
    if not given.built:
        subprocess.run(["cargo", "build", "--release", "--example", "trace"], cwd=BINARY.parents[3], check=True)
    check_agreement()
    print("| reservoirs | weight of AV@R | peer | target, of the best bound | peer, s | riskbound, s | ratio |")
    print("|---|---|---|---|---|---|---|")
    for reservoirs in given.reservoirs:
        for aversion in given.aversion:
            own_seconds = given.seconds / (4 if reservoirs == 4 else 1)
            own, peers = race(generate(reservoirs, *SIZES[reservoirs]), aversion, given.seconds, own_seconds)
            best = max(trace.best for trace in [own, *peers.values()])
            for name, peer in peers.items():
                target = min(0.99 * best, peer.best, own.best)
                theirs, ours = peer.time_to(target) or 0.0, own.time_to(target) or float("inf")
                cells = [
                    reservoirs,
                    aversion,
                    name,
                    f"{target / best:.1%}",
                    f"{theirs:.1f}",
                    f"{ours:.2f}",
                    f"{theirs / ours:.1f}",
                ]
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
