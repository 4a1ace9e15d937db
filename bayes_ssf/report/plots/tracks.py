"""Plots of whole tracks: the daily rhythm, and the checks against simulated tracks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.analysis.decoding import decode
from bayes_ssf.data.sun import sun_elevation
from bayes_ssf.data.times import seconds_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.report.plots import style
from bayes_ssf.report.plots.style import axes, colour, legend, naming_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PER_HOUR = 12
_Y_LABELS = {"displacement": "mean displacement (m)", "activity": "relative step length"}


@naming_states
def plot_actogram(
    fit: Fit, *, animal: str | None = None, states: xr.Dataset | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each step's state by day and hour, with sunrise and sunset. Gaps are white, and steps with no evidence grey.

    Parameters
    ----------
    animal : str, optional
        By default the first.
    states : xarray.Dataset, optional
        The result of ``decode``, if it is at hand.

    Examples
    --------
    >>> plot_actogram(post)
    """
    from matplotlib import dates
    from matplotlib.colors import to_rgb
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    require_fit(fit)
    states = decode(fit) if states is None else states
    animals = list(dict.fromkeys(states["animal"].to_numpy()))
    if animal not in (None, *animals):
        raise InputError(f"There is no animal {animal!r}. There are: {', '.join(animals)}.")
    is_own, starts = (
        (states["animal"] == (animal or animals[0])).to_numpy(),
        fit.model.choices.steps.table["start_time"],
    )
    # States of another track may be given, of whose evidence the fit knows nothing.
    is_fitted = np.array_equal(states["start_time"], starts.dt.tz_localize(None))
    is_blind = style.without_evidence(fit)[is_own] if is_fitted else np.zeros(is_own.sum(), bool)
    states = states.isel(step=is_own)
    if states["start_time"].isnull().any():
        raise InputError("These steps have no times, so there is no daily rhythm to draw.")
    zone = fit.model.structure.timezone
    start, end = (pd.DatetimeIndex(states[name].to_numpy(), tz="UTC") for name in ("start_time", "end_time"))
    days = pd.date_range(*(time.tz_convert(zone).tz_localize(None).normalize() for time in (start.min(), end.max())))
    # One pixel for every few minutes of each local day.
    local = days.to_numpy()[:, None] + (np.arange(24 * _PER_HOUR) + 0.5) * np.timedelta64(3600 // _PER_HOUR, "s")
    moments = pd.DatetimeIndex(local.ravel()).tz_localize(
        zone, ambiguous=np.ones(local.size, bool), nonexistent="shift_forward"
    )
    moments = moments.tz_convert("UTC").as_unit(start.unit)
    step = np.maximum(start.searchsorted(moments, "right") - 1, 0)
    mixed = states["probability"].to_numpy() @ [to_rgb(colour(k)) for k in states["state"].to_numpy()]
    mixed[is_blind] = to_rgb(style.NO_EVIDENCE)
    picture = np.where(((moments >= start[step]) & (moments < end[step]))[:, None], mixed[step].clip(0, 1), 1)

    ax = axes(ax)
    left, right = dates.date2num(days[0]), dates.date2num(days[-1]) + 1
    ax.imshow(
        picture.reshape(*local.shape, 3).transpose(1, 0, 2),
        extent=(left, right, 0, 24),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    entries: list[Patch | Line2D] = [Patch(color=colour(k), label=f"state {k}") for k in states["state"].to_numpy()]
    entries += [Patch(color=style.NO_EVIDENCE, label="no evidence")] * bool(is_blind.any())
    if "lon_start" in states.coords and len(days) > 1:
        some = np.unique(np.linspace(0, len(days) - 1, 120).astype(int))
        at = np.arange(local.size).reshape(local.shape)[some].ravel()
        noon = step.reshape(local.shape)[some, 12 * _PER_HOUR].repeat(local.shape[1])
        sun = sun_elevation(
            seconds_of(pd.Series(moments[at])),
            states["lon_start"].to_numpy()[noon],
            states["lat_start"].to_numpy()[noon],
        )
        if sun.min() < 0 < sun.max():
            hours = (np.arange(local.shape[1]) + 0.5) / _PER_HOUR
            ax.contour(left + some + 0.5, hours, sun.reshape(len(some), -1).T, [0], colors="black", linewidths=1.2)
            entries.append(Line2D([], [], color="black", label="sunrise and sunset"))
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set(ylabel=f"hour ({style.plain(zone)})", yticks=range(0, 25, 6))
    legend(ax, entries, 5)
    return ax


@naming_states
def plot_track_check(table: pd.DataFrame, check: str = "displacement", *, ax: "Axes | None" = None) -> "Axes":
    """One of the checks of ``check_tracks``: the real track against the 95% range of the simulated ones.

    Examples
    --------
    >>> plot_track_check(check_tracks(post), "activity")
    """
    rows = table[table["check"] == check]
    if rows.empty:
        raise InputError(f"There is no check {check!r}. There are: {', '.join(table['check'].unique())}.")
    ax = axes(ax)
    if check in _Y_LABELS:
        ax.fill_between(rows["at"], rows["lower"], rows["upper"], color="#cfcfcf", linewidth=0, label="simulated")
        ax.plot(rows["at"], rows["observed"], "k.-", label="real")
    else:
        at = np.arange(len(rows))
        ax.vlines(at, rows["lower"], rows["upper"], color="#cfcfcf", linewidth=9, label="simulated")
        ax.plot(at, rows["observed"], "k.", label="real")
        style.label_columns(ax, rows["bin"])
    if check == "displacement":
        ax.set(xscale="log", yscale="log", xlabel="lag (hours)")
        ax.xaxis.set_major_formatter("{x:g}")
    elif check == "activity":
        ax.set(xlabel="hour of day", xticks=range(0, 25, 6))
    elif "stays in state" in check:
        ax.set_xlabel("steps in a stay")
    ax.set_ylabel(_Y_LABELS.get(check, style.plain(check, 30)))
    legend(ax)
    return ax
