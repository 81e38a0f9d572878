import os
import pickle
import signal
import threading

import nbclient
import nbformat
import pandas as pd
import pytest

import riskbound as rb


def test_a_simulation_has_a_row_for_each_path_and_stage(inventory):
    frame = inventory.policy.simulate(paths=50)
    assert list(frame["stage"]) == [1, 2, 3, 4] * 50
    left = (frame["stock"] + frame["order"] - frame["demand"])[frame["stage"] < 4]
    assert list(left) == pytest.approx(list(frame["stock"][frame["stage"] > 1]))
    whole = inventory.policy.simulate(paths=50, final=True).groupby("path")
    assert list(whole["cost"].sum()) == pytest.approx(list(whole["total"].first()))
    assert whole["total"].first().mean() == pytest.approx(inventory.policy.summary(50)["mean"])


def test_scenarios_and_states_come_as_dataframes(inventory):
    policy = inventory.policy
    frame = policy.simulate(scenarios=pd.DataFrame({"demand": [7, 3, 18, 5]}))
    assert list(frame["demand"]) == [7, 3, 18, 5]
    assert list(policy.decide_many(frame[["stage", "stock"]])["order"]) == list(frame["order"])
    partly = policy.decide_many(pd.DataFrame({"stage": [2, 99], "stock": [11, 11]}))
    assert partly["order"][0] == policy.decide(2, {"stock": 11}).controls["order"]
    assert "99" in partly["error"][1]
    curve = policy.values("stock", stages=[2], min=11, max=12, points=2)
    assert curve["value"][0] == policy.decide(2, {"stock": 11}).value


def test_policies_pickle_and_go_between_python_and_the_binary(inventory, binary, example, tmp_path):
    expected = inventory.policy.decide(2, {"stock": 1})
    assert pickle.loads(pickle.dumps(inventory)).policy.decide(2, {"stock": 1}) == expected
    inventory.policy.save(tmp_path / "a")
    assert binary("decide", tmp_path / "a", "--stage", 2, "--state", "stock=1")["value"] == expected.value
    assert binary("solve", example("inventory"), "--save", tmp_path / "b")["upper_bound"] == inventory.upper_bound
    assert rb.Policy.load(tmp_path / "b").decide(2, {"stock": 1}) == expected


def test_a_start_from_an_earlier_policy_says_what_it_kept(inventory):
    solution = rb.solve(inventory.policy.model, start_from=inventory.policy)
    assert solution.details["start"]["stages_kept"] == 4
    assert solution.lower_bound == pytest.approx(inventory.lower_bound)


def test_risk_aversion_trades_mean_for_tail(inventory):
    table = rb.compare(inventory.policy.model, ["mean", "avar(0.1)"], paths=400)
    assert table["mean"].idxmin() == "mean"
    assert table["tail_mean"].idxmin() == "avar(0.1)"


def test_ctrl_c_returns_the_policy_so_far_and_other_threads_run(example):
    # A shell starts its background jobs with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started = threading.Event()
    threading.Thread(target=lambda: started.wait() and os.kill(os.getpid(), signal.SIGINT), daemon=True).start()
    solution = rb.solve(rb.Model.load(example("hydro")), iterations=10**6, callback=lambda _: started.set())
    assert solution.stopped_by == "interrupted"
    assert solution.policy.decide().controls["kept[SE]"] > 0


def test_a_callback_stops_the_run_or_raises(example):
    model = rb.Model.load(example("hydro"))
    assert rb.solve(model, iterations=10**6, progress=True, callback=lambda now: now.iterations >= 4).iterations < 100
    with pytest.raises(ZeroDivisionError):
        rb.solve(model, iterations=10**6, callback=lambda _: 1 / 0)


def test_the_notebook_runs(root):
    notebook = nbformat.read(root / "python" / "examples" / "reservoir.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=600).execute()
    shown = [kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert shown.count("image/png") == 3
    assert "What to do now" in notebook.cells[-1].outputs[0].data["text/html"]
