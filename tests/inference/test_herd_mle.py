import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import chi2

import bayes_ssf as ssf
from tests.animals import gamma, steps_of, wander
from tests.helpers import MOVEMENT, estimates, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def one_slope(slopes, n_steps):
    """``x[animal, step, choice]`` less that of the choice made, and its fit."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(len(slopes), n_steps, 6))
    picked = (slopes[:, None, None] * x + rng.gumbel(size=x.shape)).argmax(axis=2)
    animal, step, choice = np.indices(x.shape).reshape(3, -1)
    table = {"animal": animal, "stratum": n_steps * animal + step, "case": choice == picked[animal, step]}
    fit = ssf.fit_em(ssf.Model("(z | animal)", ssf.read_choices(pd.DataFrame(table).assign(z=x.ravel())), 1), seed=1)
    return x - np.take_along_axis(x, picked[..., None], 2), fit


def test_the_likelihood_is_that_of_quadrature():
    x, fit = one_slope(np.linspace(-0.5, 1.5, 8), 150)
    grid, (mean,), (sd,) = np.linspace(-4, 5, 901), estimates(fit, "beta"), estimates(fit, "animal_sd")
    by_animal = -logsumexp(grid[:, None, None, None] * x, axis=3).sum(axis=2)
    density = -0.5 * ((grid - mean) / sd) ** 2 + np.log(0.01 / sd / (2 * np.pi) ** 0.5)
    expected = logsumexp(by_animal + density[:, None], axis=0).sum()
    assert (
        fit.converged and fit.n_parameters == 2 and fit.loglik == pytest.approx(expected, abs=0.05)
    )  # Laplace's error


def test_the_estimate_is_the_maximum_of_laplaces_approximation():
    """With few steps an animal, where the determinant's part in that is largest."""
    x, fit = one_slope(np.linspace(-0.5, 2.5, 40), 20)

    def laplace(point):
        (mean, sd), slopes = point, np.zeros(len(x))
        for _ in range(30):
            chances = softmax(slopes[:, None, None] * x, axis=2)
            expected = (chances * x).sum(axis=2)
            information = ((chances * x**2).sum(axis=2) - expected**2).sum(axis=1) + sd**-2
            slopes -= (expected.sum(axis=1) + (slopes - mean) / sd**2) / information
        loglik = -logsumexp(slopes[:, None, None] * x, axis=2).sum()
        return loglik - (((slopes - mean) / sd) ** 2 + np.log(information * sd**2)).sum() / 2

    best = minimize(lambda point: -laplace(point), [1, 1], bounds=[(-5, 5), (0.05, 5)])
    found = pd.concat([rows(fit, "beta"), rows(fit, "animal_sd")])
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=0.1)
    assert (np.abs(found["estimate"] - best.x) < 0.03 * found["sd"]).all()


def test_the_spread_of_well_measured_animals_has_the_textbook_upper_limit():
    spread = rows(one_slope(np.linspace(-1, 1, 6), 1500)[1], "animal_sd").iloc[0]
    assert spread["robust_upper"] / spread["estimate"] == pytest.approx((6 / chi2.ppf(0.025, 5)) ** 0.5, rel=0.02)


def test_the_otters_are_glmmtmbs(data):
    choices = ssf.read_choices(data / "otter/otter.csv", stratum="NA_ID", case="Loc", animal="NA_ANIMAL")
    fit = ssf.fit_em(ssf.Model("Breaks_Dis + (STAU1 + REST1 + Sohlenbrei | animal)", choices, 1), seed=1)
    errors = np.array([4.769e-5, 0.1369, 0.1613, 0.0099])
    assert (abs(rows(fit, "beta")["estimate"] - [-4.286e-5, -0.0041, -0.3508, 0.01064]) < 0.02 * errors).all()
    np.testing.assert_allclose(rows(fit, "beta")["sd"], errors, rtol=0.03)
    np.testing.assert_allclose(rows(fit, "animal_sd")["estimate"], [0.2716, 0.3194, 0.02302], rtol=0.01)


def test_it_goes_through_everything(herd_post, tmp_path):
    mle = ssf.fit_em(herd_post.model, seed=1)
    table = ssf.compare_to_mle(herd_post, mle)
    assert mle.converged and table.query("parameter == 'beta'")["difference_in_se"].abs().max() < 1.5
    pooled = ssf.fit_em(ssf.Model(MOVEMENT, mle.model.choices), seed=1)
    assert ssf.compare({"pooled": pooled, "herd": mle})["loglik"].diff().abs().iloc[1] == pytest.approx(
        mle.loglik - pooled.loglik, abs=0.01
    )
    ssf.write_results(mle, tmp_path)
    loaded = ssf.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), mle.summary())
    own, again = (ssf.decode(loaded, data)["probability"] for data in (None, mle.model.choices.steps))
    np.testing.assert_allclose(again, own, atol=1e-4)
    assert "Laplace" in (tmp_path / "report.html").read_text() and len(ssf.simulate_from_fit(mle, 5).fixes) == 8 * 7


def test_gps_error_is_corrected_for_the_population():
    rng = np.random.default_rng(1)
    factors = np.exp(np.linspace(-0.25, 0.25, 6))
    table = pd.concat(wander(250, a, gamma([20 * f, 300 * f]), (0.8, 1), animal=f"a{a}") for a, f in enumerate(factors))
    table[["x", "y"]] += rng.normal(0, 6, (len(table), 2))
    model = ssf.Model("(log(step) + I(-step) | animal) + cos(turn)", ssf.make_choices(steps_of(table), n_controls=88))
    fit = ssf.fit_em(model, seed=1, n_starts=2)
    with pytest.warns(ssf.SSFWarning, match="population's estimates are corrected"):
        corrected = ssf.correct_gps_error(fit, 6, progress=False)
    before, after = (each.query("term == 'cos(turn)' and state == 1") for each in (fit.summary(), corrected))
    assert after["estimate"].item() > before["estimate"].item() + 0.1
    assert corrected.query("parameter == 'animal_sd'")["estimate"].isna().all()
