"""Times riskbound, cobre and textbook SDDP on HiGHS to the same lower bound, in one run, on one thread each.

The target is 1% below the best bound that any of them reaches. Where a peer does not get there in its time, its row
gives the least that the ratio can be. A second ratio is for the bound that the peer did reach.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import on_cobre
import on_highs
import on_riskbound
import policy_graph
from cascade import Cascade, generate, write_model
from on_riskbound import Programs
from trace_of_run import TAIL, Measure, Trace

SIZES = {4: (120, 100, 1), 40: (12, 20, 4), 150: (12, 20, 8)}  # stages, outcomes and load blocks, by reservoirs
AGREEMENT = 1e-5


class Times(NamedTuple):
    """In seconds. A peer with none is left out, and without a trial cobre gets its first way to select cuts."""

    own: float
    cobre: float
    highs: float
    trial: float = 0


def race(programs: Programs, case: Cascade, aversion: float, times: Times) -> tuple[Trace, dict[str, Trace]]:
    with tempfile.TemporaryDirectory() as name:
        folder, measure, peers = Path(name), Measure(aversion, TAIL), {}
        model = write_model(case, folder / "riskbound")
        own = on_riskbound.train(programs.trace, model, measure, times.own)
        selection = on_cobre.SELECTIONS[0]
        if times.trial:
            selection = on_cobre.best_selection(case, aversion, times.trial, folder)
        if times.cobre:
            peers[f"cobre, {selection}"] = on_cobre.train(case, aversion, times.cobre, selection, folder / "cobre")
        if times.highs:
            inside, whole = on_highs.train(policy_graph.read(programs.riskbound, model), measure, times.highs)
            peers |= {"HiGHS, time inside it": inside, "HiGHS, with Python": whole}
    return own, peers


def check_agreement(programs: Programs) -> None:
    """On a case that is small enough for all three to converge, they must reach the same value."""
    for aversion in (0.0, 0.5):
        own, peers = race(programs, replace(generate(4, 3, 6, 2), initial=np.zeros(4)), aversion, Times(1, 2, 2))
        print(
            f"agreement at aversion {aversion}: {own.best:.8g},",
            ", ".join(f"{peer.best:.8g}" for peer in peers.values()),
        )
        if any(abs(peer.best - own.best) > AGREEMENT * own.best for peer in peers.values()):
            raise SystemExit("the solvers do not agree, so their times cannot be compared")


def compare(own: Trace, peer: Trace, best: float) -> list[str]:
    """The cells of a row, from the peer's result on."""
    level = min(own.best, peer.best)
    ours, theirs, end = own.reach(level), peer.reach(level), peer.points[-1]
    assert ours and theirs
    cells = [
        f"{peer.best / best:.1%} after {end.seconds:.0f} s",
        f"{theirs.iterations} and {ours.iterations}",
        f"{theirs.seconds / ours.seconds:.1f}",
    ]
    ours, theirs = own.reach(0.99 * best), peer.reach(0.99 * best)
    if not ours:
        return [*cells, "not reached", "below 1"]
    ratio = f"{theirs.seconds / ours.seconds:.1f}" if theirs else f"over {end.seconds / ours.seconds:.1f}"
    return [*cells, f"{ours.seconds:.1f} s", ratio]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reservoirs", type=int, nargs="*", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--aversion", type=float, nargs="+", default=[0.0, 0.5], help="weights of the AV@R")
    parser.add_argument("--seconds", type=float, default=300, help="the time of each peer on each case")
    parser.add_argument("--highs", type=float, help="another time for HiGHS, or 0 to leave it out")
    parser.add_argument("--trial", type=float, default=0, help="the time to try each of cobre's ways to select cuts")
    parser.add_argument("--own-seconds", type=float, default=60, help="the time of riskbound on each case")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    programs = on_riskbound.programs(given)
    times = Times(given.own_seconds, given.seconds, given.seconds if given.highs is None else given.highs, given.trial)
    check_agreement(programs)
    columns = ["reservoirs", "weight of AV@R", "best bound", "peer", "its bound", "iterations to that, its and ours"]
    columns += ["time ratio to that", "riskbound to 99%", "time ratio to 99%"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for reservoirs in given.reservoirs:
        for aversion in given.aversion:
            own, peers = race(programs, generate(reservoirs, *SIZES[reservoirs]), aversion, times)
            best = max(trace.best for trace in [own, *peers.values()])
            for name, peer in peers.items():
                cells = [str(reservoirs), str(aversion), f"{best:.4g}", name, *compare(own, peer, best)]
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
