"""Plots of groups and of corridors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.plots.backdrop import draw_lines
from bayes_ssf.report.plots.checks import require_among
from bayes_ssf.report.plots.maps import in_kilometres
from bayes_ssf.report.plots.style import (
    GREY,
    axes,
    beside,
    colour,
    intervals,
    label_columns,
    legend,
    naming_states,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"mean_step": "mean step (m)", "occupancy": "share of time", "dwell_hours": "mean stay (h)"}


@naming_states
def plot_groups(table: pd.DataFrame, name: str = "occupancy", *, ax: "Axes | None" = None) -> "Axes":
    """One term or parameter of ``compare_groups``, for each group and state, with robust intervals.

    Examples
    --------
    >>> plot_groups(compare_groups(post), "forest")
    """
    table = table[table["group"].isin(groups := table.attrs["groups"]) & (table["parameter"] != "transition")]
    names = table["term"].where(table["parameter"] == "beta", table["parameter"])
    require_among("name", name, list(names.unique()))
    ax, rows = axes(ax), table[names == name]
    for number, (state, own) in enumerate(rows.groupby("state")):
        at = np.arange(len(groups)) + beside(number, rows["state"].nunique())
        intervals(
            ax,
            at,
            own["estimate"],
            own["robust_lower"],
            own["robust_upper"],
            color=colour(state),
            label=f"state {state}",
        )
    if (rows["parameter"] == "beta").all():
        ax.axhline(0, color=GREY, linewidth=0.6)
    label_columns(ax, groups)
    ax.set_ylabel(_UNITS.get(name, plain(name, 28)))
    legend(ax)
    return ax


def plot_corridor(
    result: xr.Dataset, scenario: str = "observed", *, fit: Fit | None = None, ax: "Axes | None" = None
) -> "Axes":
    """One ``scenario`` of ``corridors``. Given the ``fit``, it draws the lines of the observed landscape too.

    Examples
    --------
    >>> plot_corridor(corridors(post, source, destination), fit=post)
    """
    from matplotlib.colors import PowerNorm

    require_among("scenario", scenario, result["scenario"].to_numpy().tolist())
    ax, values = (
        axes(ax),
        result["use"].sel(scenario=scenario).to_numpy() * 100 / (result.attrs["cell_size"] / 1000) ** 2,
    )
    top = float(np.quantile(np.abs(values), 0.998)) or 1.0
    look: dict[str, Any] = (
        {"cmap": "PuOr_r", "vmin": -top, "vmax": top}
        if scenario == "change"
        else {"cmap": "YlGnBu", "norm": PowerNorm(0.5, 0, top)}
    )
    image = ax.pcolormesh(result["x"], result["y"], values, rasterized=True, **look)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=f"{scenario}: % of arrivers' time per km²")
    entries = [] if fit is None else draw_lines(ax, fit.model.choices.landscape)
    for name, marker in (("source", "o"), ("destination", "s")):
        entries += ax.plot(*result.attrs[name], marker, color="#D55E00", markeredgecolor="white", label=name)
    in_kilometres(ax, None)
    legend(ax, entries)
    return ax
