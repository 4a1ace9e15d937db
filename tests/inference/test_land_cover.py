"""Many classes, of which some are rare and some never used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_ssf as ssf
from bayes_ssf.data.projection import reproject, reproject_many
from bayes_ssf.inference.expansion import by_class
from bayes_ssf.inference.expansion.likelihood import Likelihood
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search import thinning
from tests.animals import layer, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, rows
from tests.inference.test_expansion import assert_close_to_exact

LIKING = np.array([0, 0.5, -0.5, 1, 0, -1, 0.3, -40, -40])


@pytest.fixture(scope="module")
def choices():
    cover = np.random.default_rng(0).choice(9, (100, 100), p=[0.4, 0.25, 0.2, 0.1, 0.02, 0.01, 0.005, 0.01, 0.005])
    tables = [wander(700, a, habitat=LIKING[cover], selection=lambda state, t: 1, animal=f"a{a}") for a in range(3)]
    tables = [table.assign(week=np.array(list("abc"))[np.arange(len(table)) // 168 % 3]) for table in tables]
    return ssf.make_choices(steps_of(*tables), {"cover": layer(cover, reference=0)}, n_controls=88)


@pytest.mark.parametrize(("term", "by"), [("cover", None), ("(cover | animal)", None), ("cover", "week")])
def test_the_expansion_is_exact_in_the_classes(choices, term, by, monkeypatch):
    if by:  # A class and its products move independently below, so their sums go far beyond any posterior.
        monkeypatch.setattr(by_class, "_MOST_LEFT_OUT", 0)
    objective = Fit.objective_for(model := ssf.Model(f"{MOVEMENT} + {term}", choices, by=by))
    classes = [p for p, name in enumerate(model.terms) if "cover" in name]
    rng, entries = np.random.default_rng(1), objective.layout.index[:, classes].ravel()
    pooled = ssf.fit_map(ssf.Model(f"{MOVEMENT} + cover", choices, by=by), seed=1, n_starts=2)
    centre = objective.by_group(pooled.centre())
    likelihood = Likelihood(objective, None).expanded(centre[None], by_class=True)
    thetas = np.tile(centre, (6, 1, 1))
    sd = rows(pooled, "beta")["sd"].to_numpy()
    far = np.minimum(3 * sd.reshape(2, -1)[:, classes].ravel(), 2)
    thetas[..., entries] += rng.normal(0, far, thetas[..., entries].shape)
    np.testing.assert_allclose(likelihood.sampled(thetas, np.zeros(6, int)), likelihood.exact(thetas), atol=0.1)

    (expansion,), group = likelihood.expansions, model.chain.group
    assert sorted(expansion.by_class.classes) == classes
    beta, weights = objective.beta(thetas[0]), objective.smoothed(centre)
    beta = beta + rng.normal(0, np.minimum(0.2 * sd, 0.01).reshape(2, -1), beta.shape)
    emit, gradient_of = expansion.kernels
    gradient = gradient_of(beta, group, expansion.arrays, emit(beta, group, expansion.arrays)[1], weights.T.copy())
    exact = np.einsum("kpt,tk->kp", model.emission.terms(beta, group, 1, precise=True)[1][..., : len(group)], weights)
    np.testing.assert_allclose(gradient.sum(axis=0)[:, classes], exact[:, classes], rtol=0.05, atol=0.5)

    def value(at):
        return (expansion.logp(at, group) * weights).sum()

    way = rng.normal(size=beta.shape) * np.abs(beta).clip(0, 1) * 0.003
    assert (value(beta + way) - value(beta - way)) / 2 == pytest.approx((gradient * way).sum(), rel=0.01, abs=0.005)


def test_the_density_is_close_to_the_exact_one_and_the_posterior_is_saved_small(choices, tmp_path):
    post = ssf.sample(ssf.Model(f"{MOVEMENT} + cover", choices), **SHORT | {"draws": 300})
    assert post.idata["sample_stats"].attrs["share_of_steps_exact"] == 0
    assert_close_to_exact(post)
    ssf.save(post, tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path)
    assert (tmp_path / "fit.nc").stat().st_size < post.idata["log_likelihood"]["choice"].nbytes / 3
    xr.testing.assert_equal(loaded.idata["log_likelihood"].to_dataset(), post.idata["log_likelihood"].to_dataset())
    for name in ("length", "turn", "offset"):
        np.testing.assert_array_equal(getattr(loaded.model.choices, name), getattr(choices, name))


def test_the_animals_effects_are_saved_once(choices, tmp_path):
    model = ssf.Model(f"{MOVEMENT} + (cover | animal)", choices)
    post = ssf.sample(model, draws=20, tune=20, chains=2, seed=1, n_starts=2, progress=False)
    ssf.save(post, tmp_path / "fit.nc")
    assert not [name for name in xr.load_dataset(tmp_path / "fit.nc", group="bayes_ssf") if "animal_values" in name]
    np.testing.assert_array_equal(ssf.load(tmp_path).draws.animal_values, post.draws.animal_values)


@pytest.mark.parametrize(("by", "n_held"), [(None, 8), ("week", 24)])
def test_holding_rare_classes_finds_the_same_optimum(choices, monkeypatch, by, n_held):
    model = ssf.Model(f"{MOVEMENT} + cover", choices, by=by)
    objective = Fit.objective_for(model)
    assert len(thinning.with_rare_classes_held(objective, np.zeros(model.layout.size))[1]) == n_held
    quick = ssf.fit_map(model, seed=1, n_starts=3)
    monkeypatch.setattr(thinning, "_FEWEST_HELD", 99)
    assert quick.loglik == pytest.approx(ssf.fit_map(model, seed=1, n_starts=3).loglik, abs=0.01)


@pytest.mark.parametrize(("target", "metre"), [("EPSG:3035", 1), ("EPSG:4326", 1e-5)])
@pytest.mark.parametrize("spread", [3e3, 1e6])
def test_many_points_are_reprojected_as_one_is(target, metre, spread):
    x, y = np.random.default_rng(0).standard_t(2, (2, 300, 100)) * spread + np.array([6e5, 5e6])[:, None, None]
    x[0, 0] = np.nan
    found, exact = (each(x, y, "EPSG:32632", target) for each in (reproject_many, reproject))
    np.testing.assert_allclose(found, exact, rtol=0, atol=2e-5 * metre)


def test_auto_takes_the_interval_that_keeps_the_animals():
    def collar(name, minutes, n_fixes):
        return wander(n_fixes, 1, animal=name).assign(
            time=pd.date_range("2020", periods=n_fixes + 2, freq=f"{minutes}min")
        )

    mixed = steps_of(collar("a", 15, 900), collar("b", 120, 400), collar("c", 120, 400))
    assert mixed.interval == 7200 and len(mixed.animals) == 3
    assert any("15 min covers 12% of the time and 1 animal" in note for note in mixed.record.notes)
    assert steps_of(collar("a", 60, 3000).sample(frac=0.7, random_state=1)).interval == 3600


def test_no_step_gets_a_probability_above_one_when_a_class_that_was_all_but_ruled_out_rises(choices):
    """A long step is far beyond the reach of the short state, and so may be the class that it ends in."""
    objective = Fit.objective_for(model := ssf.Model(f"{MOVEMENT} + cover", choices))
    centre = objective.by_group(ssf.fit_map(model, seed=1, n_starts=2).centre())
    (expansion,) = Likelihood(objective, None).expanded(centre[None], by_class=True).expansions
    for column in model.class_columns:
        beta = objective.beta(centre).copy()
        beta[..., column] += 15
        assert expansion.logp(beta, model.chain.group).max() < 0.05


def test_a_class_that_is_seldom_within_reach_in_one_group_keeps_a_prior():
    cover = np.random.default_rng(0).integers(2, size=(100, 100))
    cover[:, 50:] *= 2
    table = wander(2000, 1, habitat=np.zeros((2, 2)))
    table["x"] += 10_000 - table["x"].median()
    table["y"] += 10_000 - table["y"].median()
    table["side"] = np.where(table["x"] < 10_000, "west", "east")
    model = ssf.Model(
        f"{MOVEMENT} + cover",
        ssf.make_choices(steps_of(table), {"cover": layer(cover, reference=0)}, n_controls=33),
        by="side",
    )
    widths = dict(zip(model.terms, model.structure.widths, strict=True))
    assert max(width for term, width in widths.items() if "cover" in term) == pytest.approx(2.5 / 0.4)
