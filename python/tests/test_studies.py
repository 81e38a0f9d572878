import pandas as pd
import pytest

import riskbound as rb


def shop(**more):
    m = rb.ModelBuilder(3, risk="0.5*mean + 0.5*avar(0.25)", **more)
    most = m.parameter("most", 10)
    demand = m.noise("demand", values=[2, 6, 9])
    stock = m.state("stock", ["a", "b"], initial=3)
    order = m.control("order", ["a", "b"], min=0, max=most, cost=1)
    left = stock + order - demand
    m.next(stock, left)
    m.stage_cost(rb.maximum(0.5 * left, -4 * left).sum())
    return m


def test_a_function_a_dict_and_a_file_are_one_rule(example, binary, tmp_path, inventory):
    model, file = rb.Model.load(example("inventory")), tmp_path / "rule.toml"
    file.write_text('[rule]\norder = "min(10, max(0, 9 - stock))"')
    expected = binary("evaluate", example("inventory"), "--rule", file)
    for rule in (
        file,
        {"order": "min(10, max(0, 9 - stock))"},
        lambda stage, state: {"order": min(10, max(0, 9 - state["stock"]))},
    ):
        found = rb.evaluate(model, rule, against=inventory.policy)
        assert (found.mean, found.upper_bound) == pytest.approx((expected["mean"], expected["upper_bound"]), rel=1e-12)
        assert found.gap == pytest.approx(found.upper_bound - inventory.lower_bound)
    assert rb.evaluate(model, cuts=inventory.policy.cuts()).upper_bound == pytest.approx(inventory.upper_bound)
    assert rb.evaluate(model, baseline="foresight").mean < inventory.lower_bound


def test_a_rule_works_on_series_and_its_exception_is_the_cause():
    found = rb.evaluate(shop(), lambda stage, state: {"order": 9 - state["stock"]})
    assert found.exact
    assert found.mean == pytest.approx(2 * (6 + 2 * 17 / 3 + 3 * 0.5 * 10 / 3))
    with pytest.raises(rb.InputError, match="stage 1") as caught:
        rb.evaluate(shop(), lambda stage, state: {"order": state["demand"]})
    assert isinstance(caught.value.__cause__, KeyError)


def test_variants_are_rows_and_match_set(tmp_path):
    table = rb.compare(shop(), vary={"most": [4, -1, 7]}, quantity="order", report=tmp_path / "page.html")
    assert table.loc[7, "upper_bound"] == pytest.approx(rb.solve(shop().build(set={"most": 7})).upper_bound)
    assert table.loc[7, "difference"] == pytest.approx(table.loc[7, "mean"] - table.loc[4, "mean"])
    assert list(table["error"].notna()) == [False, True, False]
    assert "most = 7" in (tmp_path / "page.html").read_text()
    assert rb.compare(shop(), ["mean", "avar(0.5)"], vary={"most": [4, 7]}).index.names == ["risk", "most"]


def test_a_backtest_moves_the_state_by_the_actuals():
    actuals = pd.Series([5, 1, 8, 4], pd.date_range("2026-01-01", periods=4), name="demand")
    model = shop(calendar={"start": "2026-01-01", "step": "day"})
    found = rb.backtest(
        model,
        actuals,
        rules=[lambda stage, state: {"order": 9 - state["stock"]}],
        baselines=["foresight"],
        iterations=20,
    )
    own = found.stages[found.stages["strategy"] == "the rule"].set_index("date")
    assert list(own["stock[a]"]) == [3, 4, 8, 1]
    assert own.index.equals(actuals.index)
    assert found.totals.loc["the rule", "total"] == pytest.approx(2 * (6 + 5 + 1 + 8 + 0.5 * 18))
    assert found.totals.loc["foresight", "total"] == pytest.approx(2 * (18 - 3))
    assert found.periods["policy"].sum() == pytest.approx(found.total)


def test_a_simulation_starts_where_a_decision_leads():
    policy = rb.solve(shop(observe="before")).policy
    after = policy.decide(1, {"demand": 9}).next_state
    paths = policy.simulate(3, stage=2, state=after)
    assert list(paths["stage"][:2]) == [2, 3]
    assert paths.loc[0, "stock[b]"] == after["stock[b]"]
