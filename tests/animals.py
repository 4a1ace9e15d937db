"""Animals whose every rule is known, simulated by rejection. Nothing here uses the package's own simulators."""

import numpy as np
import pandas as pd
from pyproj import Geod
from scipy.special import expit

import bayes_ssf as ssf

SIDE = 20_000.0


def patches(share=0.5, n_cells=100, seed=0):
    return (np.random.default_rng(seed).random((n_cells, n_cells)) < share) * 1.0


def layer(values, side=SIDE, **options):
    return ssf.Raster(values, extent=(0, 0, side, side), **options)


def gamma(means, shape=3):
    return lambda rng, state, t: rng.gamma(shape, means[state] / shape)


def in_seasons(period, means=(25, 300), fold=6):
    """Gamma lengths, for ``wander``, whose means all rise and fall so many ``fold``."""
    return lambda rng, state, t: gamma(means)(rng, state, t) * fold ** (0.5 * np.sin(2 * np.pi * t / period))


def wander(
    n_steps,
    seed,
    length=gamma([25, 300]),  # noqa: B008
    kappa=(-0.5, 1),
    leave=lambda state, t, here: (0.1, 0.2)[state],
    habitat=None,
    selection=lambda state, t: 0,
    animal="a",
    side=SIDE,
):
    """Hourly fixes from midnight. Row t holds the state of the step that starts there, and the habitat there."""
    rng, habitat = np.random.default_rng(seed), np.zeros((1, 1)) if habitat is None else habitat
    at, heading, state, rows = np.full(2, side / 2), 0.0, 0, []
    lowest, highest = habitat.min(), habitat.max()

    def read(point):
        if habitat.size == 1:
            return 0
        return habitat[int((1 - point[1] / side) * len(habitat)), int(point[0] / side * len(habitat))]

    for t in range(n_steps + 2):
        state = 1 - state if rng.random() < leave(state, t, read(at)) else state
        rows.append((*at, state, read(at)))
        strength = selection(state, t)
        while True:
            direction = heading + rng.vonmises(np.pi * (kappa[state] < 0), abs(kappa[state]))
            end = at + length(rng, state, t) * np.array([np.cos(direction), np.sin(direction)])
            inside = habitat.size == 1 or (end.min() > 0 and end.max() < side)
            if inside and np.log(rng.random()) < strength * read(end) - max(strength * lowest, strength * highest):
                at, heading = end, direction
                break
    table = pd.DataFrame(rows, columns=["x", "y", "true_state", "here"])
    return table.assign(animal=animal, time=pd.date_range("2020-01-13", periods=len(table), freq="h"))


def steps_of(*tables):
    return ssf.make_steps(ssf.read_track(pd.concat(tables, ignore_index=True), crs="metres"))


def familiarity(points, when, past, scale, half_life=14 * 24, lag=24):
    """By the direct sum.

    ``points`` are complex, and ``past`` has the ``hour`` and the complex ``place`` of each fix.
    """
    hours, places = past
    old = hours <= when - lag
    if not old.any():
        return np.zeros(np.shape(points))
    weights = 0.5 ** ((hours[old].max() - hours[old]) / half_life)
    near = (1 + np.abs(np.asarray(points)[..., None] - places[old]) ** 2 / scale**2) ** -2
    return np.log(near @ weights / weights.sum())


def homebody(n_steps, seed, strength=0.8, habitat=None, selection=0.0, animal="a", hours=4):
    """One state, with a memory of scale 150 m. Each step is picked from 300 drawn from its movement."""
    rng, places, heading = np.random.default_rng(seed), [SIDE / 2 * (1 + 1j)], 0.0
    for t in range(n_steps + 1):
        headings = heading + rng.vonmises(0, 0.5, 300)
        ends = places[-1] + rng.gamma(2, 150, 300) * np.exp(1j * headings)
        weight = strength * familiarity(ends, t * hours, (hours * np.arange(t + 1), np.array(places)), 150)
        if habitat is not None:
            row, column = ((np.array([SIDE - ends.imag, ends.real]) / SIDE * len(habitat)).astype(int)) % len(habitat)
            weight += selection * habitat[row, column]
        chosen = np.argmax(weight + rng.gumbel(size=300))
        places, heading = [*places, ends[chosen]], headings[chosen]
    times = pd.date_range("2020-01-13", periods=len(places), freq=f"{hours}h")
    return pd.DataFrame({"animal": animal, "time": times, "x": np.real(places), "y": np.imag(places)})


def with_many_states(n_steps, seed, length, selection, habitat, side, returning=0.0):
    """Hourly fixes. Stays average seven hours. Each step is picked from 200 drawn from its state's movement."""
    rng, places, heading, state = np.random.default_rng(seed), [side / 2 * (1 + 1j)], 0.0, 0
    for t in range(n_steps + 1):
        if len(selection) > 1 and rng.random() < 1 / 7:
            state = (state + rng.integers(1, len(selection))) % len(selection)
        headings = heading + rng.vonmises(0, 0.1 + 0.4 * state, 200)
        ends = places[-1] + np.array([length(rng, state, t) for _ in headings]) * np.exp(1j * headings)
        row, column = (np.array([side - ends.imag, ends.real]) / side * len(habitat)).astype(int) % len(habitat)
        weight = selection[state] * habitat[row, column]
        if returning:
            weight += returning * familiarity(ends, t, (np.arange(t + 1), np.array(places)), 150)
        chosen = np.argmax(weight + rng.gumbel(size=200))
        places, heading = [*places, ends[chosen]], headings[chosen]
    times = pd.date_range("2020-01-13", periods=len(places), freq="h")
    return pd.DataFrame({"time": times, "x": np.real(places), "y": np.imag(places)})


def by_hour(state, t, here):
    """A chance of leaving, for ``wander``."""
    return expit(-1.7 + (1.5, -1.5)[state] * np.cos(2 * np.pi * t / 24))


def thinned(table, chance, seed=0):
    """The track that is left when each fix is lost with that chance."""
    return ssf.read_track(table[np.random.default_rng([seed, 7]).random(len(table)) >= chance], crs="metres")


def blurred(table, sd, seed=0):
    noise = np.random.default_rng([seed, 8]).normal(size=(2, len(table))) * np.asarray(sd)
    return table.assign(x=table["x"] + noise[0], y=table["y"] + noise[1])


def on_earth(table, lon, lat):
    lons, lats, _ = Geod(ellps="WGS84").fwd(
        np.full(len(table), lon),
        np.full(len(table), lat),
        np.degrees(np.arctan2(table["x"] - 1e4, table["y"] - 1e4)),
        np.hypot(table["x"] - 1e4, table["y"] - 1e4),
    )
    return table.drop(columns=["x", "y"]).assign(lon=lons, lat=lats)


def budget(leave, n_hours=24):
    """The second state's share at each hour of the day, once the chain has settled."""
    shares = [0.5]
    for t in range(30 * n_hours):
        shares.append(shares[-1] * (1 - leave(1, t, 0)) + (1 - shares[-1]) * leave(0, t, 0))
    return np.array(shares[-n_hours:])


def is_night(hours):
    return (hours % 24 < 6.1) | (hours % 24 > 18.1)


def nocturnal(state, t, here):
    return expit(-2.5 + (1, -1)[state] * (3 * is_night(t) - 1.5))


def on_the_equator(seed, share_lost):
    """With x near 166 km, the hours of UTC are the sun's. For these 40 days sunrise is between the same two fixes."""
    table = pd.concat(wander(958, [seed, a], leave=nocturnal, animal=f"a{a}") for a in range(2))
    table = table.assign(x=table["x"] + 156_000, y=table["y"] + 50_000)
    kept = table[np.random.default_rng(seed).random(len(table)) >= share_lost]
    return ssf.make_steps(ssf.read_track(kept, "EPSG:32631"), "1h")


def hidden_periods(n_steps, seed, mean_hours):
    """A phase, 0 or 1, for each hour."""
    rng = np.random.default_rng([seed, 9])
    return (np.cumsum(rng.random(n_steps + 2) < 1 / mean_hours) + rng.integers(2)) % 2


def migrant(seed, animal="a", legs=((20, 24, 1), (50, 54, -1)), n_days=75):
    """Fixes every 3 hours. It keeps to a centre, except on each leg: from one day to another, to the east or west."""
    rng, at, centre, state, rows = np.random.default_rng(seed), 0j, 0j, 0, []
    for t in range(8 * n_days):
        rows.append(at)
        state = 1 - state if rng.random() < 0.3 else state
        way = next((way for first, last, way in legs if first <= t / 8 < last), 0)
        pull = 3 * way if way else (centre - at) / 400
        at += rng.gamma(3, ((25, 300), (30, 1500))[abs(way)][state] / 3) * np.exp(
            1j * rng.vonmises(np.angle(pull), abs(pull))
        )
        centre = at if way > 0 else 0j if way < 0 else centre
    times = pd.date_range("2020-03-01", periods=len(rows), freq="3h")
    return pd.DataFrame({"animal": animal, "time": times, "x": np.real(rows), "y": np.imag(rows)})
