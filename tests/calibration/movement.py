"""Lengths, turns and states, with no habitat."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import i0, i1

import bayes_ssf as ssf
from bayes_ssf.inference.cautions.labels import held_out_labels
from tests.animals import gamma, steps_of, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import FOREST, choices_of, fitted, in_forest, term
from tests.helpers import (
    MOVEMENT,
    TRUTH,
    errors_in_sd,
    estimates,
    rows,
    walk,
)

BETA = [2, 3 / 25, -0.5, 2, 3 / 300, 1]  # of ``wander``
THREE = {
    "mean_step": [10, 100, 900],
    "gamma_shape": [2, 3, 4],
    "kappa": [-1, 0.5, 4],
    "transition": [[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.2, 0.75]],
}


@study(100, em=("em",), map=("map",), nuts=("nuts",))
def two_states(seed, method):
    choices = choices_of(wander(600, seed))
    fit = fitted(ssf.Model(MOVEMENT, choices), seed, method)
    truths = {"beta": BETA, "mean_step": [25, 300], "gamma_shape": 3, "transition": [0.9, 0.1, 0.2, 0.8]}
    for name, truth in (truths | {"occupancy": [2 / 3, 1 / 3], "dwell_hours": [10, 5]}).items():
        yield covered(rows(fit, name), truth)
    right = ssf.decode(fit, n_draws=20)["viterbi"] == choices.steps.extras["true_state"].to_numpy() + 1
    yield claim("over 93% of steps are decoded rightly", right.mean() > 0.93)


@study(30, em=("em",), nuts=("nuts",))
def three_states(seed, method):
    fit = fitted(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(walk(900, seed, **THREE))), 3), seed, method, 6)
    for name in ("mean_step", "gamma_shape", "transition"):
        yield covered(rows(fit, name), THREE[name])
    yield covered(term(fit, "cos(turn)"), THREE["kappa"])


@study(15)
def default_fits(seed):
    """As a user makes them."""
    model = ssf.Model(MOVEMENT, ssf.make_choices(steps_of(wander(600, seed, gamma([60, 900])))))
    mle, post = ssf.fit_em(model, seed=seed), ssf.sample(model, seed=seed, progress=False)
    for fit in (mle, post):
        yield claim(f"{fit.method} converges with no caution", fit.converged and not fit.cautions)
    yield claim("the posterior is near the MLE", errors_in_sd(post, "beta", estimates(mle, "beta")).max() < 0.5)
    yield claim("no prior matters", set(ssf.prior_sensitivity(post)["diagnosis"]) == {"insensitive to the prior"})


def _ranks(seed, n_steps):
    """Simulation-based calibration: the truth's rank among the draws is uniform."""
    ranks = ssf.calibration_ranks(1, seed=seed, n_steps=n_steps, progress=False)
    if ranks["failed"].item():
        raise ssf.FitError("no posterior")
    for name, rank in ranks.drop(columns="failed").iloc[0].items():
        yield claim(f"{name} ranks in the middle 95%", abs(rank - 0.5) < 0.475, 0.95)
        for text, held in (("low", rank < 0.5), ("high", rank > 0.5), ("in an outer quarter", abs(rank - 0.5) > 0.25)):
            yield claim(f"{name} ranks {text}", held, 0.5)


@study(100)
def ranks(seed):
    return _ranks(seed, 100)


@study(30)
def ranks_with_the_expansion(seed):
    return _ranks(seed, 1600)


@study(
    30,
    lognormal=("lognormal(step)", lambda rng: rng.lognormal(-0.32, 0.8)),
    weibull=("weibull(step)", lambda rng: rng.gamma(6) ** 2 / 42),
    gengamma=("gengamma(step)", lambda rng: rng.gamma(2) / 2),
)
def named_lengths(seed, family, draw):
    table = wander(700, seed, lambda rng, state, t: (25, 600)[state] * draw(rng))
    fit = fitted(ssf.Model(f"{family} + twopeaked(turn)", choices_of(table)), seed)
    yield covered(rows(fit, "mean_step"), [25, 600])
    yield covered(rows(fit, "mean_cos_turn"), i1([-0.5, 1]) / i0([-0.5, 1]))


@study(30, em=("em",), nuts=("nuts",))
def lengths_by_night(seed, method):
    """At the average of night and day the second state's mean would be 57 m, and it would come first."""
    night = np.arange(722) % 24 < 12
    table = wander(
        720, seed, lambda rng, state, t: rng.gamma(4, (100, (640, 30)[int(night[t])])[state] / 4), (-1.5, 1.5)
    )
    fit = fitted(ssf.Model(f"{MOVEMENT} + I(-step):night", choices_of(table.assign(night=night * 1))), seed, method, 6)
    yield covered(rows(fit, "mean_step"), [100, 335])


@study(30)
def previous_step(seed):
    last = [100.0]

    def length(rng, state, t):
        last[0] = np.exp(0.6 * np.log(last[0]) + 0.4 * np.log(100) + rng.normal(0, 0.5))
        return last[0]

    formula = "lognormal(step) + cos(turn) + log(step):log(previous_step)"
    fit = fitted(ssf.Model(formula, choices_of(wander(600, seed, length, (1, 1)), n_controls=232), 1), seed)
    yield covered(rows(fit, "beta").iloc[[1, 3]], [-2, 2.4])


@study(30)
def targets(seed):
    places = {"a": (3000, 0), "b": (0, 3000)}
    track = walk(1000, seed, targets=places, attraction={"a": [0, 1], "b": [0.8, 0.5]})
    fit = fitted(ssf.RandomWalk(ssf.make_steps(track), places), seed)
    yield covered(rows(fit, "beta"), [0.5, 1.5 / 20, -0.5, 0, 0.8, 1, 2 / 300, 1.5, 1, 0.5])


@study(8, uniform=("uniform", 6000), exponential=("exponential", 1500), gamma=("gamma", 1500))
def random_controls(seed, controls, n_controls):
    steps = ssf.make_steps(walk(400, seed, mean_step=[60, 300]), step_unit=100)
    exact = fitted(ssf.RandomWalk(steps), seed)
    fit = fitted(
        ssf.Model(MOVEMENT, ssf.make_choices(steps, controls=controls, n_controls=n_controls, seed=seed)), seed
    )
    yield claim("within an sd of the exact walk", errors_in_sd(fit, "beta", estimates(exact, "beta")).max() < 1)


@study(30, exact=(ssf.simulate_walk,), by_candidates=(ssf.simulate_track,))
def simulators(seed, simulate):
    steps = ssf.make_steps(simulate(300, n_animals=10, seed=seed, **TRUTH))
    for k, (mean, shape, kappa) in enumerate(zip(*list(TRUTH.values())[:3], strict=True), 1):
        own = steps.table[steps.extras["true_state"] == k]
        turns = np.angle(np.sign(kappa) * np.exp(1j * own["turn"]))
        lengths = stats.kstest(own["length"], stats.gamma(shape, scale=mean / shape).cdf)
        yield claim(f"state {k}'s lengths are gamma", lengths.pvalue > 0.05, 0.95)
        yield claim(
            f"its turns in {k} are von Mises", stats.kstest(turns, stats.vonmises(abs(kappa)).cdf).pvalue > 0.05, 0.95
        )


@study(25, em=("em",), nuts=("nuts",))
def stream(seed, method):
    """The states move alike. One is calm, and the other is active and selects forest."""
    table = wander(800, seed, gamma([300, 300]), (0.5, 0.5), habitat=FOREST, selection=lambda state, t: state)
    activity = np.random.default_rng([seed, 1]).gamma(4, np.array([2, 10])[table["true_state"]])
    table["activity"] = np.where(table.index % 20, activity, np.nan)
    fit = fitted(ssf.Model(f"{MOVEMENT} + forest", in_forest(table), streams=["activity"]), seed, method)
    order = estimates(fit, "stream_mean").argsort()
    for found, truth in ((rows(fit, "stream_mean"), [8, 40]), (term(fit, "forest"), [0, 1])):
        yield covered(found.iloc[order].drop(columns="state"), truth)


@study(25)
def labels_that_rule_a_state_out(seed):
    """Dives are of middling length, so no one state could stand for the rest."""
    rng = np.random.default_rng(seed)
    state = rng.choice(3, 100).repeat(10)
    moves = rng.gamma(4, np.array([150, 10, 900])[state] / 4) * np.exp(2j * np.pi * rng.random(1000))
    places = np.append(0, moves.cumsum()[:-1])
    table = pd.DataFrame({"x": places.real, "y": places.imag, "time": pd.date_range("2020", periods=1000, freq="h")})
    table["seen"] = pd.Series(np.where(state == 0, "dive", "not dive")).where(table.index < 500)
    fit = fitted(ssf.Model("log(step) + I(-step)", choices_of(table), 3, known="seen"), seed, n_starts=4)
    means = rows(fit, "mean_step").drop(columns="state")
    yield covered(pd.concat([means[:1], means[1:].sort_values("estimate")]), [150, 10, 900])
    yield claim("dives that are held out are found", held_out_labels(fit)["auc"].item() > 0.95)
