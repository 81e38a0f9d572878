import pickle

import numpy as np
import pandas as pd
import pytest
from mypy import api

import riskbound as rb

RIGHT = """
import numpy as np
import pandas as pd
from typing_extensions import assert_type

import riskbound as rb

m = rb.ModelBuilder(3, sense="max", observe="before")
rain = m.noise("rain", values=[1, 2], probability=[0.5, 0.5])
water = m.state("water", ["a", "b"], initial=4, min=0)
sold = m.control("sold", min=0, observe="before")
assert_type(2 * sold - rain, rb.Expression)
assert_type(sold <= 3, rb.Constraint)
assert_type(sold == rain, rb.Constraint)
assert_type(water + sold, rb.Array)
assert_type(rain * np.ones(2), rb.Array)
assert_type((water * pd.Series([1, 2])).sum(), rb.Expression)
assert_type(rb.maximum(sold, 0), rb.Expression)
assert_type(rb.lag(water, 1), rb.Array)
rb.solve(m, gap=1).policy.simulate(10, seed=1, fresh=True)
"""
WRONG = [
    'rb.ModelBuilder(3, sence="max")',
    'rb.ModelBuilder(3, observe="befor")',
    'm.control("u", observe="befor")',
    'm.state("x", intial=0)',
    'm.noise("d", values=[1], probabilty=[1])',
    'sold + "1"',
    "rb.solve(m).policy.simulate(sead=1)",
    'rb.compare(m, ["mean"], iteration=3)',
]


def test_a_type_checker_takes_right_code_and_finds_each_slip(root, tmp_path, monkeypatch):
    monkeypatch.chdir(root / "python")
    (tmp_path / "user.py").write_text(RIGHT + "\n".join(WRONG))
    said = api.run([str(tmp_path / "user.py")])[0]
    lines = {int(line.split(":")[1]) for line in said.splitlines() if ": error:" in line}
    assert lines == {RIGHT.count("\n") + 1 + place for place in range(len(WRONG))}, said


def test_indexed_things_go_in_as_arrays_and_come_out_as_series():
    m = rb.ModelBuilder(1)
    stock = m.state("stock", ["z", "a"], initial=0)
    order = m.control("order", ["z", "a"], min=0)
    m.next(stock, stock + order)
    m.constraint("full", stock + order >= 9)
    m.stage_cost(np.sum(order))
    policy = rb.solve(pickle.loads(pickle.dumps(m))).policy
    decision = pickle.loads(pickle.dumps(policy.decide(1, {"stock": np.array([1, 5])})))
    assert decision.controls["order"].to_dict() == {"z": 8, "a": 4}
    assert decision.controls == {"order[z]": 8, "order[a]": 4}
    assert policy.decide(1, {"stock": decision.next_state["stock"]}).value == pytest.approx(0, abs=1e-9)
    assert policy.summary(1, state={"stock": np.array([1, 5])})["mean"] == 12
    with pytest.raises(rb.InputError, match="has 2 elements"):
        policy.decide(1, {"stock": [1, 2, 3]})
    for twice in (pd.Series([1, 5, 2], ["stock[z]", "stock[a]", "stock[z]"]), {"stock": [1, 5], "stock[z]": 2}):
        with pytest.raises(rb.InputError, match="given twice"):
            policy.decide(1, twice)
