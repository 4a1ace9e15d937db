"""Animals that differ from each other."""

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from tests.animals import by_hour, gamma, layer, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import FOREST, choices_of, fitted, in_forest, term
from tests.helpers import (
    BY_HOUR,
    MOVEMENT,
    estimates,
    rows,
    walk,
)


@study(25, em=("em",), nuts=("nuts",))
def a_population_and_its_spread(seed, method):
    kappa = np.random.default_rng(seed).normal([-0.5, 2], [0.3, 0.7], (12, 2))
    tables = [wander(150, [seed, a], kappa=own, animal=f"a{a:02}") for a, own in enumerate(kappa)]
    fit = fitted(ssf.Model(f"{MOVEMENT} + (cos(turn) | animal)", choices_of(*tables, n_controls=54)), seed, method)
    yield covered(term(fit, "cos(turn)"), [-0.5, 2], "robust_")
    yield covered(term(fit, "cos(turn)", "animal_sd"), [0.3, 0.7], "robust_")
    yield covered(rows(fit, "animal_beta")[:2], kappa[0])
    yield claim("the animals are told apart", np.corrcoef(estimates(fit, "animal_beta")[1::2], kappa[:, 1])[0, 1] > 0.6)


@study(10)
def few_steps_an_animal(seed):
    choices = ssf.make_choices(ssf.make_steps(walk(10, seed, n_animals=15)), n_controls=33)
    post = ssf.sample(ssf.Model(f"({MOVEMENT} | animal)", choices), seed=seed, progress=False)
    yield claim("the chains converge", post.converged)
    yield covered(rows(post, "mean_step"), [20, 300], "robust_")


@study(25, alike=(0,), different=(0.8,))
def pooled_animals(seed, spread):
    effects, rules = np.random.default_rng(seed).normal(0, spread, 8), {"length": gamma([200, 200]), "kappa": (1, 1)}
    tables = [
        wander(300, [seed, a], habitat=FOREST, selection=lambda *_, effect=effect: effect, animal=f"a{a}", **rules)
        for a, effect in enumerate(effects)
    ]
    fit = fitted(ssf.Model(f"{MOVEMENT} + forest", in_forest(*tables, n_controls=54), 1), seed)
    yield covered(term(fit, "forest"), 0, "robust_")
    yield claim(
        "effects by animal are advised if they differ", ("(forest | animal)" in " ".join(fit.warnings)) == bool(spread)
    )


@study(8)
def rare_classes_and_animals_that_move_unlike_each_other(seed):
    """Some of these animals' own likelihoods curve the wrong way at the pooled optimum."""
    cover = np.random.default_rng(seed).choice(6, (100, 100), p=[0.5, 0.3, 0.1, 0.05, 0.03, 0.02])
    paces = np.exp(np.linspace(-1.2, 1.2, 8))
    tables = [wander(250, [seed, a], gamma([25 * f, 150 * f], 1), animal=f"a{a}") for a, f in enumerate(paces)]
    choices = choices_of(*tables, rasters={"cover": layer(cover, categorical=True)})
    fit = fitted(ssf.Model(f"{MOVEMENT} + (cover | animal)", choices), seed, n_starts=2)
    yield claim("Laplace's method converges", fit.herd.converged)
    yield covered(term(fit, "cover[1]"), 0, "robust_")


@study(8)
def a_herd_on_a_mixed_schedule(seed):
    tables = [
        wander(500, [seed, a], leave=by_hour, habitat=FOREST, selection=lambda *_: 0.8, animal=f"a{a}")
        for a in range(3)
    ]
    track = ssf.read_track(pd.concat(each[(each.index < 280) | (each.index % 3 == 0)] for each in tables), "metres")
    choices = ssf.make_choices(ssf.make_steps(track, "1h", gaps="use"), {"forest": layer(FOREST)}, n_controls=54)
    post = fitted(ssf.Model(f"{MOVEMENT} + (forest | animal)", choices, transition_formula=BY_HOUR), seed, "nuts")
    yield covered(rows(post, "mean_step"), [25, 300], "robust_")
    yield covered(term(post, "forest"), 0.8, "robust_")


@study(40, em=("em",))
@study(8, nuts=("nuts",))
def paces_that_differ(seed, method):
    """The slowest and the fastest of twelve animals differ about twofold to tenfold."""
    rng = np.random.default_rng(seed)
    paces = np.exp(rng.normal(0, spread := rng.uniform(0.2, 0.7), 12))
    tables = [wander(200, [seed, a], gamma([25 * f, 300 * f]), animal=f"a{a:02}") for a, f in enumerate(paces)]
    fit = fitted(
        ssf.Model("(log(step) + I(-step) | animal) + cos(turn)", choices_of(*tables, n_controls=54)), seed, method, 2
    )
    spreads = term(fit, "mean_step", "animal_sd")
    yield claim(
        "it does not stall, and ends near the paces' own sd",
        (fit.converged or method == "nuts") and (spreads["estimate"] - np.log(paces).std()).abs().max() < 0.15,
        0.99,
    )
    yield covered(spreads, spread, "robust_")
