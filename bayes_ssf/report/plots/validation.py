"""Plots of the checks on held-out data."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssf.report.plots import style
from bayes_ssf.report.plots.checks import plot_predictive, require_among
from bayes_ssf.report.plots.style import axes, legend, naming_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@naming_states
def plot_validation(
    table: pd.DataFrame,
    check: str = "rank",
    *,
    held_out: str = "time",
    variable: str | None = None,
    state: int | str = "all",
    ax: "Axes | None" = None,
) -> "Axes":
    """One ``check`` of ``validate``. A calibration is of one ``variable``, by default the first.

    Examples
    --------
    >>> plot_validation(validate(post), "calibration", variable="forest", state=2)
    """
    require_among("check", check, table["check"].unique())
    rows = table[table["check"] == check]
    if check == "calibration":
        require_among("held_out", held_out, rows["held_out"].unique())
        bins = pd.DataFrame(table.attrs["calibration"][held_out]).astype({"low": float, "high": float})
        ax = plot_predictive(bins, variable or bins["variable"][0], state, ax=ax)
        ax.set_ylabel(f"share of steps, by {held_out}")
        return ax
    ax = axes(ax)
    if check == "rank":
        ax.axhline(0.1, color="#999999", label="random control")
        for (name, shares), look in zip(table.attrs["ranks"].items(), ("ko-", "ks--"), strict=False):
            ax.plot(range(1, len(shares) + 1), shares, look, markersize=4, linewidth=1, label=name)
        ax.set(xlabel="rank among the controls (tenths)", ylabel="share of held-out steps", ylim=(0, None))
        legend(ax)
        return ax
    ax.axvline(0, color="#999999")
    style.intervals(ax, np.arange(len(rows)), rows["value"], rows["lower"], rows["upper"], across=True, color="black")
    style.label_rows(ax, rows["held_out"])
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel("log score over " + ("movement alone" if check == "gain" else "a kernel density"))
    return ax
