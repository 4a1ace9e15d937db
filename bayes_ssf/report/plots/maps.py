"""Plots in space and time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_ssf.analysis.decoding import decode
from bayes_ssf.data.projection import crs_name
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.report.plots.backdrop import draw_habitat, draw_lines
from bayes_ssf.report.plots.checks import require_among
from bayes_ssf.report.plots.style import axes, colour, legend, naming_states, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SEGMENTS, _MOST_BARS = 30_000, 1500


def _states_of(fit: Fit, states: xr.Dataset | None, animal: str | None) -> xr.Dataset:
    require_fit(fit)
    states = decode(fit) if states is None else states
    if animal is None:
        return states
    if animal not in states["animal"]:
        raise InputError(
            f"There is no animal {animal!r}. There are: {', '.join(dict.fromkeys(states['animal'].values))}."
        )
    return states.isel(step=(states["animal"] == animal).to_numpy())


def in_kilometres(ax: "Axes", crs: str | None) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter(lambda metres, _: f"{metres / 1000:.9g}")
    system = f", {crs_name(crs)}" if crs and len(crs_name(crs)) < 36 else ""
    ax.set(xlabel=f"easting (km{system})", ylabel="northing (km)", aspect="equal")


def _plot_fixes(track: Track, animal: str | None, ax: "Axes") -> "Axes":
    fixes = track.fixes if animal is None else track.fixes[track.fixes["animal"] == animal]
    if fixes.empty:
        raise InputError(f"There is no animal {animal!r}. There are: {', '.join(track.fixes['animal'].unique())}.")
    entries = []
    for number, (name, path) in enumerate(fixes.groupby("animal"), 1):
        entries += ax.plot(path["x"], path["y"], color=colour(number), linewidth=0.6, label=plain(name))
    entries = entries if len(entries) <= 8 else []
    dropped = track.dropped
    if dropped is not None and len(dropped := dropped if animal is None else dropped[dropped["animal"] == animal]):
        # A fix from the far side of the world must not shrink the track to a dot, so it is shown at the edge.
        places = dropped[["x", "y"]].to_numpy()
        ends = fixes[["x", "y"]].to_numpy()
        margin = 0.4 * np.ptp(ends, axis=0).max()
        shown = np.clip(np.nan_to_num(places), ends.min(axis=0) - margin, ends.max(axis=0) + margin)
        beyond = (shown != places).any(axis=1)
        for rows, marker, label in ((~beyond, "kx", "dropped"), (beyond, "k^", "dropped, off the map")):
            if rows.any():
                entries += ax.plot(*shown[rows].T, marker, markersize=6, label=f"{label} ({rows.sum():,})")
    in_kilometres(ax, track.crs)
    legend(ax, entries, 3)
    return ax


@naming_states
def plot_track(
    fit: Fit | Track,
    *,
    raster: str | None = None,
    animal: str | None = None,
    states: xr.Dataset | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The track on its habitat. Each step mixes the states' colours by their probabilities.

    Given a ``Track`` in place of a fit, it draws the fixes and marks those that were dropped.

    Parameters
    ----------
    raster : str, optional
        Which of the fit's rasters to draw. By default the first.
    states : xarray.Dataset, optional
        The result of ``decode``, if it is at hand.

    Examples
    --------
    >>> plot_track(post, raster="forest")
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgb
    from matplotlib.lines import Line2D

    if isinstance(fit, Track):
        if raster is not None or states is not None:
            raise InputError("A Track has no rasters or states to draw. Fit it first.")
        return _plot_fixes(fit, animal, axes(ax))
    states = _states_of(fit, states, animal)
    steps = fit.model.choices.steps
    rasters = fit.model.choices.landscape.rasters
    if not has_positions(steps):
        raise InputError("These steps have no positions, so there is no map to draw.")
    if raster is not None and raster not in rasters:
        raise InputError(f"The fit has no raster {raster!r}. It has: {', '.join(rasters) or 'none'}.")
    ax = axes(ax)
    states = states.isel(step=slice(None, None, -(-states.sizes["step"] // _MOST_SEGMENTS)))
    lines = np.array([[states[f"{axis}_{end}"] for axis in "xy"] for end in ("start", "end")]).transpose(2, 0, 1)
    low = np.nanmin(lines, axis=(0, 1))
    high = np.nanmax(lines, axis=(0, 1))
    margin = np.maximum(0.05 * (high - low).max(), (0.6 * (high - low).max() - (high - low)) / 2)
    box = tuple(np.transpose([low - margin, high + margin]).ravel())
    entries = [Line2D([], [], color=colour(k), linewidth=2, label=f"state {k}") for k in states["state"].to_numpy()]
    if name := raster or next(iter(rasters), None):
        entries += draw_habitat(ax, name, rasters[name], steps, box)
    entries += draw_lines(ax, fit.model.choices.landscape)
    chances = states["probability"].to_numpy()
    mixed = np.clip(chances @ [to_rgb(colour(k)) for k in states["state"].to_numpy()], 0, 1)
    ax.add_collection(LineCollection(list(lines), colors=mixed, linewidths=0.8))
    # The shortest steps would be too small to see as lines.
    short = chances[:, 0] > 0.5 if chances.shape[1] > 1 else np.zeros(len(chances), bool)
    ax.scatter(lines[short, 1, 0], lines[short, 1, 1], 5, mixed[short], linewidths=0, zorder=3)
    ax.set(xlim=box[:2], ylim=box[2:])
    in_kilometres(ax, steps.crs)
    if len(entries) > chances.shape[1]:
        ax.legend(handles=entries, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    else:
        legend(ax, entries)
    return ax


@naming_states
def plot_states(
    fit: Fit, *, animal: str | None = None, states: xr.Dataset | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The probability of each state over time, stacked. Gaps between segments are blank.

    Without ``animal``, several animals follow one another by step number. A long track is averaged over runs of steps.

    Examples
    --------
    >>> plot_states(post).set_xlim(np.datetime64("2014-01-01"), np.datetime64("2014-01-15"))
    """
    from matplotlib import dates

    states = _states_of(fit, states, animal)
    ax = axes(ax)
    timed = bool(states["start_time"].notnull().all()) and len(set(states["animal"].to_numpy())) == 1
    order = np.arange(states.sizes["step"])
    start, end = (
        (dates.date2num(states[name].to_numpy()) for name in ("start_time", "end_time"))
        if timed
        else (order, order + 1)
    )
    size = -(-len(order) // (4 * _MOST_BARS))
    after_gap = np.append(True, start[1:] - end[:-1] > (end[-1] - start[0]) / (4 * _MOST_BARS))
    first = np.flatnonzero((order % size == 0) | after_gap)
    last = np.append(first[1:], len(order)) - 1
    chances = np.add.reduceat(states["probability"].to_numpy(), first) / (last - first + 1)[:, None]
    levels = np.column_stack([np.zeros(len(first)), chances.cumsum(axis=1)])
    # Each run is its start, its end, and a point that breaks the shape if the next run does not follow at once.
    follows = np.append(~after_gap[first[1:]], False)
    at = np.column_stack([start[first], end[last], end[last]]).ravel()
    shown = np.column_stack([first >= 0, first >= 0, follows])
    for k, state in enumerate(states["state"].to_numpy()):
        bounds = levels[:, k].repeat(3), levels[:, k + 1].repeat(3)
        ax.fill_between(
            at, *bounds, where=shown.ravel().tolist(), color=colour(state), linewidth=0, label=f"state {state}"
        )
    if timed:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set(xlabel="time (UTC)" if timed else "step number", ylabel="probability", xlim=(at[0], at[-1]), ylim=(0, 1))
    legend(ax)
    return ax


@naming_states
def plot_utilisation(
    use: xr.Dataset, state: int = 1, variable: str = "use", *, group: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """One map from ``utilisation``, such as "use", "use_sd" or "change", as a percentage of the state's time per km².

    Examples
    --------
    >>> plot_utilisation(use, state=2, variable="change")
    """
    from matplotlib.colors import LinearSegmentedColormap

    if group is not None:
        require_among("group", group, use["group"].to_numpy().tolist() if "group" in use.coords else [])
        own = use.sel(group=group)
        use = own[[name for name in own.data_vars if "group" in use[name].dims]]
        use = use.rename({name: str(name).partition("_")[0] for name in use.data_vars})
    maps = [str(name) for name, values in use.data_vars.items() if values.ndim == 3]
    if variable not in maps or state not in use["state"]:
        raise InputError(f"There are states 1 to {use.sizes['state']}, and the maps {', '.join(maps)}.")
    ax = axes(ax)
    cell = use.attrs["cell_size"]
    values = use[variable].sel(state=state).to_numpy() * 100 / (cell / 1000) ** 2
    top = float(np.quantile(np.abs(values), 0.998)) or 1.0
    shades: Any = LinearSegmentedColormap.from_list("", ["white", colour(state), "#1a1a1a"])
    shades, bottom = ("PuOr_r", -top) if variable == "change" else (shades, 0)
    image = ax.pcolormesh(use["x"], use["y"], values, cmap=shades, vmin=bottom, vmax=top, rasterized=True)
    what = {"sd": "posterior sd of ", "error": "simulation error of "}.get(variable.partition("_")[2], "")
    label = f"state {state}: {what}{variable.partition('_')[0].replace('altered', 'altered use')} (% per km²)"
    ax.figure.colorbar(image, ax=ax, shrink=0.85, label=label, extend="both" if bottom else "max")
    in_kilometres(ax, None)
    ax.set_title("" if group is None else plain(group))
    return ax
