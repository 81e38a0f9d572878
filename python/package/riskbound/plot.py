"""Plots with matplotlib, which `pip install riskbound[plot]` brings.

Each draws on `ax`, or on new axes, and returns them.
"""

import numpy as np
import pandas as pd

from ._errors import InputError
from ._policy import Policy
from ._solve import Solution

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("riskbound.plot needs matplotlib: pip install matplotlib") from error

__all__ = ["convergence", "fan", "values"]

# More curves than this cannot be told apart.
MOST_CURVES = 8


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _plain(text: str) -> str:
    """matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")


def convergence(result: Solution | Policy, ax: Axes | None = None) -> Axes:
    """The cuts' bound against the iterations, with a dot for each bound from the other side."""
    ax, history = _axes(ax), result.history
    standing = history[(history["status"] != "unreliable") & (history["method"] != "pathwise")]
    for method, own in standing.groupby("method", sort=False):
        ax.plot(own["iteration"], own["value"], "-" if method == "cuts" else "o", label=str(method))
    ax.set(xlabel="iterations", ylabel="bound")
    ax.legend()
    return ax


def fan(simulation: pd.DataFrame, name: str, ax: Axes | None = None) -> Axes:
    """The median of a column of `Policy.simulate`, with bands for 50% and 90% of the paths.

    A name without its index plots the sum of all elements.
    """
    columns = [name] if name in simulation else [column for column in simulation if str(column).startswith(f"{name}[")]
    if not columns:
        raise InputError(f"the simulation has no column `{name}`")
    ax, time = _axes(ax), "date" if "date" in simulation else "stage"
    by_time = simulation[columns].sum(axis=1, min_count=1).groupby(simulation[time])
    (line,) = ax.plot(by_time.median())
    for level in (0.05, 0.25):
        low, high = by_time.quantile(level), by_time.quantile(1 - level)
        ax.fill_between(low.index, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel=time, ylabel=_plain(name))
    return ax


def values(curves: pd.DataFrame, column: str = "marginal_value", ax: Axes | None = None) -> Axes:
    """The curves of `Policy.values` against the level of the state, for a few stages."""
    ax, groups = _axes(ax), [own for _, own in curves.groupby(["stage", "regime"])]
    for place in np.unique(np.linspace(0, len(groups) - 1, min(len(groups), MOST_CURVES)).round().astype(int)):
        own = groups[place]
        when = (
            own["date"].iloc[0].isoformat().removesuffix("T00:00:00")
            if "date" in own
            else f"stage {own['stage'].iloc[0]}"
        )
        ax.plot(own["level"], own[column], label=_plain(f"{when} {own['regime'].iloc[0]}".strip()))
    ax.set(xlabel="level", ylabel=column.replace("_", " "))
    ax.legend()
    return ax
