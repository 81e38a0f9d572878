import json
import subprocess
from pathlib import Path

import pytest

import riskbound as rb

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def example():
    return lambda name: ROOT / "examples" / "models" / name / f"{name}.toml"


@pytest.fixture(scope="session")
def binary():
    def run(*words):
        command = [ROOT / "target" / "debug" / "riskbound", *map(str, words), "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    return run


@pytest.fixture(scope="session")
def inventory(example):
    return rb.solve(rb.Model.load(example("inventory")))
