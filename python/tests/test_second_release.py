"""A script written against the second release. It must pass with no warning, so never edit it."""

import pickle

import pandas as pd
import pytest

import riskbound as rb

pytestmark = pytest.mark.filterwarnings("error::riskbound.ModelWarning")


def test_the_package_keeps_its_names(tmp_path):
    plants = pd.DataFrame({"capacity": [5, 9], "cost": [1, 4]}, index=["coal", "gas"])
    m = rb.ModelBuilder(2, observe="before", risk="worst", calendar={"start": "2026-01-01", "step": "day"})
    load = m.noise("load", values=[2, 7], probability=[0.5, 0.5])
    burnt = m.state("burnt", initial=0, min=0, max=100, unit="t")
    made = m.control("made", plants.index, min=0, max=plants["capacity"], cost=plants["cost"])
    m.next(burnt, burnt + made["coal"])
    m.constraint("supply", made.sum() >= load, penalty=100)
    m.expression("spare", 14 - made.sum())
    m.terminal_cost(rb.maximum(burnt - 20, 0))
    model = rb.Model.from_dict(m.to_dict())

    solution = rb.solve(model, gap=0.01, seed=1, threads=1, save=tmp_path / "p", callback=lambda progress: False)
    assert (solution.lower_bound, solution.upper_bound) == pytest.approx((26, 26))
    assert solution.details["stopped_by"] in ("gap", "converged")
    assert {"method", "value", "status"} <= set(solution.bounds.columns)

    policy = pickle.loads(pickle.dumps(rb.Policy.load(tmp_path / "p")))
    today = policy.decide("2026-01-02", {"burnt": 5, "load": 7}, using="cuts")
    assert (today.controls["made[gas]"], today.prices["supply"], today.expressions["spare"]) == pytest.approx((2, 4, 7))
    assert policy.decide_many(pd.DataFrame({"burnt": [0], "load": [2]}), stage=2)["value"][0] == pytest.approx(2)
    assert {"path", "stage", "date", "made[coal]", "total"} <= set(policy.simulate(3, seed=2, threads=1).columns)
    assert policy.summary(scenarios=pd.DataFrame({"load": [2, 7]}))["mean"] == pytest.approx(15)
    assert len(policy.values("burnt", points=3, stages=[2])) == 3
    assert "burnt" in policy.cuts().columns
    assert "<svg" in policy.report(5).html
    assert list(rb.compare(model, ["mean", "worst"], threads=1).index) == ["mean", "worst"]


def test_a_pickle_of_a_policy_opens(root):
    """That release pickled a policy as a call of this function on the bytes of its file."""
    contents = (root / "tests" / "fixtures" / "version-2" / "integers.policy").read_bytes()
    size = len(contents).to_bytes(4, "little")
    policy = pickle.loads(b"\x80\x03criskbound._policy\n_unpickle\nB" + size + contents + b"\x85R.")
    assert policy.iterations == 24
    assert policy.decide(1).using == "cuts"
