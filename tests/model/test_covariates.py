"""The sun, the previous step, true headings, and the named distributions."""

import astral.sun
import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.model.design.lookups import choice_lookup
from tests.animals import on_earth, steps_of, wander
from tests.helpers import errors_in_sd, estimates, rows


@pytest.mark.parametrize(("lon", "lat"), [(179.99, 0), (-106, 53), (30, -34), (15, 80)])
def test_the_sun_against_another_library(lon, lat):
    table = on_earth(wander(300, 1), lon, lat).assign(time=pd.date_range("2021-01-01", periods=302, freq="29h"))
    choices = ssf.make_choices(ssf.make_steps(ssf.read_track(table)), n_controls=7)
    lookup = choice_lookup(choices, "Asia/Tokyo")
    expected = np.array(
        [
            astral.sun.elevation(astral.Observer(row.lat, row.lon), row.time.tz_localize("UTC").to_pydatetime(), False)
            for row in table[1:-1].itertuples()
        ]
    )
    assert np.abs(lookup("sun")[:, 0] - expected).max() < 0.05
    assert (lookup("night")[:, 0] == (expected < -0.833))[np.abs(expected + 0.833) > 0.05].all()


def test_switching_by_night_is_simulated():
    times = pd.date_range("2020-01-13", periods=1502, freq="h", tz="UTC")
    dark = np.array(
        [astral.sun.elevation(astral.Observer(60, 100), time, False) < -0.833 for time in times.to_pydatetime()]
    )
    table = on_earth(wander(1500, 1, leave=lambda state, t, _: (0.02, 0.7)[int(dark[t] == state)]), 100, 60)
    steps = ssf.make_steps(ssf.read_track(table.sample(frac=0.9, random_state=np.random.default_rng(0))))
    fit = ssf.fit_em(ssf.RandomWalk(steps, transition_formula="night"), seed=1, n_starts=2)
    track = ssf.simulate_from_fit(fit, 500, seed=1)
    moving, dark = track.extras["true_state"][:500] == 2, dark[times.get_indexer(track.fixes["time"][:500])]
    assert moving[dark].mean() < 0.5 < moving[~dark].mean()
    with pytest.raises(ssf.InputError, match="where on Earth"):
        ssf.RandomWalk(steps_of(wander(100, 1)), transition_formula="sun")


def test_the_previous_step_is_fitted_and_carried_through_a_simulation():
    last = [100.0]

    def length(rng, state, t):
        last[0] = np.exp(0.6 * np.log(last[0]) + 0.4 * np.log(100) + rng.normal(0, 0.5))
        return last[0]

    choices = ssf.make_choices(steps_of(wander(2000, 1, length, (1, 1))))
    fit = ssf.fit_em(ssf.Model("lognormal(step) + cos(turn) + log(step):log(previous_step)", choices, 1))
    square, product = estimates(fit, "beta")[[1, 3]]
    slope = np.log(choices.steps.table["length"]).autocorr()  # a normal's is its regression on the step before
    assert -product / (2 * square) == pytest.approx(slope, abs=0.01)
    logs = np.log(ssf.make_steps(ssf.simulate_from_fit(fit, 800, seed=1)).table["length"])
    assert logs.autocorr() == pytest.approx(slope, abs=0.17)


def test_duration_is_in_hours():
    steps = ssf.make_steps(ssf.read_track(wander(50, 1).drop([5, 6]), "metres"), "none")
    assert choice_lookup(ssf.make_choices(steps), "UTC")("duration")[:5, 0].tolist() == [1, 1, 1, 3, 1]


def lognormal_coefficients(x):
    mean, variance = np.log(x).mean(), np.log(x).var(ddof=0)
    return [mean / variance - 1, -0.5 / variance]


def coefficients_of_a_squared_gamma(x):
    shape, _, scale = stats.gamma.fit(x**0.5, floc=0)
    return [shape / 2 - 1, 1 / scale]


@pytest.mark.parametrize(
    ("family", "draw", "textbook"),
    [
        ("lognormal(step)", lambda rng: rng.lognormal(0, 0.8), lognormal_coefficients),
        ("weibull(step)", lambda rng: rng.gamma(6) ** 2, coefficients_of_a_squared_gamma),
        ("gengamma(step)", lambda rng: rng.gamma(2), None),
    ],
)
def test_a_named_distribution_has_its_textbook_estimate(family, draw, textbook):
    steps = steps_of(wander(600, 1, lambda rng, *_: 25 * draw(rng), (1, 1)))
    model, lengths = ssf.Model(f"{family} + twopeaked(turn)", ssf.make_choices(steps), 1), steps.table["length"]
    fit, mle = ssf.fit_map(model), ssf.fit_em(model)
    assert estimates(mle, "mean_step") == pytest.approx(lengths.mean(), rel=1e-4)
    assert estimates(mle, "mean_cos_turn") == pytest.approx(np.cos(steps.table["turn"]).mean(), abs=1e-4)
    assert errors_in_sd(mle, "beta", estimates(fit, "beta")).max() < 1
    if textbook:  # the controls stop at twice the longest step, which moves these a little
        assert errors_in_sd(rows(mle, "beta")[:2], "beta", textbook(lengths)).max() < 0.5


@pytest.mark.parametrize(
    ("lon", "lat", "crs"), [(100, 72, "EPSG:3413"), (-150, -72, "EPSG:3031"), (17.9, 60, "EPSG:32633")]
)
def test_a_heading_is_from_true_east_on_any_grid(lon, lat, crs):
    from pyproj import Transformer

    table = on_earth(wander(200, 1), lon, lat)
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(table["lon"], table["lat"])
    steps = ssf.make_steps(ssf.read_track(table[["time"]].assign(x=x, y=y), crs))
    bearing = Geod(ellps="WGS84").inv(table["lon"][1:-1], table["lat"][1:-1], table["lon"][2:], table["lat"][2:])[0]
    expected = np.exp(1j * np.radians(90 - bearing))
    seen = ssf.make_choices(steps, n_controls=7).lookup(observed=True)("heading")[:, 0]
    for heading in (steps.table["heading"], seen):
        np.testing.assert_allclose(np.exp(1j * heading), expected, atol=2e-3)


def test_a_column_called_night_is_never_swapped_for_the_suns():
    table = on_earth(wander(200, 1), 10, 50)
    steps = ssf.make_steps(ssf.read_track(table.assign(night=table.index // 12 % 2)))
    fit = ssf.fit_em(ssf.RandomWalk(steps, transition_formula="night"), seed=1, n_starts=1)
    with pytest.raises(ssf.InputError, match="'night' is a column of the fit's data"):
        ssf.decode(fit, ssf.read_track(table))


def test_a_clock_zone_with_no_colon_keeps_its_minutes(steps):
    assert ssf.RandomWalk(steps, timezone="+0530").structure.timezone == "+05:30"
