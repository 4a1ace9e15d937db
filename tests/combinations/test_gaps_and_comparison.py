"""Missed fixes, met by comparisons, suggestions and long steps."""

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, wander
from tests.helpers import MOVEMENT, estimates


def lossy(table, chance, seed=0, **options):
    rng = np.random.default_rng(seed)
    kept = table.assign(noise=rng.normal(size=len(table)))[rng.random(len(table)) >= chance]
    return ssf.make_steps(ssf.read_track(kept, "metres"), "1h", **options)


@pytest.fixture(scope="module")
def true_and_noise():
    choices = ssf.make_choices(lossy(wander(3000, 1, leave=lambda *_: 0.05), 0.2), n_controls=33)
    return lambda gaps: {
        "true": ssf.Model(MOVEMENT, choices, gaps=gaps),
        "noise": ssf.Model(MOVEMENT, choices, transition_formula="noise"),
    }


@pytest.mark.parametrize("gaps", [None, "restart"])
def test_noise_in_switching_gains_nothing_by_bridging_gaps(true_and_noise, gaps):
    """Twice the gain of two useless parameters is chi-square, which is over 14 once in a thousand."""
    models = true_and_noise(gaps)
    loglik = ssf.compare({name: ssf.fit_em(model, seed=1, n_starts=2) for name, model in models.items()})["loglik"]
    assert -0.01 < loglik["noise"] - loglik["true"] < 7
    assert ssf.cross_validate(models, n_folds=2)["elpd_diff"]["true"] > -8


def test_nor_by_leave_one_out(true_and_noise):
    short = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "n_starts": 2, "progress": False}
    fits = {name: ssf.sample(model, **short) for name, model in true_and_noise("restart").items()}
    with pytest.warns(ssf.SSFWarning, match="all bridge them"):
        assert ssf.compare(fits)["elpd_diff"]["true"] > -7


def test_no_daily_rhythm_is_suggested_for_missed_fixes(true_and_noise):
    table = ssf.suggest(ssf.fit_em(true_and_noise("restart")["true"], seed=1, n_starts=2), progress=False)
    assert not table["change"].str.contains("switching").any()


def test_a_restart_with_switching_covariates_is_a_serious_caution(true_and_noise):
    model = ssf.Model(MOVEMENT, true_and_noise(None)["true"].choices, transition_formula="noise", gaps="restart")
    assert [each.code for each in model.record.cautions if each.serious] == ["restart_biased"]


def test_long_steps_do_not_lengthen_the_stays():
    table = wander(80_000, 1, gamma([25, 300], 1.5))
    state = table["true_state"]
    leaving = (state.shift(-1) != state).groupby(state).mean()
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(lossy(table, 0.4, gaps="use"), n_controls=20)), n_starts=1)
    ratio = estimates(fit, "transition")[[1, 2]] / leaving.to_numpy()
    assert ratio.min() > 0.975 and ratio.max() < 1.1


def test_fixes_lost_in_small_patches_are_noticed():
    forest = patches(0.3, 130)
    table = wander(12_000, 1, gamma([150, 400]), (2, 3), habitat=forest)
    choices = ssf.make_choices(lossy(table, 0.03 + 0.3 * table["here"]), {"forest": layer(forest)}, n_controls=33)
    with pytest.warns(ssf.SSFWarning, match="likeliest where forest is high.*Selection of forest is biased"):
        ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices), seed=1, n_starts=1)


def test_patches_too_small_to_test_are_said_to_be():
    forest = patches(0.3, 2000)
    table = wander(3000, 1, gamma([200, 600]), habitat=forest)
    choices = ssf.make_choices(lossy(table, 0.03 + 0.3 * table["here"]), {"forest": layer(forest)}, n_controls=33)
    with pytest.warns(ssf.SSFWarning, match="cannot show whether fixes are lost more often in forest"):
        ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices), seed=1, n_starts=1)
