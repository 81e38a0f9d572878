"""Risk-averse multistage stochastic control, with an upper bound you can trust.

Make a `Model` from a file, a dict or a `ModelBuilder`, and `solve` it. The `Solution` has bounds on the optimum and a
`Policy`, which decides and simulates.
"""

import importlib
from types import ModuleType

from ._arrays import Array
from ._builder import ModelBuilder
from ._errors import (
    ClusterError,
    Error,
    InfeasibleError,
    InputError,
    InternalError,
    ModelWarning,
    NumericalError,
    OutputError,
    UnboundedError,
)
from ._expressions import Constraint, Expression
from ._functions import exp, lag, log, maximum, minimum, norm, sqrt
from ._model import Inspection, Model
from ._native import __version__
from ._policy import Decision, Policy, Report
from ._progress import Progress
from ._risk import RiskMeasure
from ._rules import Observation
from ._solve import Solution, solve
from ._studies import Backtest, Evaluation, backtest, compare, evaluate


def __getattr__(name: str) -> ModuleType:
    """`riskbound.plot` is imported when it is first used, since it needs matplotlib."""
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Array",
    "Backtest",
    "ClusterError",
    "Constraint",
    "Decision",
    "Error",
    "Evaluation",
    "Expression",
    "InfeasibleError",
    "InputError",
    "Inspection",
    "InternalError",
    "Model",
    "ModelBuilder",
    "ModelWarning",
    "NumericalError",
    "Observation",
    "OutputError",
    "Policy",
    "Progress",
    "Report",
    "RiskMeasure",
    "Solution",
    "UnboundedError",
    "__version__",
    "backtest",
    "compare",
    "evaluate",
    "exp",
    "lag",
    "log",
    "maximum",
    "minimum",
    "norm",
    "solve",
    "sqrt",
]
