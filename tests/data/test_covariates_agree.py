"""A simulated track, read back and measured for fitting, has the values that the simulator used."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ssf as ssf
from bayes_ssf.analysis.space import simulation
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.variables import Classes, take
from bayes_ssf.model.design.lookups import choice_lookup, start_lookup
from tests.helpers import MOVEMENT, ORIGIN, UTM, fixes

X, Y = ORIGIN
EXTENT = (X - 20e3, Y - 20e3, X + 20e3, Y + 20e3)
OF_STEPS = [
    "cover", "height", "crossed", "along", "green", "cos(to_den)", "scale(dist_road)", "cos(to_wind)", "cos(heading)",
    "scale(northing)", "scale(worn)",
    *(f"cos(turn):scale({name})" for name in ("height_start", "dist_road_start", "previous_step", "worn_start")),
    "cos(turn):scale(hour)", "familiarity", "cross_road", "paced(step)",
    "cos(turn):log(step):scale(duration + rain)",
]  # fmt: skip
OF_SWITCHING = [
    "cover",
    "night",
    *(f"scale({name})" for name in ("along", "dist_den", "sun", "day_of_year", "worn", "familiarity", "pace")),
]


class Northing(ssf.Covariate):
    def measure(self, state, moves):
        return moves.at()[1] - Y + (moves.seconds + moves.duration)[:, None] % 977


class Worn(ssf.Covariate):
    """How far a place is from the mean of the animal's fixes so far."""

    def start(self, history):
        pasts = [history.fixes(row) for row in range(len(history))]
        return np.array([[past["x"].sum(), past["y"].sum(), len(past)] for past in pasts])

    def measure(self, state, moves):
        x, y = moves.at()
        return np.hypot(x - state[:, :1] / state[:, 2:], y - state[:, 1:2] / state[:, 2:])

    def advance(self, state, taken):
        return state + np.column_stack([*taken.at(), np.ones(len(state))])


def choices_of(table):
    rng = np.random.default_rng(0)

    def layer(values, **options):
        return ssf.Raster(values, extent=EXTENT, **options)

    weekly = {pd.Timestamp("2020-01-10") + pd.Timedelta(days=2 * n): rng.normal(size=(90, 90)) for n in range(12)}
    rasters = {
        "cover": layer(rng.choice(2, (200, 200)), names={0: "wood", 1: "bog"}),
        "height": layer(rng.normal(size=(200, 200))),
        "crossed": layer(rng.choice(2, (200, 200)), names={0: "dry", 1: "wet"}, at="along"),
        "along": layer(rng.normal(size=(200, 200)), at="along", points=3),
        "green": layer(weekly, between="linear"),
    }
    road = shapely.LineString([(X - 9e3, Y - 500), (X, Y + 200), (X + 9e3, Y - 900)])
    targets = {"den": (X + 700, Y - 300), "road": road, "wind": "wind"}
    steps = ssf.make_steps(ssf.read_track(table, UTM, timezone="America/Regina"), step_unit=100)
    return ssf.make_choices(
        steps,
        rasters,
        targets,
        n_controls=20,
        covariates={"northing": Northing(), "worn": Worn()},
        memory=ssf.Memory(80, "9h", "3h"),
    )


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    table = fixes(300).assign(rain=rng.random(302), wind=rng.uniform(-3, 3, 302))
    model = ssf.Model(
        " + ".join([MOVEMENT, *(f"shared({term})" for term in OF_STEPS)]),
        choices_of(table),
        transition_formula=" + ".join(OF_SWITCHING),
    )
    return ssf.fit_map(model, seed=1, n_starts=1, max_iter=5)


def numbers(variable):
    return variable.share([1.0]) if isinstance(variable, Classes) else np.asarray(variable)


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_every_kind_of_covariate(fitted, seed):
    model, taken, real = fitted.model, [], simulation.strides
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation, "strides", lambda *args: (taken.append(each) or each for each in real(*args)))
        patch.setattr(simulation, "candidates_for", lambda *_: 34)
        track = ssf.simulate_from_fit(fitted, 30, seed=seed)
    simulated = track.fixes[["animal", "time", "x", "y"]].join(track.extras[["rain", "wind"]])
    again = model.for_new_data(choices_of(simulated)).choices
    at_ends, at_starts = choice_lookup(again, "America/Regina", observed=True), start_lookup(again, "America/Regina")
    for name in model.structure.encoder.variables:
        used = [
            numbers(take(each.values(name), (0, each.chosen % numbers(each.values(name)).shape[1]))) for each in taken
        ]
        np.testing.assert_allclose(
            numbers(at_ends(name))[:, 0],
            np.ravel(used[1:]),
            1e-5,
            0.1 if name == "familiarity" else 1e-5,
            err_msg=name,
        )
    for name in model.structure.switching.encoder.variables:
        used = [numbers(each.values_at_start(name)) for each in taken[1:]]
        np.testing.assert_allclose(
            numbers(at_starts(name))[:, 0], np.ravel(used), 1e-5, 0.1 if name == "familiarity" else 1e-5, err_msg=name
        )


def kinds_of(kind):
    return {each for child in kind.__subclasses__() for each in {child, *kinds_of(child)}}


def test_that_covers_every_kind(fitted):
    model = fitted.model
    tested = {type(model.covariates[name]).__name__ for name in model.structure.variables}
    only_in_simulation = {"HeldStill", "Span"}
    assert {
        each.__name__ for each in kinds_of(Kind) if each.__name__[0] != "_" and each.__module__.startswith("bayes_ssf")
    } - tested == only_in_simulation
