import math

import pandas as pd
import pytest

import riskbound as rb

SHOP = {
    "stages": 2,
    "noise": {"demand": [1, 4, 6]},
    "states": {"stock": {"initial": 0, "next": "stock + order - demand"}},
    "controls": {"order": {"min": 0, "max": 9, "cost": 1}},
    "cost": {"stage": "4 * max(demand - stock - order, 0)"},
}


class WorstHalf(rb.RiskMeasure):
    def domain(self):
        return [(-math.inf, math.inf)]

    def psi(self, z, theta):
        return theta[0] + 2 * max(z - theta[0], 0)

    def subgradient(self, z, theta):
        return (2, [-1]) if z > theta[0] else (0, [1])


def test_a_measure_in_python_gives_what_the_built_in_one_does():
    model = rb.Model.from_dict(SHOP)
    own = rb.solve(model.with_risk(WorstHalf()), iterations=20, bound="exact")
    assert own.upper_bound == pytest.approx(rb.solve(model.with_risk("avar(0.5)")).upper_bound)
    assert own.lower_bound == pytest.approx(own.upper_bound)


def test_an_exception_in_a_measure_is_raised_in_place_of_a_result():
    measure = WorstHalf()
    model = rb.Model.from_dict(SHOP).with_risk(measure)
    measure.psi = lambda z, theta: 1 / 0
    with pytest.raises(ZeroDivisionError):
        rb.solve(model, iterations=2, bound="exact")


def test_frames_serve_as_curves_ranges_and_cuts():
    head = pd.DataFrame({"made": [0, 5, 9], "fuel": [0, 5, 13]})
    out = pd.DataFrame({"start": ["2026-02-01"], "end": ["2026-02-14"], "mw": [2]})
    spec = SHOP | {
        "calendar": {"start": "2026-01-01", "step": "month"},
        "parameters": {"out": {"table": out, "from": "start", "to": "end"}},
        "curves": {"fuel": {"table": head, "x": "made", "y": "fuel"}},
        "cost": {"stage": "fuel(order) + out + 9 * max(demand - stock - order, 0)"},
    }
    long = rb.solve(rb.Model.from_dict(spec))
    short = spec | {"stages": 1, "cost": spec["cost"] | {"terminal": {"cuts": long.policy.cuts()}}}
    assert rb.solve(rb.Model.from_dict(short)).upper_bound == pytest.approx(long.upper_bound)


def test_a_norm_and_a_constraint_at_the_end():
    m = rb.ModelBuilder(1)
    step, place = m.control("step", ["x", "y"]), m.state("place", initial=0)
    m.next(place, step.sum())
    m.constraint("far", place >= 2, stages="end")
    m.stage_cost(rb.norm(step))
    assert rb.solve(m).upper_bound == pytest.approx(math.sqrt(2), rel=1e-5)


def test_hours_in_a_time_zone_are_instants_in_results():
    calendar = {"start": "2026-10-25T02:00", "step": "hour", "timezone": "Europe/Berlin"}
    dates = rb.solve(rb.Model.from_dict(SHOP | {"calendar": calendar})).policy.simulate(1)["date"]
    assert list(dates) == list(pd.date_range("2026-10-25T00:00Z", periods=2, freq="h"))
