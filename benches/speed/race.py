"""Races riskbound on any linear models, on one thread: against an earlier release, and against textbook SDDP on HiGHS.

Each argument is one system: a model file, or several spellings of it joined by commas. Our times include reading the model.
"""

import argparse
from pathlib import Path

import on_highs
import on_riskbound
import policy_graph
from on_riskbound import Programs
from trace_of_run import Measure, Trace

NEAR = 0.99


def name(model: Path) -> str:
    return f"{model.parent.name}/{model.name}"


def cells(own: Trace, peer: Trace, target: float) -> str:
    """Its seconds, ours, and the ratio. That is a lower limit if the peer never reached the target."""
    ours, theirs = own.reach(target), peer.reach(target)
    seconds, over = (theirs or peer.points[-1]).seconds, "" if theirs else "over "
    if not ours:
        return f"{over}{seconds:.1f} | over {own.points[-1].seconds:.1f} | not reached"
    return f"{over}{seconds:.1f} | {ours.seconds:.1f} | {over}{seconds / ours.seconds:.1f}"


def race(programs: Programs, spellings: list[Path], measure: Measure, given: argparse.Namespace, best: float) -> None:
    """With no `best` bound known, that is the best of this run."""
    peers: dict[Path, list[tuple[str, Trace]]] = {model: [] for model in spellings}
    earlier = Trace()
    if given.earlier:
        tried = spellings[-1:] if given.last_spelling else spellings
        runs = [on_riskbound.train(given.earlier, model, measure, given.seconds) for model in tried]
        earlier = max(runs, key=lambda run: run.best)
    enough = max(earlier.best, NEAR * best) if best or not given.highs else float("inf")
    own = {model: on_riskbound.train(programs.trace, model, measure, given.seconds, enough) for model in spellings}
    for model in spellings if given.highs else []:
        graph = policy_graph.read(programs.riskbound, model)
        peers[model].append(("HiGHS", on_highs.train(graph, measure, given.highs, NEAR * best or float("inf"))[0]))
    best = best or max(trace.best for trace in [*own.values(), *(peer[1] for each in peers.values() for peer in each)])
    for model in spellings:
        rows = [("earlier release", earlier, earlier.best)] if given.earlier else []
        for peer, trace, target in rows + [(peer, trace, NEAR * best) for peer, trace in peers[model]]:
            start = f"| {name(model)} | {measure} | {peer} | {trace.best:.5g} | {target:.5g}"
            print(start, "|", cells(own[model], trace, target), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="+")
    parser.add_argument("--aversion", type=float, nargs="+", default=[0.0, 0.5], help="weights of the AV@R")
    parser.add_argument("--tail", type=float, default=0.1, help="the tail probability of the AV@R")
    parser.add_argument("--earlier", type=Path, help="the example `trace` of an earlier release")
    parser.add_argument("--last-spelling", action="store_true", help="run it only on that, if that suits it best")
    parser.add_argument("--seconds", type=float, default=120, help="the time of that release, and the most of ours")
    parser.add_argument("--highs", type=float, default=120, help="the most time inside HiGHS, or 0 to leave it out")
    parser.add_argument("--best", type=float, nargs="+", default=[], help="the best known bound for each race in turn")
    on_riskbound.add_option(parser)
    given = parser.parse_args()
    programs, known = on_riskbound.programs(given), iter(given.best)
    print("| model | risk | peer | its bound | target | its seconds | ours | ratio |\n" + "|---" * 8 + "|")
    for system in given.systems:
        for aversion in given.aversion:
            spellings = [Path(model) for model in system.split(",")]
            race(programs, spellings, Measure(aversion, given.tail), given, next(known, 0.0))


if __name__ == "__main__":
    main()
