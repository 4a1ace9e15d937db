"""Smooths: their bases, their penalty in EM and in NUTS, and what is said of them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import simpson

import bayes_ssf as ssf
from bayes_ssf.formula import smooths
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.inference.nuts.smooths import Standardised
from bayes_ssf.inference.search.smoothness import climbed_from
from bayes_ssf.model.graph import build_graph
from tests.animals import by_hour, gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, estimates, finite_differences, page_of, rows

SIDE = 80_000.0
HEIGHT, FOREST = np.random.default_rng(0).uniform(-1, 1, (400, 400)), patches(n_cells=400, seed=1)
RASTERS = {"height": layer(HEIGHT, SIDE), "forest": layer(FOREST, SIDE), "band": layer((3 * HEIGHT) // 1, SIDE)}
LENGTHS = gamma([150, 600])


@pytest.fixture(scope="module")
def choices():
    """A hump in state 2 and nothing in state 1, with switching by the hour."""
    table = wander(1500, 1, LENGTHS, leave=by_hour, habitat=-3 * HEIGHT**2, selection=lambda k, t: k, side=SIDE)
    return ssf.make_choices(steps_of(table), RASTERS, n_controls=54)


@pytest.fixture(scope="module")
def model(choices):
    return ssf.Model(f"{MOVEMENT} + s(height)", choices, transition_formula="s(hour)")


@pytest.fixture(scope="module")
def mode(model):
    return ssf.fit_map(model, seed=1, n_starts=3)


@pytest.mark.parametrize("period", [None, 24])
def test_the_penalty_is_the_integral_of_the_squared_second_derivative(period):
    x = np.random.default_rng(0).gamma(3, 2, 500) % 24
    learned = smooths.learn_cyclic(x, 10, 24) if period else smooths.learn_thin_plate(x, 10)
    grid = np.linspace(0, 24, 20_001) if period else np.linspace(x.min(), x.max(), 20_001)
    bends = np.diff(smooths.basis_at(grid, learned), 2, axis=0)
    roughness = simpson(bends[:, :, None] * bends[:, None], axis=0)
    expected = np.diag(1.0 * (np.arange(len(roughness)) >= learned["free"]))
    np.testing.assert_allclose(roughness / roughness[-1, -1], expected, atol=2e-3)


def test_the_curves_are_found_and_a_hump_is_told_from_nothing(mode):
    curve = ssf.smooth_curve(mode, "s(height)").query("state == '2'")
    error = curve["estimate"] + 3 * curve["value"] ** 2
    assert (np.abs(error - error.mean()) < 3 * (curve["upper"] - curve["lower"]) / 2).all() and mode.converged
    switching = ssf.smooth_curve(mode, "s(hour)").query("state == '1>2'")
    assert np.corrcoef(switching["estimate"], np.cos(2 * np.pi * switching["value"] / 24))[0, 1] > 0.8
    assert switching["estimate"].iloc[0] == pytest.approx(switching["estimate"].iloc[-1])
    tests = ssf.smooth_tests(mode).set_index(["term", "state"])
    assert tests["p_value"]["s(height)", "2"] < 1e-4 < tests["p_value"]["s(height)", "1"]
    assert tests["edf"]["s(height)", "2"] > 2.5 and mode.n_parameters == pytest.approx(8 + tests["edf"].sum())


def test_the_roughness_maximises_laplaces_marginal_likelihood(choices):
    mle = ssf.fit_em(ssf.Model(f"{MOVEMENT} + s(height)", choices, 1))

    def marginal(factor):
        objective = mle.objective_for(mle.model.with_smoothness(factor * mle.model.priors.smoothness))
        best = climbed_from(objective, mle.search.optima[0])
        return best.value + np.linalg.slogdet(best.covariance)[1] / 2

    assert marginal(1) > max(marginal(0.8), marginal(1.25))
    objective = mle.objective
    sd, penalised = mle.model.priors.smoothness[0], mle.centre()[objective.layout.is_penalised]
    assert objective.prior(mle.centre())[0] == pytest.approx(stats.norm.logpdf(penalised, 0, sd).sum())


def test_nuts_samples_the_hierarchical_density_through_an_exact_change_of_variables(mode):
    model, objective = mode.model, mode.objective
    coordinates = Standardised(objective, mode.search.optima[0])
    whitened = coordinates.whiten(log_density(build_graph(model)))

    def by_hand(z):
        def unfolded(at):
            draws = coordinates.draws(whitened.points(at[None], np.zeros(1, int)))
            return np.append(np.log(draws.smooth_sd), draws.theta)

        log_sd, theta = np.split(unfolded(z), [len(model.layout.smooths)])
        jacobian = [(unfolded(z + shift) - unfolded(z - shift)) / 2e-5 for shift in 1e-5 * np.eye(len(z))]
        given = mode.objective_for(model.with_smoothness(np.exp(log_sd))).value_and_gradient(theta)[0]
        of_sd = stats.norm.logpdf(log_sd, np.log(0.04 * model.smooth_scales), 3).sum()
        return given + of_sd + np.linalg.slogdet(jacobian)[1]

    first, second = np.random.default_rng(0).normal(size=(2, whitened.size))
    assert whitened(first)[0] - whitened(second)[0] == pytest.approx(by_hand(first) - by_hand(second), abs=0.02)
    np.testing.assert_allclose(whitened(first)[1], finite_differences(lambda z: whitened(z)[0], first, 0.02), atol=0.15)


@pytest.mark.usefixtures("quick", "no_pictures")
def test_a_posterior_is_saved_simulated_and_reported_without_its_basis(model, tmp_path):
    post = ssf.sample(model, **SHORT)
    ssf.write_results(post, tmp_path)
    again, page = ssf.load(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(again.summary(), post.summary())
    assert (rows(post, "smooth_edf")["sd"] > 0).all() and len(ssf.simulate_from_fit(again, 50).fixes) == 52
    assert "In state 2, selection is highest where height is about" in page
    # A caution may name one, as the row of summary.csv that is worst.
    cells = re.findall(r"<t[dh]\b.*?</t[dh]>", page, re.DOTALL)
    assert any("height" in cell for cell in cells)
    assert not [cell for cell in cells if "s(height)[3]" in cell or "spline part" in cell]
    assert "penalised maximum likelihood" in page and ssf.compare_to_mle(post).attrs["mle"] == "penalised MLE"
    assert len(ssf.plot_smooth(post, "s(height)").collections) == 2


@pytest.mark.usefixtures("quick", "no_pictures")
@pytest.mark.parametrize("terms", ["s(hour, by=forest)", "forest + s(hour, by=forest)"])
def test_a_coefficient_that_reverses_through_the_day(terms, tmp_path):
    daily = lambda state, t: 0.5 + 2 * np.cos(2 * np.pi * t / 24)  # noqa: E731
    table = wander(1000, 1, gamma([500, 500]), kappa=(1, 1), habitat=FOREST, selection=daily, side=SIDE)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + {terms}", ssf.make_choices(steps_of(table), RASTERS, n_controls=54), 1))
    curve = ssf.smooth_curve(fit, "s(hour,by=forest)")
    assert (np.abs(curve["estimate"] - daily(0, curve["value"])) < 1.5 * (curve["upper"] - curve["lower"])).all()
    assert "In state 1, the coefficient of forest goes from -" in page_of(fit, tmp_path)


def test_classes_are_shrunk_towards_each_other(choices):
    shrunk, free = (
        ssf.fit_em(ssf.Model(f"{MOVEMENT} + {term}", choices, 1)) for term in ('s(band, bs="re")', "factor(band)")
    )
    own = estimates(shrunk, "beta")[3:]
    assert len(own) == 6 and abs(own.sum()) < 1e-3 and 2 < estimates(shrunk, "smooth_edf")[0] < 5
    assert 0.5 < np.ptp(own) / np.ptp(np.append(estimates(free, "beta")[3:], 0)) < 1


@pytest.mark.usefixtures("quick", "no_pictures")
@pytest.mark.long
def test_analyse_takes_a_smooth(choices):
    fit = ssf.analyse(
        choices.steps, {"height": RASTERS["height"]}, habitat="s(height)", n_states=2, method="em", progress=False
    )
    assert estimates(fit, "smooth_edf")[1] > 2.5 and set(fit.analysis["habitat_by_model"]["term"]) == {
        "edf of s(height)"
    }


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(pmin(pmax(band, -1), 1))", "takes only 3 values"),
        ("s(band, k=8)", "Lower k"),
        ("s(height, m=1)", "of mgcv's options only"),
        ("s(height, bs='cr')", "of mgcv's options only"),
        ("s(height, band)", "takes one variable"),
        ("s(height, bs='cc')", "known period"),
        ("s(hour)", "constant within every choice set"),
        ("s(height):forest", "cannot be part of an interaction"),
        ("s(factor(band))", "add bs='re'"),
        ("s(height) + (forest | animal)", "beside effects that vary by animal"),
    ],
)
def test_what_is_no_smooth_is_refused_by_name(choices, terms, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(f"{MOVEMENT} + {terms}", choices)
