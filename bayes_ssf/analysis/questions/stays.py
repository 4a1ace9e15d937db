"""Each run of one state, and the sites at which the animal stayed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayes_ssf.analysis.decoding import decode
from bayes_ssf.data.projection import LONLAT, reproject
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.data.variables import Classes
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit

_SMALLEST_RADIUS, _LARGEST_RADIUS, _STEPS_A_RADIUS = 30.0, 200.0, 3


def stays(fit: Fit, *, radius: float | None = None, states: xr.Dataset | None = None) -> pd.DataFrame:
    """Each unbroken run of one state in the likeliest sequence: the rows of stays.csv. A gap ends a run.

    Parameters
    ----------
    radius : float, optional
        Of a site, in metres. By default three mean steps of the slowest state, but from 30 to 200 m.
    states : xarray.Dataset, optional
        The result of ``decode``, if it is at hand.

    Returns
    -------
    DataFrame
        A row a run: its times, ``hours``, ``n_steps``, the state's mean ``probability``, the median position, and each
        raster's value there. A run of the slowest state with half its fixes within the radius of that position has a
        ``site``. Sites are numbered from the one with the most time. ``visit`` counts an animal's arrivals at a site,
        and ``site_hours`` is all the time that it spent there.

    Examples
    --------
    >>> stays(post).groupby("site")["hours"].sum().nlargest(10)
    """
    require_fit(fit)
    steps, slowest = fit.model.choices.steps, int(fit.mean_steps_taken.argmin())
    if not has_positions(steps):
        raise InputError("These steps have no positions, so their stays have no place.")
    if radius is None:
        radius = float(np.clip(_STEPS_A_RADIUS * fit.mean_steps_taken[slowest], _SMALLEST_RADIUS, _LARGEST_RADIUS))
    if not 0 < radius < np.inf:
        raise InputError(f"The radius of a site must be a positive number of metres, not {radius!r}.")
    states = decode(fit, n_paths=0) if states is None else states
    table, state = steps.table, states["viterbi"].to_numpy().astype(int)
    run = np.cumsum((np.diff(state, prepend=0) != 0) | (table["segment"].diff() != 0).to_numpy()) - 1
    chance = states["probability"].to_numpy()[np.arange(len(state)), state - 1]
    runs = (
        table.assign(state=state, probability=chance)
        .groupby(run)
        .agg(
            animal=("animal", "first"),
            state=("state", "first"),
            start_time=("start_time", "first"),
            end_time=("end_time", "last"),
            n_steps=("state", "size"),
            probability=("probability", "mean"),
        )
    )
    runs.insert(4, "hours", (runs["end_time"] - runs["start_time"]).dt.total_seconds() / 3600)
    if names := fit.model.structure.state_names:
        runs.insert(2, "state_name", np.array(names, object)[runs["state"] - 1])
    fixes = pd.DataFrame({axis: np.append(table[f"{axis}_start"], table[f"{axis}_end"]) for axis in "xy"})
    fixes.index = pd.Index(np.tile(run, 2))
    centres = fixes.groupby(level=0).median()
    spread = pd.Series(np.hypot(*(fixes - centres.loc[fixes.index].to_numpy()).to_numpy().T), fixes.index)
    x, y = centres.to_numpy().T
    lon, lat = reproject(x, y, steps.crs, LONLAT) if steps.crs else (np.nan, np.nan)
    runs = runs.assign(longitude=lon, latitude=lat, x=x, y=y)
    is_still = (runs["state"] == slowest + 1) & (spread.groupby(level=0).median() <= radius)
    runs = runs.join(_sites(runs, is_still.to_numpy(), radius))
    found = _habitat(fit, x, y, seconds_of(runs["start_time"]))
    runs = runs.assign(**{f"habitat_{name}" if name in runs else name: values for name, values in found.items()})
    runs.attrs["radius"] = radius
    return runs.reset_index(drop=True)


def _sites(runs: pd.DataFrame, is_still: np.ndarray, radius: float) -> pd.DataFrame:
    """The longest stay that has no site yet gathers all the others within the radius, so sites do not chain."""
    still = runs[is_still]
    places, site = still[["x", "y"]].to_numpy(), np.full(len(still), -1)
    tree = KDTree(places)
    for stay in np.argsort(-still["n_steps"].to_numpy(), kind="stable"):
        if site[stay] < 0:
            near = np.array(tree.query_ball_point(places[stay], radius))
            site[near[site[near] < 0]] = stay
    ranks = still["n_steps"].groupby(site).sum().rank(ascending=False, method="first")
    sites = pd.Series(ranks.loc[site].to_numpy(), still.index).reindex(runs.index).astype("Int64")
    # A stay that only a missed fix broke is one visit.
    arrives = (sites.ne(sites.shift()).fillna(True) | runs["animal"].ne(runs["animal"].shift())).astype(int)
    keys = [runs["animal"], sites]
    visit = arrives.groupby(keys).cumsum().astype("Int64")
    hours = runs["hours"].groupby(keys).transform("sum").where(runs["hours"].notna())
    return pd.DataFrame({"site": sites, "visit": visit, "site_hours": hours})


def _habitat(fit: Fit, x: np.ndarray, y: np.ndarray, seconds: np.ndarray) -> dict[str, Any]:
    landscape, found = fit.model.choices.landscape, dict[str, Any]()
    for name, layer in landscape.rasters.items():
        cells = pd.Series(layer.sample(x[:, None], y[:, None], landscape.crs, seconds)[:, 0])
        if layer.labels is not None:
            cells = cells.map(Classes(cells.to_numpy(), layer.labels).label, na_action="ignore")
        found[name] = cells.to_numpy()
    return found
