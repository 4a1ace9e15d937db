"""Estimates that are easy to get confidently wrong, each on tracks where the wrong answer is far from the right one."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, estimates, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST = patches()


def with_forest(*tables, **options):
    return ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST)}, **{"n_controls": 88} | options)


@pytest.mark.parametrize(("n_animals", "more"), [(1, ""), (4, " + (forest | animal)")])
def test_states_with_the_same_mean_step_are_kept_apart(n_animals, more):
    rules = {"length": gamma([200, 200]), "kappa": (-2, 2), "selection": lambda state, t: (-1.4, 1.4)[state]}
    tables = [wander(600 // n_animals, a + 3, habitat=FOREST, animal=f"a{a}", **rules) for a in range(n_animals)]
    post = ssf.sample(ssf.Model(f"{MOVEMENT} + forest{more}", with_forest(*tables)), **SHORT | {"n_starts": 8})
    means = rows(post, "mean_step")
    if np.ptp(np.log(means["estimate"])) < 1.9 * np.hypot(*means["sd"] / means["estimate"]):
        assert "states_alike_in_length" in [caution.code for caution in post.cautions]
    beta = rows(post, "beta").pivot_table("estimate", "state", "term").sort_values("cos(turn)")
    np.testing.assert_allclose(beta[["cos(turn)", "forest"]], [[-2, -1.4], [2, 1.4]], atol=1.3)
    assert rows(post, "beta").query("term == 'cos(turn)'")["sd"].max() < 0.8
    taken = ssf.decode(post)["probability"].to_numpy()
    taken = post.model.choices.steps.table["length"].to_numpy() @ taken / taken.sum(axis=0)
    assert taken[1] > 0.9 * taken[0]  # they are ordered by a few of the draws
    if not more:
        assert rows(ssf.compare_to_mle(post), "beta")["difference_in_se"].abs().max() < 1.5


@pytest.fixture(scope="module")
def warm_and_cold():
    """Forest is selected more as it gets warmer, and always selected. At 0 K it would be avoided."""
    celsius = 15 + 5 * np.sin(np.arange(2002) / 20)
    table = wander(2000, 1, gamma([200, 200]), (1, 1), habitat=FOREST, selection=lambda _, t: 0.25 * (celsius[t] - 6))
    return with_forest(table.assign(celsius=celsius, kelvin=celsius + 273.15))


def test_the_priors_of_an_interaction_do_not_depend_on_the_origin(warm_and_cold):
    found = []
    for name, warm in (("celsius", 20), ("kelvin", 293.15)):
        fit = ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest + forest:{name}", warm_and_cold, 1), seed=1)
        strength = ssf.relative_selection(fit, {"forest": 1}, {"forest": 0}, at={name: warm})
        found.append([estimates(fit, "beta")[-1], strength["log_rss"].item()])
    np.testing.assert_allclose(found[0], found[1], rtol=1e-3)


def test_the_report_speaks_of_an_interaction_over_the_values_met(warm_and_cold, tmp_path):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest + forest:kelvin", warm_and_cold, 1), seed=1)
    ssf.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert rows(fit, "beta").set_index("term")["upper"]["forest"] < 0
    assert "avoids" not in page and "selects forest throughout the values of kelvin" in page


@pytest.mark.parametrize("method", [ssf.fit_em, ssf.sample])
def test_the_mean_step_with_an_interaction_is_that_of_the_states_steps(method):
    """At the average of night and day the second state's mean would be 57 m, and it would come first."""
    night = np.arange(1202) % 24 < 12

    def length(rng, state, t):
        return rng.gamma(4, (100, (640, 30)[int(night[t])])[state] / 4)

    table = wander(1200, 1, length, (-1.5, 1.5)).assign(night=night * 1)
    fit = method(
        ssf.Model(f"{MOVEMENT} + I(-step):night", ssf.make_choices(steps := steps_of(table), n_controls=88)),
        seed=1,
        n_starts=8,
    )
    truth = steps.table["length"].groupby(steps.extras["true_state"]).mean()
    np.testing.assert_allclose(estimates(fit, "mean_step"), truth, rtol=0.15)
    np.testing.assert_allclose(estimates(fit, "mean_turn"), [np.pi, 0])


def test_a_refit_keeps_the_fits_own_priors(model):
    post = ssf.sample(model.with_priors({"cos(turn)": ssf.Normal(0, 0.05)}), **SHORT)
    table = ssf.prior_sensitivity(post, {"other": {"transition": ssf.Normal(-1, 1.9)}})
    assert table["shift"].abs().max() < 2  # without its prior, cos(turn) would move by over 20


def test_em_says_that_it_ignores_priors(model):
    with pytest.warns(ssf.SSFWarning, match=r"ignores this model's priors on cos\(turn\)"):
        ssf.fit_em(model.with_priors({"cos(turn)": ssf.Normal(0, 0.05)}), seed=1, n_starts=2)


@pytest.mark.parametrize("formula", ["log(step)", "cos(turn)", "log(step) + state1(I(-step)) + cos(turn)"])
def test_a_formula_with_no_finite_integral_is_refused(model, formula):
    with pytest.raises(ssf.InputError, match=r"no finite integral|no term in step"):
        ssf.Model(formula, model.choices)


def test_a_fitted_kernel_with_no_finite_integral_is_reported():
    """With both very short and very long steps, the square of log length curves upwards."""
    table = wander(400, 1, lambda rng, *_: 10 ** (4 * rng.beta(0.4, 0.4)))
    choices = ssf.make_choices(steps_of(table), controls="uniform", n_controls=100)
    with pytest.warns(ssf.SSFWarning, match="no finite integral"):
        ssf.fit_em(ssf.Model("log(step) + I(1/sqrt(step))", choices, 1), seed=1)


@pytest.fixture(scope="module")
def far_classes():
    """Three classes lie beyond the animal's range, where only the longest controls reach."""
    table = wander(500, 1, habitat=FOREST[:20, :20], selection=lambda *_: 0.7, side=4000.0)
    cover = np.pad(FOREST[:20, :20], 20, constant_values=((2, 3), (4, 4)))
    cover[15:45, 15:45] = np.pad(FOREST[:20, :20], 5, constant_values=np.nan)
    extent, names = (-4000, -4000, 8000, 8000), dict(enumerate(["open", "wood", "lake", "town", "rock"]))
    maps = (cover, np.where(cover > 1, np.nan, cover))
    return [ssf.make_choices(steps_of(table), {"cover": ssf.Raster(each, extent=extent, names=names)}) for each in maps]


@pytest.mark.parametrize("method", [ssf.fit_em, ssf.fit_map])
def test_classes_never_used_are_reported_once_and_spoil_nothing(far_classes, method):
    fit, without = (method(ssf.Model(f"{MOVEMENT} + cover", choices), seed=1, n_starts=4) for choices in far_classes)
    (about_classes,) = set(fit.warnings) - set(without.warnings)
    assert fit.converged and all(word in about_classes for word in ("never used", "lake", "town", "rock"))
    both = without.summary().merge(fit.summary(), on=["parameter", "state", "term"])
    np.testing.assert_allclose(both["sd_y"], both["sd_x"], rtol=0.02)
    np.testing.assert_allclose(both["estimate_y"], both["estimate_x"], rtol=0.02)
    if method is ssf.fit_em:
        assert fit.summary().query("term == 'cover[lake]'").loc[:, "estimate":].isna().all(axis=None)
        assert ssf.relative_selection(fit, {"cover": "lake"}, {"cover": "wood"})["upper"].isna().all()


def test_the_verdict_includes_the_residuals_normality(tmp_path):
    table = wander(1500, 1, lambda rng, *_: 100 * rng.lognormal(0, 1.2), (1, 1))
    fit = ssf.fit_em(ssf.RandomWalk(steps_of(table), n_states=1), seed=1)
    ssf.write_report(fit, tmp_path / "report.html")
    assert "length residuals are not normal" in (tmp_path / "report.html").read_text()


def test_a_fit_made_in_python_measures_its_controls(steps):
    with pytest.warns(ssf.SSFWarning, match="controls are too few"):
        ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps, controls="uniform", n_controls=10)), seed=1)


def test_the_advice_does_not_suggest_the_hour_to_a_model_that_has_it(tmp_path):
    table = wander(1000, 1, lambda rng, state, t: rng.gamma(3, (8, 100)[state] * np.exp(0.6 * np.sin(t / 40))))
    for formula, suggested in (("1", True), ("cos(2*pi*hour/24)", False)):
        fit = ssf.fit_em(ssf.RandomWalk(steps_of(table), transition_formula=formula), seed=1, n_starts=2)
        ssf.write_report(fit, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert "correlated in time (up" in page and ("depends on the hour" in page) == suggested


def test_one_of_a_thing_is_singular():
    table = wander(20, 1)
    notes = ssf.read_track(pd.concat([table, table[-1:]]), crs="metres").record
    assert "Dropped 1 fix with a duplicate time" in " ".join(notes.notes + notes.warnings)
