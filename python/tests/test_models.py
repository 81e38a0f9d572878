import re

import numpy as np
import pandas as pd
import pytest

import riskbound as rb

PLANTS = pd.DataFrame(
    {"max": [100, 100, 50], "cost": [30, 80, 10], "zone": list("NSS")}, index=["coal", "gas", "O'Neill"]
)


def optimum(model):
    solution = rb.solve(model)
    assert solution.upper_bound == pytest.approx(solution.lower_bound, rel=1e-6)
    return solution.lower_bound


def test_a_dict_with_dataframes_is_a_model_file():
    spec = {
        "stages": np.int64(2),
        "calendar": {"start": pd.Timestamp("2026-03-01"), "step": "month"},
        "sets": {"plant": {"table": PLANTS.rename_axis("name"), "key": "name"}},
        "parameters": {
            "table": pd.Series([999, 120, 160], pd.period_range("2026-02", periods=3, freq="M"), name="load")
        },
        "controls": {
            "made": {"for": "p in plant", "min": 0, "max": "p.max", "cost": "p.cost"},
            "idle": {"max": np.inf},
        },
        "constraints": {"supply": "sum(made) = load"},
    }
    assert optimum(rb.Model.from_dict(spec)) == pytest.approx((500 + 70 * 30) + (500 + 3000 + 800))


def test_series_are_matched_by_label_and_arrays_by_position():
    m = rb.ModelBuilder(1)
    made = m.control("made", (PLANTS.index, ["day", "night"]), min=0, max=PLANTS["max"][::-1], cost=PLANTS["cost"])
    m.constraint("supply", made.sum(axis=0) == np.array([170, 60]))
    m.constraint("south", made[PLANTS["zone"] == "S", "night"].sum() <= 40)
    m.expression("emitted", np.array([0.9, 0.4, 0]) @ made[:, "day"])
    decision = rb.solve(m).policy.decide()
    assert decision.value == pytest.approx((500 + 3000 + 20 * 80) + (400 + 20 * 30))
    assert decision.controls["made[O'Neill,night]"] == 40
    assert decision.expressions["emitted"] == pytest.approx(98)
    assert decision.prices["supply[day]"] == pytest.approx(80)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 3 - (x - 2) - -x,
        lambda x: 12 / (2 * x) / 3,
        lambda x: -(x**2) * -2,
        lambda x: (-x) ** 2 + (1 + x) / 4,
        lambda x: sum(k * x for k in range(3000)) * np.float32(0.5),
    ],
)
def test_operators_mean_what_they_do_for_numbers(formula):
    m = rb.ModelBuilder(1)
    m.stage_cost(formula(m.parameter("x", 5)))
    assert optimum(m) == pytest.approx(float(formula(5.0)))


def test_indexed_states_noises_and_integers():
    m = rb.ModelBuilder(2, observe="before")
    demand = m.noise("demand", pd.DataFrame({"a": [1, 3], "b": [2, 2]}), probability=[0.75, 0.25])
    stock = m.state("stock", ["a", "b"], initial={"a": 0, "b": 1}, min=0)
    boxes = m.control("boxes", ["a", "b"], min=0, max=3, integer=True, cost=[1, 10])
    m.next(stock, stock + 2 * boxes - demand)
    # The two demands for `a` come to 2, 4 or 6, and those for `b` to 4, of which 1 is in stock.
    assert rb.solve(m).upper_bound == pytest.approx(1 * 0.75**2 + 2 * 2 * 0.75 * 0.25 + 3 * 0.25**2 + 20)


def test_laws_take_a_value_for_each_element():
    m = rb.ModelBuilder(1)
    m.stage_cost(m.noise("z", index=2, law="uniform", min=[1, 10], max=np.array([1, 10]), samples=3))
    assert optimum(m) == pytest.approx(11)


def test_bad_input_is_a_value_error_with_the_command_lines_message(tmp_path):
    with pytest.raises(ValueError, match="`cost.stage`: unknown name `prise`; did you mean `price`"):
        rb.Model.from_dict({"stages": 1, "parameters": {"price": 1}, "cost": {"stage": "prise"}})
    with pytest.raises(rb.InputError, match="cannot read"):
        rb.Model.load(tmp_path / "absent.toml")
    m = rb.ModelBuilder(1)
    x = m.control("x", ["a", "b"], min=0, max=1)
    for mistake in (lambda: 0 <= x["a"] <= 1, lambda: x["c"], lambda: x + [1, 2, 3], lambda: x * PLANTS["cost"]):
        with pytest.raises(rb.InputError):
            mistake()
    for settings in ({"gap": -1}, {"seed": -1}, {"bound": "best"}, {"speed": 3}, {"risk": "avar(2)"}):
        with pytest.raises(rb.InputError):
            rb.solve(m, **settings)
    m.constraint("much", x.sum() >= 3)
    with pytest.raises(rb.InfeasibleError, match="`much`"):
        rb.solve(m)


def test_notes_are_warnings():
    with pytest.warns(rb.ModelWarning, match=r"avar\(0.05\)"):
        rb.Model.from_dict({"stages": 1, "risk": "avar(0.95)"})


@pytest.mark.parametrize("page", ["README.md", "python/README.md", "docs/python.md"])
def test_the_code_in_the_docs_runs(page, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_values_warn_of_states_that_whole_numbers_cannot_reach():
    model = rb.Model.from_dict(
        {
            "stages": 3,
            "observe": "before",
            "noise": {"demand": [1, 3]},
            "states": {"stock": {"initial": 0, "min": 0, "max": 6, "next": "stock + make - demand"}},
            "controls": {
                "open": {"binary": True, "cost": 20},
                "make": {"min": 0, "max": "6 * open", "integer": True, "cost": 1},
            },
        }
    )
    policy = rb.solve(model, iterations=4, cuts="strengthened").policy
    with pytest.warns(UserWarning, match="cannot reach 1 of"):
        policy.values("stock", points=3, min=2, max=3, stages=[2])
