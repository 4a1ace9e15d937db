"""Estimates that are easy to get confidently wrong, each against a simulation whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_ssf as ssf
from tests.animals import gamma, holds, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, estimates, rows

SHORT = {"draws": 300, "tune": 150, "chains": 2, "seed": 1, "progress": False, "pointwise": False}
FOREST = patches()


def with_forest(*tables, **options):
    return ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST)}, **{"n_controls": 88} | options)


@pytest.mark.parametrize(("n_animals", "more"), [(1, ""), (4, " + (forest | animal)")])
def test_states_with_the_same_mean_step_are_kept_apart(n_animals, more):
    rules = {"length": gamma([200, 200]), "kappa": (-2, 2), "selection": lambda state, t: (-1.4, 1.4)[state]}
    tables = [wander(600 // n_animals, a + 3, habitat=FOREST, animal=f"a{a}", **rules) for a in range(n_animals)]
    post = ssf.sample(ssf.Model(f"{MOVEMENT} + forest{more}", with_forest(*tables)), **SHORT)
    means = rows(post, "mean_step")
    if np.ptp(np.log(means["estimate"])) < 1.9 * np.hypot(*means["sd"] / means["estimate"]):
        assert "states_alike_in_length" in [caution.code for caution in post.cautions]
    beta = rows(post, "beta").pivot_table("estimate", "state", "term").sort_values("cos(turn)")
    np.testing.assert_allclose(beta[["cos(turn)", "forest"]], [[-2, -1.4], [2, 1.4]], atol=0.9)
    assert rows(post, "beta").query("term == 'cos(turn)'")["sd"].max() < 0.6
    assert np.diff(estimates(post, "mean_step")) > 0
    if not more:
        assert rows(ssf.compare_to_mle(post), "beta")["difference_in_se"].abs().max() < 0.5


@pytest.fixture(scope="module")
def warm_and_cold():
    """Forest is selected more as it gets warmer, and always selected. At 0 K it would be avoided."""
    celsius = 15 + 5 * np.sin(np.arange(1002) / 20)
    table = wander(1000, 1, gamma([200, 200]), (1, 1), habitat=FOREST, selection=lambda _, t: 0.2 * (celsius[t] - 7))
    return with_forest(table.assign(celsius=celsius, kelvin=celsius + 273.15))


def test_the_priors_of_an_interaction_do_not_depend_on_the_origin(warm_and_cold):
    found = []
    for name, warm in (("celsius", 20), ("kelvin", 293.15)):
        fit = ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest + forest:{name}", warm_and_cold, 1), seed=1)
        strength = ssf.relative_selection(fit, {"forest": 1}, {"forest": 0}, at={name: warm})
        found.append([estimates(fit, "beta")[-1], strength["log_rss"].item()])
    np.testing.assert_allclose(found[0], found[1], rtol=1e-3)
    np.testing.assert_allclose(found[1], [0.2, 2.6], rtol=0.25)


def test_the_report_speaks_of_an_interaction_over_the_values_met(warm_and_cold, tmp_path):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest + forest:kelvin", warm_and_cold, 1), seed=1)
    ssf.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert rows(fit, "beta").set_index("term")["upper"]["forest"] < 0
    assert "avoids" not in page and "selects forest throughout the values of kelvin" in page


def test_the_mean_of_log_normal_steps_has_its_sampling_error():
    def length(rng, state, t):
        return (25, 400)[state] * rng.lognormal(-0.18, 0.6)

    formula, held = "log(step) + I(log(step)^2) + cos(turn)", []
    for seed in range(20):
        model = ssf.Model(formula, ssf.make_choices(steps_of(wander(500, seed, length)), n_controls=54))
        held += list(holds(rows(ssf.fit_em(model, seed=1, n_starts=2), "mean_step"), [25, 400]))
    assert np.mean(held) >= 0.85
    # The sd of a mean of n such steps is 0.66 of the mean over the root of n.
    post = ssf.sample(ssf.Model(formula, ssf.make_choices(steps_of(wander(1500, 0, length)), n_controls=88)), **SHORT)
    expected = 0.66 * np.array([25, 400]) / np.sqrt(1500 * estimates(post, "occupancy"))
    np.testing.assert_allclose(rows(post, "mean_step")["sd"], expected, rtol=0.4)


@pytest.mark.parametrize("method", [ssf.fit_em, lambda model, seed: ssf.sample(model, **SHORT)])
def test_the_mean_step_with_an_interaction_is_that_of_the_states_steps(method):
    """At the average of night and day the second state's mean would be 57 m, and it would come first."""
    night = np.arange(1202) % 24 < 12

    def length(rng, state, t):
        return rng.gamma(4, (100, (640, 30)[int(night[t])])[state] / 4)

    table = wander(1200, 1, length, (-1.5, 1.5)).assign(night=night * 1)
    fit = method(ssf.Model(f"{MOVEMENT} + I(-step):night", ssf.make_choices(steps_of(table))), seed=1)
    truth = [100, np.where(night, 30, 640)[table["true_state"] == 1].mean()]
    np.testing.assert_allclose(estimates(fit, "mean_step"), truth, rtol=0.12)  # 3.5 standard errors
    np.testing.assert_allclose(estimates(fit, "mean_turn"), [np.pi, 0])


def test_dwell_times_when_switching_depends_on_a_selected_habitat():
    rules = {
        "habitat": FOREST,
        "selection": lambda state, t: (2, -1)[state],
        "leave": lambda state, t, here: ((0.5, 0.04), (0.08, 0.5))[state][int(here)],
    }
    long = wander(40_000, 0, **rules)["true_state"]
    truth = [(long == k).sum() / ((long == k) & (long.shift(-1) != k)).sum() for k in range(2)]
    held = []
    for seed in range(1, 9):
        model = ssf.Model(f"{MOVEMENT} + forest", with_forest(wander(1000, seed, **rules)), transition_formula="forest")
        held += list(holds(rows(ssf.fit_em(model, seed=1, n_starts=2), "dwell_steps"), truth))
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize(("variable", "formula"), [("hour", "cos(2*pi*hour/24) + sin(2*pi*hour/24)"), ("dark", "dark")])
def test_the_occupancy_curve_is_the_daily_budget(variable, formula):
    def leave(state, t, here):
        push = np.cos(2 * np.pi * t / 24)
        return expit(-3 + (1.5, -1.5)[state] * (push if variable == "hour" else np.sign(push + 0.01)))

    table = wander(24 * 250, 1, leave=leave)
    table = table.assign(dark=(np.cos(2 * np.pi * table.index / 24) + 0.01 > 0) * 1)
    budget = table["true_state"].groupby(table.index % 24 if variable == "hour" else table["dark"]).mean()
    fit = ssf.fit_em(ssf.RandomWalk(steps_of(table), transition_formula=formula), seed=1, n_starts=2)
    curve = rows(ssf.switching_curve(fit, variable, list(budget.index)), "occupancy").query("state == 2")
    np.testing.assert_allclose(curve["estimate"], budget, atol=0.05)


def test_a_refit_keeps_the_fits_own_priors(model):
    post = ssf.sample(model.with_priors({"cos(turn)": ssf.Normal(0, 0.05)}), **SHORT)
    table = ssf.prior_sensitivity(post, {"other": {"transition": ssf.Normal(-1, 1.9)}})
    assert table["shift"].abs().max() < 0.4


def test_em_says_that_it_ignores_priors(model):
    with pytest.warns(ssf.SSFWarning, match=r"ignores this model's priors on cos\(turn\)"):
        ssf.fit_em(model.with_priors({"cos(turn)": ssf.Normal(0, 0.05)}), seed=1, n_starts=2)


@pytest.mark.long
def test_a_rare_preferred_habitat_is_mapped_in_full():
    rare = patches(0.01, 100, seed=1)
    rules = {"length": gamma([300, 300]), "kappa": (0, 0), "habitat": rare, "side": 2000.0}
    choices = ssf.make_choices(
        steps_of(wander(600, 1, selection=lambda *_: 3.7, **rules)), {"rare": layer(rare, 2000.0)}, n_controls=1596
    )
    fit = ssf.fit_em(ssf.Model("log(step) + I(-step) + rare", choices, 1), seed=1)
    truth = wander(12_000, 2, selection=lambda *_: estimates(fit, "beta")[2], **rules)["here"].mean()
    use = ssf.utilisation(fit, cell_size=20, extent=(0, 0, 2000, 2000), n_draws=40, n_walkers=4, n_steps=50)
    assert (use["use"][0] * rare).sum() == pytest.approx(truth, abs=0.02)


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
