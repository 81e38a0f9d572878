"""States a cascade as a cobre case, and trains it."""

import json
import time
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import cobre.run
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from cascade import DEFICIT_COST, HOURS, LINE_COST, SPILL_COST, Cascade
from trace_of_run import TAIL, Trace

START = date(2030, 1, 1)
HM3 = HOURS * 0.0036  # in one m3/s over a month
SELECTIONS = ["lml1", "level1", "dynamic", "none"]  # its ways to select cuts
PENALTIES = [
    "evaporation_violation_cost",
    "filling_target_violation_cost",
    "generation_violation_below_cost",
    "outflow_violation_above_cost",
    "outflow_violation_below_cost",
    "storage_violation_below_cost",
    "turbined_violation_below_cost",
    "water_withdrawal_violation_cost",
]


def entity(kind: str, number: int, **fields: Any) -> dict[str, Any]:
    return {"id": number, "name": f"{kind}{number}", "operational_start_date": str(START), **fields}


def hydro(case: Cascade, r: int) -> dict[str, Any]:
    flow, power = case.turbine[r], case.turbine[r] * case.productivity[r]
    limits = {"min_turbined_m3s": 0, "max_turbined_m3s": flow, "min_generation_mw": 0, "max_generation_mw": power}
    return entity(
        "hydro",
        r,
        downstream_id=case.downstream[r],
        reservoir={"min_storage_hm3": 0, "max_storage_hm3": HM3 * case.capacity[r]},
        outflow={"min_outflow_m3s": 0},
        generation={"model": "constant_productivity", **limits},
        unit_groups=[{"id": 0, "name": "all", "bus_id": r, **limits}],
    )


def stage(case: Cascade, t: int, aversion: float) -> dict[str, Any]:
    return {
        "id": t,
        "start_date": str(START + timedelta(hours=HOURS * t)),
        "end_date": str(START + timedelta(hours=HOURS * (t + 1))),
        "blocks": [{"id": b, "name": f"block{b}", "hours": HOURS / case.blocks} for b in range(case.blocks)],
        "num_openings": case.inflow.shape[1],
        "risk_measure": {"cvar": {"alpha": TAIL, "lambda": aversion}} if aversion else "expectation",
    }


def documents(case: Cascade, aversion: float, seconds: float, selection: str) -> dict[str, Any]:
    every, count = range(case.reservoirs), case.thermal_size.shape[1]
    thermals = [
        entity("thermal", r * count + k, bus_id=r, cost_per_mwh=cost, generation={"min_mw": 0, "max_mw": size})
        for r in every
        for k, (size, cost) in enumerate(zip(case.thermal_size[r], case.thermal_cost[r], strict=True))
    ]
    lines = [
        entity(
            "line", r, source_bus_id=r, target_bus_id=(r + 1) % len(every), capacity={"direct_mw": mw, "reverse_mw": mw}
        )
        for r, mw in enumerate(case.line)
    ]
    models = [
        {
            "hydro_id": r,
            "selection_mode": "stage_ranges",
            "stage_ranges": [{"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": rate}],
        }
        for r, rate in enumerate(case.productivity)
    ]
    factors = [{"block_id": b, "factor": factor} for b, factor in enumerate(case.shape)]
    training = {
        "selection": {"method": "sampled", "forward_passes": 1},
        "cut_selection": {"selection": None if selection == "none" else {"method": selection}},
        "stopping_rules": [{"type": "iteration_limit", "limit": 20000}, {"type": "time_limit", "seconds": seconds}],
        "scenario_source": {"seed": 1, "inflow": {"scheme": "in_sample"}, "openings": {"source": "file"}},
    }
    return {
        "config": {"training": training, "modeling": {"inflow_non_negativity": {"method": "none"}}},
        "stages": {
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": 0},
            "stages": [stage(case, t, aversion) for t in range(case.stages)],
        },
        "penalties": {
            "bus": {"deficit_segments": [{"depth_mw": None, "cost": DEFICIT_COST}], "excess_cost": DEFICIT_COST},
            "line": {"exchange_cost": LINE_COST},
            "hydro": {"spillage_cost": SPILL_COST, "turbined_cost": 0, "diversion_cost": 1}
            | dict.fromkeys(PENALTIES, 1e5),
            "non_controllable_source": {"curtailment_cost": 1},
        },
        "initial_conditions": {
            "storage": [{"hydro_id": r, "value_hm3": HM3 * case.initial[r]} for r in every],
            "filling_storage": [],
        },
        "system/buses": {"buses": [entity("bus", r) for r in every]},
        "system/lines": {"lines": lines},
        "system/thermals": {"thermals": thermals},
        "system/hydros": {"hydros": [hydro(case, r) for r in every]},
        "system/hydro_production_models": {"production_models": models},
        "scenarios/load_factors": {
            "load_factors": [
                {"bus_id": r, "stage_id": t, "block_factors": factors} for r in every for t in range(case.stages)
            ]
        },
    }


def write_tables(case: Cascade, folder: Path) -> None:
    """cobre's inflow is its mean plus its deviation times the opening, so these openings give our outcomes."""
    stages, units = (index.ravel() for index in np.indices(case.load.shape, dtype=np.int32))
    mean, deviation = case.inflow.mean(axis=1), case.inflow.std(axis=1)
    at = np.indices(case.inflow.shape, dtype=np.uint32).reshape(3, -1)
    openings = (case.inflow - mean[:, None]) / deviation[:, None]
    tables = {
        "load_seasonal_stats": {"bus_id": units, "stage_id": stages, "mean_mw": case.load, "std_mw": 0 * case.load},
        "inflow_seasonal_stats": {"hydro_id": units, "stage_id": stages, "mean_m3s": mean, "std_m3s": deviation},
        "noise_openings": {
            "stage_id": at[0].astype(np.int32),
            "opening_index": at[1],
            "entity_index": at[2],
            "value": openings,
        },
    }
    for name, columns in tables.items():
        table = pa.table({key: np.ravel(column) for key, column in columns.items()})
        pq.write_table(table, folder / "scenarios" / f"{name}.parquet", compression="none")


def train(case: Cascade, aversion: float, seconds: float, selection: str, folder: Path) -> Trace:
    for name, document in documents(case, aversion, seconds, selection).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.json").write_text(json.dumps(document))
    write_tables(case, folder)
    trace, started = Trace(), time.perf_counter()

    def note(event: dict[str, Any]) -> None:
        trace.add(time.perf_counter() - started, event["lower_bound"])

    cobre.run.run(folder, threads=1, on_iteration=note)
    return trace


def best_selection(case: Cascade, aversion: float, seconds: float, folder: Path) -> str:
    """The way to select cuts that gives the highest bound in some time."""
    bounds = {each: train(case, aversion, seconds, each, folder / each).best for each in SELECTIONS}
    print(f"cobre after {seconds:.0f} s:", ", ".join(f"{each} {bound:.4g}" for each, bound in bounds.items()))
    return max(SELECTIONS, key=bounds.__getitem__)
