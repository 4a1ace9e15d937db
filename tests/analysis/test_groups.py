"""Coefficients that differ between sexes or seasons."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio

import bayes_ssf as ssf
from bayes_ssf.data.choices.selecting import select_runs
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, cautions_of, page_of

FOREST = patches()


def herd(n_steps):
    """Three females and three males, who like forest more."""
    tables = [
        wander(n_steps, a, habitat=FOREST, selection=lambda state, t, a=a: state * a / 4, animal=f"a{a}")
        for a in range(6)
    ]
    return pd.concat(tables), pd.DataFrame({"animal": [f"a{a}" for a in range(6)], "sex": ["F"] * 3 + ["<M>"] * 3})


def by_group(table, by, **reading):
    steps = ssf.make_steps(ssf.read_track(table, "metres", **reading))
    choices = ssf.make_choices(steps, {"forest": layer(FOREST)}, n_controls=54)
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + shared(forest)", choices, by=by), seed=1, n_starts=2)


@pytest.fixture(scope="module")
def sexes():
    table, animals = herd(200)
    return by_group(table, "sex", animals=animals)


def test_each_group_has_the_estimates_of_a_fit_of_its_own(sexes):
    choices, groups, apart = sexes.model.choices, ssf.compare_groups(sexes), {}
    for sex in ("F", "<M>"):
        own = select_runs(choices, np.flatnonzero(choices.steps.extras["sex"] == sex))
        fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + shared(forest)", own), seed=1, n_starts=2)
        apart[sex] = fit.summary().dropna(subset="state").set_index(["parameter", "state", "term"])
    expected = {sex: table["estimate"] for sex, table in apart.items()}
    expected["F - <M>"] = expected["F"] - expected["<M>"]
    for name, values in expected.items():
        found = groups[groups["group"] == name].set_index(["parameter", "state", "term"])["estimate"]
        errors = ((found - values) / apart["F"]["sd"]).dropna()
        assert {"beta", "mean_step", "transition", "occupancy", "dwell_hours"} <= set(errors.index.get_level_values(0))
        assert errors.abs().max() < 0.02


def test_the_animals_are_the_replicates_of_a_trait(sexes):
    groups = ssf.compare_groups(sexes)
    assert sexes.model.blocks.are_animals
    np.testing.assert_array_equal(
        groups[["sd", "lower", "upper"]], groups[["robust_sd", "robust_lower", "robust_upper"]]
    )


@pytest.mark.usefixtures("quick")
def test_groups_are_mapped_saved_and_reported(sexes, tmp_path):
    use = ssf.utilisation(sexes, by="sex", n_draws=2, n_steps=10)
    ssf.write_results(sexes, tmp_path, report=False)
    ssf.write_report(loaded := ssf.load(tmp_path), tmp_path / "report.html", use=use)
    ssf.write_geotiff(use, tmp_path / "use.tif")
    assert "F: use_by_group_state_2" in rasterio.open(tmp_path / "use.tif").descriptions
    assert list(pd.read_csv(tmp_path / "groups.csv")) == ["group", *loaded.summary()]
    assert "&lt;M&gt;" in (page := (tmp_path / "report.html").read_text()) and "<M>" not in page


@pytest.mark.parametrize("by", ["sex", "season"])
def test_no_group_has_its_states_swapped(by):
    """That would cost no likelihood between sexes, and little between seasons."""
    table, animals = herd(150)
    track = ssf.read_track(table, "metres", animals=animals, seasons={"early": "01-01", "late": "01-16"})
    model = ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track), n_controls=33), by=by)
    fit, steps = ssf.fit_em(model, seed=1, n_starts=8), model.choices.steps
    for optimum in fit.search.optima:
        means = steps.table["length"].groupby([steps.extras[by], fit.objective.smoothed(optimum.theta).argmax(axis=1)])
        assert (means.mean().unstack().diff(axis=1)[1] > 0).all()
    assert "groups_unlike" not in [caution.code for caution in fit.cautions]


def test_a_state_that_is_another_behaviour_in_one_group_is_pointed_out(quick, no_pictures, tmp_path):
    tables = [
        wander(200, a, gamma([10, 100] if a < 2 else [100, 400]), animal=f"a{a}").assign(sex="FM"[a // 2])
        for a in range(4)
    ]
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(*tables), n_controls=54), by="sex"), n_starts=2)
    [text] = [caution.text for caution in fit.cautions if caution.code == "groups_unlike"]
    steps, chances = fit.model.choices.steps, ssf.decode(fit)["probability"].sel(state=int(text[6])).to_numpy()
    means = [np.average(steps.table["length"], weights=chances * (steps.extras["sex"] == sex)) for sex in "FM"]
    assert "average {:,.0f} m in F and {:,.0f} m in M".format(*means) in text
    page = page_of(fit, tmp_path)
    assert "The groups are not compared in state 1" in page and not re.search("clearly differ in [^.]*state 1", page)


@pytest.mark.parametrize(
    ("change", "reading", "message"),
    [
        (lambda animals: animals[1:], {}, "no row for a0"),
        (lambda animals: animals.assign(sex=["M"] + ["F"] * 5), {}, "'M' of sex has one animal, a0"),
        (lambda animals: pd.concat([animals, animals[:1].assign(sex="M")]), {}, "listed again"),
        (None, {"seasons": {"a": "01-01", "b": "1-1"}}, "a and b overlap"),
        (None, {"seasons": {"a": "01-01:03-01", "b": "02-01"}}, "only its start"),
        (None, {"seasons": {"a": "01-01", "b": "06-01"}}, "'b' of season has no steps"),
    ],
)
def test_bad_groups_are_refused(change, reading, message):
    table, animals = herd(30)
    with pytest.raises(ssf.InputError, match=message):
        by_group(table, "sex" if change else "season", **reading, animals=change and change(animals))


@pytest.mark.usefixtures("quick", "no_pictures")
@pytest.mark.parametrize(
    "names", [("CONTROL", "TRUE"), ("TRUE", "untreated"), (False, True), ("quantity", "state"), ("all", "none"), (1, 2)]
)
def test_a_groups_spelling_changes_nothing(names, tmp_path):
    table = wander(300, 1, lambda rng, _, t: rng.gamma(3, (30, 100)[t // 50 % 2]))

    def fitted(names):
        steps = steps_of(table.assign(group=np.array(names)[table.index // 50 % 2]))
        return ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=20), 1, by="group"))

    fit = fitted(names)
    plain, spelled = (ssf.compare_groups(each)["estimate"] for each in (fitted(("a", "b")), fit))
    np.testing.assert_allclose(spelled, plain, rtol=1e-4)
    assert re.search("clearly differ in [^.]*mean step", page_of(fit, tmp_path))


@pytest.mark.usefixtures("quick")
def test_a_trait_takes_a_named_distribution_and_the_advice_on_its_animals_can_be_followed():
    tables = [wander(150, a, gamma([100 * 2**a] * 2), animal=f"a{a}").assign(sex="FM"[a % 2]) for a in range(4)]
    choices = ssf.make_choices(steps_of(*tables), n_controls=54)
    fit = ssf.fit_em(ssf.Model("gamma(step) + cos(turn)", choices, 1, by="sex"))
    advised = re.search("the formula '(.*?)'", cautions_of(fit)["animals_differ"].text)[1]
    better = ssf.fit_em(ssf.Model(advised, choices, 1, by="sex"))
    assert better.converged and better.loglik > fit.loglik + 50
