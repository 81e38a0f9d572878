import json
import subprocess
import sys
from pathlib import Path

import pytest

import riskbound as rb

FLAGS = ["--iterations", "12", "--seed", "5", "--bound", "tilted", "--paths", "32"]


def mpiexec(ranks, *words):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def numbers(result):
    return {key: value for key, value in result.items() if key not in ("seconds", "lp", "cluster")}


@pytest.mark.parametrize("ranks", [2, 3])
def test_python_the_binary_and_ranks_give_the_same_digits(ranks, binary, example, tmp_path):
    model = example("autoregressive")
    done = mpiexec(ranks, "-m", "riskbound", "solve", model, *FLAGS, "--mpi", "--json", "--save", tmp_path / "p")
    assert done.returncode == 0, done.stderr
    alone = rb.solve(rb.Model.load(model), iterations=12, seed=5, bound="tilted", paths=32)
    assert numbers(json.loads(done.stdout)) == numbers(binary("solve", model, *FLAGS)) == numbers(alone.details)
    assert binary("decide", tmp_path / "p", "--stage", 1)["value"] == alone.policy.decide().value


@pytest.mark.parametrize("failure", ["1 / 0", "os._exit(3)"])
def test_a_rank_that_fails_ends_the_job_and_the_save_is_whole(failure, example, tmp_path):
    script = f"""
import os, riskbound as rb
from mpi4py import MPI
callback = lambda now: MPI.COMM_WORLD.rank == 1 and now.iterations >= 12 and {failure}
model = rb.Model.load({str(example("autoregressive"))!r})
rb.solve(model, iterations=10**6, comm=MPI.COMM_WORLD, callback=callback, save={str(tmp_path / "p")!r}, save_every=0)
"""
    assert mpiexec(2, "-c", script).returncode != 0
    assert rb.Policy.load(tmp_path / "p").iterations >= 4


def test_a_rank_with_bad_input_does_not_leave_the_others_waiting(example):
    script = f"""
import riskbound as rb
from mpi4py import MPI
model = rb.Model.load({str(example("inventory"))!r})
rb.solve(model, risk=["mean", "avar(7)"][MPI.COMM_WORLD.rank], comm=MPI.COMM_WORLD)
"""
    done = mpiexec(2, "-c", script)
    assert done.returncode != 0
    assert "rank 1 has left the run: InputError" in done.stderr
