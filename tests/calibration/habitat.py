"""Selection, and the maps that follow from it."""

from functools import cache

import numpy as np
import pandas as pd
import shapely
from scipy.special import logit

import bayes_ssf as ssf
from bayes_ssf.studies import pairs
from bayes_ssf.studies.one_replicate import robustness
from tests import small_map
from tests.animals import SIDE, gamma, layer, patches, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import FOREST, choices_of, fitted, in_forest, term
from tests.helpers import (
    MOVEMENT,
    SELECTION,
    TRUTH,
    estimates,
    habitat_model,
    habitat_track,
    rows,
)


def _habitat(fit, truth):
    for name in ("beta", "transition_beta"):
        yield covered(rows(fit, name), truth[name])


@study(30, em=("em",), nuts=("nuts",))
def classes_and_a_gradient(seed, method):
    movement = [[0.5, 1.5 / 20, -0.5], [1, 2 / 300, 1.5]]
    fit = fitted(habitat_model(habitat_track(800, seed)), seed, method)
    beta = np.hstack([movement, np.transpose([SELECTION[name] for name in fit.model.terms[3:]])])
    return _habitat(fit, {"beta": beta, "transition_beta": [logit(0.1), 1, logit(0.2), -1]})


@cache
def _a_fit():
    return fitted(habitat_model(habitat_track(1200)), 1)


@study(25)
def simulated_from_a_fit(seed):
    again = fitted(habitat_model(ssf.simulate_from_fit(_a_fit(), 800, seed=seed)), seed)
    return _habitat(again, {name: estimates(_a_fit(), name) for name in ("beta", "transition_beta")})


@study(25, pooled=(1, ""), herd=(4, " + (forest | animal)"))
def states_with_the_same_mean_step(seed, n_animals, more):
    rules = {"length": gamma([200, 200]), "kappa": (-2, 2), "selection": lambda state, t: (-1.4, 1.4)[state]}
    tables = [wander(600 // n_animals, [seed, a], habitat=FOREST, animal=f"a{a}", **rules) for a in range(n_animals)]
    post = fitted(ssf.Model(f"{MOVEMENT} + forest{more}", in_forest(*tables)), seed, "nuts", 6)
    order = term(post, "cos(turn)")["estimate"].argsort()
    yield covered(term(post, "cos(turn)").iloc[order].drop(columns="state"), [-2, 2])
    yield covered(term(post, "forest").iloc[order].drop(columns="state"), [-1.4, 1.4], "robust_")


@study(30)
def selection_by_warmth(seed):
    celsius = 15 + 5 * np.sin(np.arange(802) / 20)
    table = wander(800, seed, gamma([200, 200]), (1, 1), habitat=FOREST, selection=lambda _, t: 0.2 * (celsius[t] - 7))
    fit = fitted(
        ssf.Model(f"{MOVEMENT} + forest*kelvin - kelvin", in_forest(table.assign(kelvin=celsius + 273)), 1), seed
    )
    yield covered(rows(fit, "beta")[-1:], 0.2)
    strength = ssf.relative_selection(fit, {"forest": 1}, {"forest": 0}, at={"kelvin": 293})
    yield covered(strength.assign(estimate=strength["rss"]), np.exp(2.6), "robust_")


@study(25)
def changing_raster(seed):
    values, days = (
        np.random.default_rng([seed, 1]).normal(size=(5, 40, 40)),
        pd.date_range("2021-03-05", periods=5, freq="10D"),
    )
    layers = {"food": layer(dict(zip(days, values, strict=True)), 6000)}
    track = ssf.simulate_track(
        800, rasters=layers, seed=seed, selection={"food": [0, 1]}, switching={"food": [[0, -1], [0, 0]]}, **TRUTH
    )
    choices = ssf.make_choices(ssf.make_steps(track), layers, n_controls=88)
    fit = fitted(ssf.Model(f"{MOVEMENT} + food", choices, transition_formula="food"), seed)
    yield covered(term(fit, "food"), [0, 1])
    yield covered(rows(fit, "transition_beta").iloc[[1, 3]], [-1, 0])


@study(30)
def own_covariate(seed):
    class Forest(ssf.Covariate):
        def measure(self, state, moves):
            x, y = moves.at()
            return FOREST[((SIDE - y) // 200).astype(int) % 100, (x // 200).astype(int) % 100]

    table = wander(500, seed, gamma([200, 200]), (0, 0), habitat=FOREST, selection=lambda *_: 0.8)
    fit = fitted(ssf.Model(f"{MOVEMENT} + own", choices_of(table, covariates={"own": Forest()}), 1), seed)
    yield covered(term(fit, "own"), 0.8)


@study(8)
def slowing_down_is_not_selecting(seed):
    forest, rng, at, places = patches(0.5, 40), np.random.default_rng(seed), np.full(2, 10_000.0), []
    while len(places) < 3000:
        is_forest, angle = forest[int((SIDE - at[1]) / 500), int(at[0] / 500)], rng.uniform(-np.pi, np.pi)
        end = at + rng.gamma(2, (400, 100)[int(is_forest)] / 2) * np.array([np.cos(angle), np.sin(angle)])
        if end.min() > 0 and end.max() < SIDE:
            places.append(at := end)
    table = pd.DataFrame(places, columns=["x", "y"]).assign(time=pd.date_range("2020-01-13", periods=3000, freq="h"))
    choices = choices_of(table, rasters={"forest": layer(forest)})
    best = ssf.suggest(fitted(ssf.Model(f"{MOVEMENT} + forest", choices, 1), seed), progress=False)
    best = best.query("states == 1").iloc[0]
    yield claim("the cure is suggested", "lengths by forest at the start" in best["change"])
    yield claim("the false selection is named", "forest in state 1: positive" in best["habitat"])
    yield covered(term(fitted(ssf.Model(best["formula"], choices, 1), seed), "forest"), 0, "robust_")


def _known_truth(seed, case):
    """A case of the robustness study, whose simulator shares no code with the model."""
    if not (found := robustness(seed, 0, case, "em")):
        raise ssf.FitError("no fit")
    return pd.DataFrame(found)


@study(
    20,
    drift=("drift by the week",),
    pooled=("animals differ",),
    sexes=("sexes differ",),
    seasons=("seasons differ",),
    roads=("roads",),
    memory=("memory",),
)
def known_truths(seed, case):
    for row in _known_truth(seed, case).itertuples():
        yield claim(f"{row.kind} (row {row.Index + 1}): the robust interval holds", row.robust, 0.95)


@study(8)
def pairs_of_features(seed):
    """Each data set is of a case taken at random, and is judged by one row of each kind that all cases have."""
    rng = np.random.default_rng(seed)
    table = _known_truth(seed, rng.choice([name for name, case in pairs.CASES.items() if not case.refusal]))
    for kind in ("selection", "selection curve", "turning", "mean step", "transition"):
        yield claim(f"{kind}: the robust interval holds", rng.choice(table.query("kind == @kind")["robust"]), 0.95)


@study(6)
def a_rare_preferred_habitat_is_mapped_in_full(seed):
    rare = patches(0.01, 100, seed=1)
    rules = {"length": gamma([300, 300]), "kappa": (0, 0), "habitat": rare, "side": 2000.0}
    table = wander(600, seed, selection=lambda *_: 3.7, **rules)
    choices = choices_of(table, rasters={"rare": layer(rare, 2000.0)}, n_controls=1596)
    fit = fitted(ssf.Model("log(step) + I(-step) + rare", choices, 1), seed)
    truth = wander(12_000, [seed, 1], selection=lambda *_: estimates(fit, "beta")[2], **rules)["here"].mean()
    use = ssf.utilisation(fit, cell_size=20, extent=(0, 0, 2000, 2000), n_draws=40, n_walkers=4, n_steps=50)
    yield claim("its share of use is within 0.02", abs((use["use"][0] * rare).sum() - truth) < 0.02)


@study(6)
def maps_and_their_uncertainty(seed):
    """Nearly all of a map's sd comes from the selection of forest. A short track lifts it above the walkers' noise."""
    fit = small_map.fitted(2, seed)
    use, other = (ssf.utilisation(fit, n_draws=40, n_steps=400, seed=seed + n) for n in (0, 1))
    exact, sd = small_map.exact_use(fit, small_map.FOREST), term(fit, "forest")["sd"].to_numpy()
    moved = [small_map.exact_use(fit, small_map.FOREST, shift=np.diag(sd)[k][:, None]) - exact for k in range(2)]
    yield claim("under 5% of use is misplaced", np.abs(use["use"] - exact).sum(("y", "x")).max() / 2 < 0.05)
    for name, ratio in (
        ("the sd is that of the parameters", (use["use_sd"] ** 2).sum() / np.square(moved).sum()),
        (
            "the error is that between seeds",
            ((other["use"] - use["use"]) ** 2).mean() / 2 / (use["use_error"] ** 2).mean(),
        ),
    ):
        yield claim(f"{name}, to a factor of 1.5", 1 / 1.5 < ratio**0.5 < 1.5)


@study(20)
def strong_avoidance_at_short_range(seed):
    to_road = np.abs((np.arange(4000) * 5 + 2.5 + 1000) % 2000 - 1000)
    near = np.broadcast_to(np.exp(-to_road / 60), (4000, 4000))
    table = wander(3000, seed, gamma([500, 500]), (0.5, 0.5), habitat=near, selection=lambda *_: -5)
    roads = shapely.MultiLineString([[(x, -SIDE), (x, 2 * SIDE)] for x in range(0, 20_001, 2000)])
    choices = choices_of(table, rasters={"map": layer(np.zeros((2, 2)))}, targets={"road": roads})
    fit = fitted(ssf.Model(f"{MOVEMENT} + decay(dist_road)", choices, 1), seed)
    yield covered(term(fit, "decay(dist_road)"), -5, "robust_")
    yield covered(rows(fit, "range"), 60, "robust_")
