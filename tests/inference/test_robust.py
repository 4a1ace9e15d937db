import json
import re

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, finite_differences, rows

FOREST = patches()


@pytest.mark.parametrize("name", ["mle", "post", "habitat_post", "herd_post"])
def test_every_row_has_a_robust_interval_that_holds_the_plain_one(request, name):
    table = request.getfixturevalue(name).summary()
    assert list(table)[-3:] == ["robust_sd", "robust_lower", "robust_upper"]
    assert (table["robust_lower"] <= table["lower"]).all() and (table["robust_upper"] >= table["upper"]).all()
    ratio = (table["robust_sd"] / table["sd"])[table["sd"] > 0]
    assert ratio.notna().all() and ratio.min() >= 1 and ratio.median() < 1.6


def test_the_step_scores_are_derivatives_of_the_one_step_ahead_terms(mle):
    objective, theta = mle.objective, mle.centre() + 0.1

    def loglik(at):
        return objective.filter(at, objective.terms(at, precise=True)[0]).loglik[:37].sum()

    np.testing.assert_allclose(
        objective.step_scores(theta)[:37].sum(axis=0), finite_differences(loglik, theta), atol=1e-4
    )


@pytest.fixture(scope="module")
def drifting():
    """One state, whose speed is drawn afresh each week."""
    speed = np.random.default_rng(0).lognormal(0, 0.3, 21).repeat(168)
    table = wander(20 * 168, 1, lambda rng, state, t: rng.gamma(3, 50 * speed[t]), (1, 1))
    return steps_of(table.assign(week=table.index // 168))


@pytest.mark.parametrize("method", [ssf.fit_em, ssf.fit_map, ssf.sample])
def test_the_error_of_a_mean_is_the_textbook_clustered_one(drifting, method):
    options = {"pointwise": False, "progress": False} if method is ssf.sample else {}
    found = rows(method(ssf.RandomWalk(drifting, n_states=1, blocks="week"), seed=1, **options), "mean_step")
    length = drifting.table["length"]
    sums = (length - length.mean()).groupby(drifting.extras["week"]).sum()
    assert found["robust_sd"].item() == pytest.approx(
        np.sqrt((sums**2).sum() * 20 / 19) / len(length), rel=0.2 if options else 0.06
    )
    assert found["robust_sd"].item() > 2 * found["sd"].item()


@pytest.mark.parametrize(
    ("blocks", "description"),
    [
        (None, "15 blocks of time"),
        (12, "12 blocks of consecutive"),
        ("14d", "10 blocks of "),
        ("week", "21 values of week"),
    ],
)
def test_blocks_can_be_set(drifting, blocks, description):
    assert ssf.RandomWalk(drifting, blocks=blocks).blocks.description.startswith(description)


@pytest.mark.parametrize(("blocks", "message"), [(1, "from 2"), ("moon", "cannot be made"), ("animal", "one block")])
def test_bad_blocks_are_refused(drifting, blocks, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.RandomWalk(drifting, blocks=blocks)


def herd(seed, spread, n_animals=8):
    effects = np.random.default_rng(seed).normal(0, spread, n_animals) if n_animals > 3 else [-spread, 0, spread]
    rules = {"length": gamma([200, 200]), "kappa": (1, 1), "habitat": FOREST}
    tables = [
        wander(300, [seed, a], selection=lambda *_, effect=effect: effect, animal=f"a{a}", **rules)
        for a, effect in enumerate(effects)
    ]
    return ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST)}, n_controls=54)


def test_few_animals_do_not_stand_for_their_population():
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", herd(1, 1.5, 3), 1), seed=1)
    assert "these 3 animals, not their population" in repr(fit)
    suggested = re.search("the formula '(.*)'", " ".join(fit.warnings))[1]
    assert len(ssf.Model(suggested, fit.model.choices, 1).layout.varying) == 1


def test_derived_intervals_agree_with_the_summary():
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", herd(0, 0.8), 1), seed=1)
    strength, row = ssf.relative_selection(fit, {"forest": 1}, {"forest": 0}), rows(fit, "beta").iloc[-1]
    columns = ["robust_lower", "robust_upper"]
    np.testing.assert_allclose(np.log(strength[columns].iloc[0]), row[columns].astype(float), rtol=1e-4)
    assert abs(strength["robust_probability"].item() - 0.5) < abs(strength["probability"].item() - 0.5)


def test_the_command_reports_its_blocks_and_a_saved_fit_keeps_them(run, tmp_path):
    wander(300, 1).to_csv(tmp_path / "track.csv")
    options = ["--crs", "metres", "--method", "em", "--blocks", 9, "--n-starts", 3, "--no-report", "--out", tmp_path]
    code, printed = run("fit", tmp_path / "track.csv", *options)
    about = json.loads((tmp_path / "fit.json").read_text())
    assert code == 0 and "by comparing 9 blocks" in printed and printed.index("robust_lower") < printed.index(" lower")
    assert (about["blocks"]["number"], about["n_starts"], len(ssf.load(tmp_path).model.blocks)) == (9, 3, 9)
