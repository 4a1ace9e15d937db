"""Lines that are crossed, and how far their effect reaches."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import softmax

import bayes_ssf as ssf
from bayes_ssf.analysis.questions.crossings import count_crossings
from bayes_ssf.data.choices.placing import moves_among
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.model.design import ranges
from bayes_ssf.report.text.sentences import describe_state
from tests.animals import SIDE, gamma, steps_of, wander
from tests.helpers import MOVEMENT, estimates, page_of, rows

ROADS = shapely.MultiLineString([[(x, -SIDE), (x, 2 * SIDE)] for x in range(0, 20_001, 2000)])


@pytest.fixture(scope="module")
def by_roads():
    """It avoids roads, which run north every 2 km, by -2 at the verge and with a range of 200 m."""
    to_road = np.abs((np.arange(2000) * 10 + 5 + 1000) % 2000 - 1000)
    near = np.broadcast_to(np.exp(-to_road / 200), (2000, 2000))
    table = wander(2500, 1, gamma([500, 500]), (1, 1), habitat=near, selection=lambda *_: -2)
    return ssf.make_choices(steps_of(table), targets={"road": ROADS}, n_controls=33)


def eastings(choices):
    """Of each step's start, and of the ends of its ``[step, choice]``."""
    return choices.steps.table[["x_start"]].to_numpy(), moves_among(choices).at()[0]


def chances(choices, beta, last):
    """``[step, choice]``, under the movement terms and one more. Also the columns."""
    x = np.array([np.log(choices.length), -choices.length, np.cos(choices.turn), last], float)
    return softmax(np.tensordot(beta, x, 1) + choices.offset, axis=1), x


def test_crossings_are_counted_as_they_were_and_as_they_would_be(by_roads):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + cross_road", by_roads, 1))
    start, end = (np.floor(each / 2000).clip(-1, 10) for each in eastings(by_roads))
    crosses, beta = start != end, estimates(fit, "beta")
    expected = [(chances(by_roads, each, crosses)[0] * crosses).sum() for each in (beta, beta * [1, 1, 1, 0])]
    counts = count_crossings(fit)[["observed", "as_fitted", "if_no_barrier"]].iloc[0]
    np.testing.assert_allclose(counts, [crosses[:, 0].sum(), *expected], rtol=1e-4)
    assert counts["as_fitted"] == pytest.approx(counts["observed"], abs=0.1)  # as it must be at the maximum


def test_a_range_is_the_likelihoods_maximum_with_the_error_of_its_information(by_roads, monkeypatch):
    """A fit moves the profile's range by one step of Fisher scoring, so a few fits in a row must reach the top."""
    reach = 300
    for _ in range(6):
        monkeypatch.setattr(ranges, "_best_range", lambda *_, reach=reach: reach)
        fit = estimate(ssf.Model(f"{MOVEMENT} + decay(dist_road)", by_roads, 1), "em", 1)
        (reach,) = estimates(fit, "range")
    distance = np.abs(eastings(by_roads)[1][..., None] - np.arange(0, 20_001, 2000)).min(axis=-1)
    beta = estimates(fit, "beta")[:4]
    weights, x = chances(by_roads, beta, np.exp(-distance / reach))
    x = np.append(x, [beta[3] * (np.exp(-distance / (reach + 0.01)) - x[3]) / 0.01], axis=0)
    x -= (weights * x).sum(axis=-1, keepdims=True)
    covariance = np.linalg.inv(np.einsum("tj,ptj,qtj->pq", weights, x, x))
    sd = np.sqrt(np.diag(covariance))
    assert np.abs(covariance @ x[..., 0].sum(axis=1) / sd).max() < 0.02
    np.testing.assert_allclose([*rows(fit, "beta")["sd"][:4], *rows(fit, "range")["sd"]], sd, rtol=0.02)


@pytest.mark.usefixtures("quick", "no_pictures")
def test_a_range_is_saved_and_reported(by_roads, tmp_path):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + decay(dist_road)", by_roads, 1))
    ssf.write_results(fit, tmp_path)
    assert "fallen to a twentieth at" in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(ssf.load(tmp_path).summary(), fit.summary())


def test_the_search_of_edges_is_shapelys():
    rng = np.random.default_rng(0)
    lines = shapely.linestrings(rng.uniform(0, 100, (37, 1, 2)) + rng.normal(0, 4, (37, 5, 2)).cumsum(axis=1))
    parts = np.append(
        lines, [shapely.box(10, 10, 30, 30).difference(shapely.box(15, 15, 20, 20)), shapely.Point(70, 5)]
    )
    starts = rng.uniform(-20, 120, (400, 1, 2))
    ends, whole = starts + rng.normal(0, 8, (400, 6, 2)), shapely.geometrycollections(parts)
    steps = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=2))
    met = Shapes(parts).is_met(starts[..., 0], starts[..., 1], ends[..., 0], ends[..., 1])
    np.testing.assert_array_equal(met, shapely.intersects(steps[..., None], parts).any(axis=-1))
    away = np.hypot(*Shapes(parts).offset(ends[..., 0], ends[..., 1]))
    np.testing.assert_allclose(away, shapely.distance(shapely.points(ends), whole), atol=1e-9)


def test_the_pronghorns_fences(data):
    steps = ssf.make_steps(ssf.read_track(data / "pronghorn/pronghorn.csv", "EPSG:32612"), "2h")
    choices = ssf.make_choices(steps, targets={"fence": data / "pronghorn/fences.geojson"})
    fit = estimate(ssf.Model(f"{MOVEMENT} + cross_fence", choices, 1), "em", 1)
    np.testing.assert_allclose(rows(fit, "beta")[["estimate", "sd"]].iloc[-1], [-0.553, 0.045], atol=0.005)
    counts = count_crossings(fit).sum()
    assert counts["observed"] == pytest.approx(733) == pytest.approx(counts["as_fitted"], rel=0.001)
    assert "A step that crosses fence is 1.7 times (1." in " ".join(describe_state(fit, 1))


@pytest.mark.usefixtures("quick", "no_pictures")
def test_a_range_is_called_metres_only_if_it_is(by_roads, tmp_path):
    page = page_of(ssf.fit_em(ssf.Model(f"{MOVEMENT} + decay(dist_road / 1000)", by_roads, 1)), tmp_path)
    assert "range (units of dist_road / 1000)" in page and not re.search(r"twentieth at [\d.]+ m\b", page)
