"""Missed fixes, met by comparisons, suggestions and long steps."""

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, wander
from tests.helpers import MOVEMENT, SHORT

pytestmark = pytest.mark.usefixtures("quick")


def lossy(table, chance, seed=0, **options):
    rng = np.random.default_rng(seed)
    kept = table.assign(noise=rng.normal(size=len(table)))[rng.random(len(table)) >= chance]
    return ssf.make_steps(ssf.read_track(kept, "metres"), "1h", **options)


@pytest.fixture(scope="module")
def true_and_noise():
    choices = ssf.make_choices(lossy(wander(600, 1, leave=lambda *_: 0.05), 0.2), n_controls=33)
    return lambda gaps: {
        "true": ssf.Model(MOVEMENT, choices, gaps=gaps),
        "noise": ssf.Model(MOVEMENT, choices, transition_formula="noise"),
    }


def test_noise_in_switching_gains_nothing_by_bridging_gaps(true_and_noise):
    """Beside a model that bridges the gaps, one that restarts is scored as if it bridged them too."""
    scores = []
    for models in map(true_and_noise, ("restart", "bridge")):
        loglik = ssf.compare({name: ssf.fit_em(model, seed=1) for name, model in models.items()})["loglik"]
        scores.append([loglik["true"], ssf.cross_validate(models, n_folds=2)["elpd"]["true"]])
        assert loglik["noise"] > loglik["true"] - 0.01
    np.testing.assert_allclose(*scores, atol=0.05)


def test_nor_by_leave_one_out(true_and_noise):
    fits = {name: ssf.sample(model, **SHORT) for name, model in true_and_noise("restart").items()}
    with pytest.warns(ssf.SSFWarning, match="all bridge them"):
        assert ssf.compare(fits)["elpd_diff"]["true"] > -15


def test_a_restart_with_switching_covariates_is_a_serious_caution(true_and_noise):
    model = ssf.Model(MOVEMENT, true_and_noise(None)["true"].choices, transition_formula="noise", gaps="restart")
    assert [each.code for each in model.record.cautions if each.serious] == ["restart_biased"]


def test_patches_too_small_to_test_are_said_to_be():
    forest = patches(0.3, 2000)
    table = wander(3000, 1, gamma([200, 600]), habitat=forest)
    choices = ssf.make_choices(lossy(table, 0.03 + 0.3 * table["here"]), {"forest": layer(forest)}, n_controls=33)
    with pytest.warns(ssf.SSFWarning, match="cannot show whether fixes are lost more often in forest"):
        ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices), seed=1, n_starts=1)
