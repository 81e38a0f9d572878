"""Values that have labels are matched by them, or refused, or matched by position with a warning."""

import copy
import datetime
import multiprocessing
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import riskbound as rb

pytestmark = pytest.mark.filterwarnings("error::riskbound.ModelWarning")

DAYS = pd.date_range("2026-01-01", periods=4)
LOADS = [1.0, 2.0, 3.0, 4.0]


def value(model):
    return round(rb.solve(model, threads=1).upper_bound, 6)


def by_stage(start, step, **parameters):
    """The loads of two stages, as the digits of one number."""
    calendar = {"start": start, "step": step}
    spec = {"stages": 2, "calendar": calendar, "parameters": {"w": [10, 1], **parameters}}
    return value(rb.Model.from_dict(spec | {"cost": {"stage": "w * load"}}))


@pytest.mark.parametrize(
    "parameters",
    [
        {"load": pd.Series(LOADS, DAYS)[::-1]},
        {"load": {"values": pd.Series(LOADS, DAYS.to_period("D"))}},
        {"load": xr.DataArray(LOADS, {"time": DAYS})},
        {"table": xr.Dataset({"load": ("time", LOADS)}, {"time": DAYS})},
        {"table": pl.DataFrame({"load": LOADS, "when": [day.date() for day in DAYS]}).lazy()},
        {"table": pd.DataFrame({"load": LOADS}, DAYS.tz_localize("Asia/Tokyo"))},
    ],
)
def test_dated_values_meet_the_calendar(parameters):
    assert by_stage("2026-01-03", "day", **parameters) == 34


def test_weeks_years_and_time_zones_meet_the_calendar():
    daily = pd.Series(np.repeat(LOADS, 7), pd.date_range("2026-01-05", periods=28), name="load")
    weekly = daily.resample("W").mean()
    assert by_stage("2026-01-12", "week", table=weekly) == 23
    assert by_stage("2026-01-11", "day", table=weekly.to_period("W")) == 12
    with pytest.warns(rb.ModelWarning, match="first day"):
        by_stage("2026-01-11", "day", table=weekly)
    assert by_stage(datetime.date(2027, 1, 1), "year", load=pd.Series(LOADS, range(2025, 2029))) == 34
    hours = pd.date_range("2026-03-29", periods=4, freq="h", tz="UTC")
    assert by_stage(hours[0].tz_convert("Europe/Berlin"), "hour", load=pd.Series(LOADS, hours)) == 12


def test_a_dict_matches_each_key_to_its_set():
    plants = pd.DataFrame({"name": ["coal", "gas"], "cost": [1, 10], "least": [2, 3]}, index=[7, 4])
    for least in [plants["least"][::-1], plants.set_index("name")["least"][::-1]]:
        made = {"for": "plant", "min": least, "cost": plants["cost"].sort_index()}
        assert (
            value(rb.Model.from_dict({"stages": 1, "sets": {"plant": plants["name"]}, "controls": {"x": made}})) == 32
        )
    grid = pd.Series({(2040, "b"): 1.0, (2040, "a"): 2.0, (2030, "b"): 3.0, (2030, "a"): 4.0})
    for values in [grid, grid.swaplevel(), grid.unstack().T, grid.to_xarray()]:
        spec = {"stages": 1, "sets": {"y": [2030, 2040], "z": ["a", "b"]}, "cost": {"stage": "load[2040, 'a']"}}
        assert value(rb.Model.from_dict(spec | {"parameters": {"load": {"for": "y, z", "values": values}}})) == 2


def test_row_numbers_that_name_no_element_keep_their_order_with_a_warning():
    plants = pd.DataFrame({"id": [1, 0], "name": ["gas", "coal"], "cost": [10, 1]})
    merit = plants.sort_values("cost")
    made = {"for": "plant", "min": [2, 3], "cost": merit["cost"]}
    with pytest.warns(rb.ModelWarning, match="by position"):
        model = rb.Model.from_dict({"stages": 1, "sets": {"plant": list(merit["name"])}, "controls": {"x": made}})
    assert value(model) == 32
    with pytest.warns(rb.ModelWarning, match="by position"):
        assert floor_cost(plants["id"], plants["cost"], [2, 3]) == 23


def test_outcomes_regimes_and_correlations_go_by_their_labels():
    demand, chance = pd.Series({"low": 0, "high": 8}), pd.Series({"high": 0.25, "low": 0.75})
    spec = {"stages": 1, "noise": {"d": demand, "probability": chance}, "cost": {"stage": "d"}}
    assert value(rb.Model.from_dict(spec)) == 2
    m = rb.ModelBuilder(2)
    moves = pd.DataFrame([[1, 0], [0.25, 0.75]], ["wet", "dry"], ["wet", "dry"])
    m.stage_cost(m.regimes(["dry", "wet"], "dry", moves, fee=pd.Series({"wet": 0, "dry": 4}))["fee"])
    assert value(m) == 7
    m, names = rb.ModelBuilder(1), ["c", "a", "b"]
    matrix = pd.DataFrame([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]], names, names)
    d = m.noise("d", index=["a", "b", "c"], law="normal", mean=0, sd=1, correlation=matrix)
    m.stage_cost(abs(d["a"] - d["c"]))
    assert value(m) < 0.1


def floor_cost(index, cost, least):
    m = rb.ModelBuilder(1)
    m.control("x", index, min=least, cost=cost)
    return value(m)


def test_the_builder_matches_labels_or_says_that_it_cannot():
    assert floor_cost([1, 0], pd.Series([1, 10]), [2, 3]) == 23
    assert floor_cost(["a", "b"], xr.DataArray([1, 10], {"k": ["b", "a"]}), pl.Series([2, 3])) == 23
    assert floor_cost(["1.1", "1.10"], [10, 1], [2, 3]) == 23
    with pytest.warns(rb.ModelWarning, match="by position"):
        floor_cost(2, pd.Series({"b": 1, "a": 10}), 1)
    for cost in [pd.Series({"a": 1, "c": 2}), np.ma.array([1, 2], mask=[False, True])]:
        with pytest.raises(rb.InputError):
            floor_cost(["a", "b"], cost, 1)


def test_a_variable_belongs_to_its_builder_and_to_copies_of_that():
    one, other = rb.ModelBuilder(4), rb.ModelBuilder(4)
    x = one.control("x", min=1, stages=range(2, 5))
    other.control("x", min=0)
    with pytest.raises(rb.InputError, match="another builder"):
        other.constraint("c", x >= 2)
    twin = copy.deepcopy(one)
    twin.stage_cost(x)
    assert value(pickle.loads(pickle.dumps(twin.build()))) == 3


def test_tables_of_states_and_scenarios_may_come_from_polars(inventory):
    policy = inventory.policy
    assert policy.decide_many(pl.DataFrame({"stock": [3.0]}))["value"][0] == pytest.approx(inventory.lower_bound)
    paths = policy.simulate(3, threads=1, final=True)
    again = policy.simulate(scenarios=pl.DataFrame(paths.to_dict("list")), final=True)
    assert list(again["total"]) == list(paths["total"])


def test_a_measured_level_is_clipped_and_the_policy_that_runs_is_named():
    m = rb.ModelBuilder(1)
    level = m.state("level", initial=1, min=0, max=2)
    m.next(level, level - m.control("draw", min=0, cost=-1))
    solution = rb.solve(m)
    decision = solution.policy.decide(1, {"level": 2.1}, clip=True)
    assert (decision.controls, decision.clipped, decision.using) == ({"draw": 2}, {"level": 2}, solution.policy.runs)
    assert solution.policy_bound == pytest.approx(-1)
    assert (solution.estimate, solution.estimate_error) == pytest.approx((-1, 0))


def test_the_cuts_of_blocks_must_be_asked_for():
    m = rb.ModelBuilder(3)
    market = m.noise("market", values=[0.5, 1.5])
    for shop in range(10):
        demand = (1 + shop) * market
        stock = m.state(f"stock{shop}", initial=0)
        left = stock + m.control(f"order{shop}", min=0, max=20) - demand
        m.next(stock, left)
        m.stage_cost(rb.maximum(left, -3 * left))
    policy = rb.solve(m, iterations=4, bound="none").policy
    with pytest.warns(UserWarning, match="blocks=True"):
        assert "block" not in policy.cuts()
    assert policy.cuts(blocks=True)["block"].nunique() >= 10


def mean_of(contents):
    return pickle.loads(contents).summary(10)["mean"]


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_worker_runs_a_policy_after_its_parent_has_loaded_one(inventory):
    contents = pickle.dumps(inventory.policy)
    own = mean_of(contents)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(mean_of, [contents]).get(timeout=120) == own
