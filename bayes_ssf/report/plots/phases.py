"""The phases through time."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ssf.analysis.questions.periods import phase_periods
from bayes_ssf.analysis.questions.shifts import range_shifts
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.plots.checks import require_among
from bayes_ssf.report.plots.style import axes, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#7f7f7f", "#7b3294", "#008837", "#e6ab02")  # unlike the states'


def plot_phases(
    fit: Fit, *, animal: str | None = None, periods: pd.DataFrame | None = None, ax: "Axes | None" = None
) -> "Axes":
    """An animal's distance from its start through time, coloured by phase. Triangles mark where it left a range, and
    where it arrived in the next.

    Parameters
    ----------
    animal : str, optional
        By default the first.
    periods : DataFrame, optional
        The result of ``phase_periods``, if it is at hand.

    Examples
    --------
    >>> plot_phases(post, animal="YL15")
    """
    periods = phase_periods(fit) if periods is None else periods
    return draw_phases(fit, animal, periods, range_shifts(fit.model.choices.steps, periods), ax=ax)


def draw_phases(
    fit: Fit, animal: str | None, periods: pd.DataFrame, shifts: pd.DataFrame, ax: "Axes | None" = None
) -> "Axes":
    from matplotlib import dates

    steps = fit.model.choices.steps
    if not has_positions(steps):
        raise InputError("These steps have no positions, so there is no distance to draw.")
    require_among("animal", animal := animal or steps.animals[0], steps.animals)
    own, periods, shifts = (table[table["animal"] == animal] for table in (steps.table, periods, shifts))
    time = dates.date2num(own["start_time"].dt.tz_localize(None))
    away = np.hypot(*(own[name] - own[name].iloc[0] for name in ("x_start", "y_start"))).to_numpy() / 1000
    phase = periods["phase"].to_numpy()[periods["start_time"].searchsorted(own["start_time"], "right") - 1]
    ax, after_gap = axes(ax), np.diff(time, prepend=time[0]) > 2
    for number in range(1, fit.model.n_phases + 1):
        is_shown = ((phase == number) | (np.roll(phase, 1) == number)) & ~after_gap
        ax.plot(
            time, np.where(is_shown, away, np.nan), color=_COLOURS[number - 1], linewidth=1.1, label=f"phase {number}"
        )
    for name, marker in (("left", ">"), ("arrived", "<")):
        if len(at := dates.date2num(shifts[f"{name}_time"].dropna().dt.tz_localize(None))):
            ax.plot(at, np.interp(at, time, away), f"k{marker}", markersize=5, label=name)
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_ylabel(f"{plain(animal, 20)}: km from start")
    legend(ax)
    return ax
