"""Missed fixes, and rounded ones."""

import re

import numpy as np
from scipy.special import chdtri

import bayes_ssf as ssf
from tests.animals import by_hour, gamma, layer, patches, thinned, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import codes, fitted
from tests.helpers import (
    BY_HOUR,
    MOVEMENT,
    estimates,
    rows,
)


def lossy(table, chance, seed, gaps=None, n_controls=54, **options):
    return ssf.make_choices(
        ssf.make_steps(thinned(table, chance, seed), "1h", gaps=gaps), n_controls=n_controls, **options
    )


@study(30, bridged=(None,), used=("use",))
def fixes_lost_at_random(seed, gaps):
    choices = lossy(wander(2000, seed, leave=by_hour), 0.3, seed, gaps)
    fit = ssf.fit_em(ssf.Model(MOVEMENT, choices, transition_formula=BY_HOUR), seed=seed, n_starts=2)
    yield covered(rows(fit, "transition_beta")[:4], [-1.7, 1.5, -1.7, -1.5])
    yield covered(rows(fit, "mean_step"), [25, 300])
    yield claim("the loss is not called selective", "losses_not_random" not in codes(fit))


@study(60)
def one_state_with_long_steps(seed):
    fit = fitted(
        ssf.Model(MOVEMENT, lossy(wander(1000, seed, gamma([100, 100]), (1, 1)), 0.3, seed, "use", 232), 1), seed
    )
    yield covered(rows(fit, "mean_step"), 100)


@study(10)
def long_steps_do_not_lengthen_the_stays(seed):
    choices = lossy(wander(15_000, seed, gamma([25, 300], 1.5)), 0.4, seed, "use", 20)
    fit = fitted(ssf.Model(MOVEMENT, choices), seed, n_starts=1)
    yield covered(rows(fit, "transition").iloc[[1, 2]], [0.1, 0.2], "robust_")


@study(15, bridged=(None,), restarted=("restart",))
def noise_in_switching_gains_nothing(seed, gaps):
    """Twice the gain of two useless parameters is chi-square."""
    table = wander(1500, seed, leave=lambda *_: 0.05)
    choices = lossy(table.assign(noise=np.random.default_rng([seed, 1]).normal(size=len(table))), 0.2, seed, None, 33)
    models = {
        "true": ssf.Model(MOVEMENT, choices, gaps=gaps),
        "noise": ssf.Model(MOVEMENT, choices, transition_formula="noise"),
    }
    fits = {name: fitted(model, seed, n_starts=2) for name, model in models.items()}
    loglik = ssf.compare(fits)["loglik"]
    yield claim("its gain is no more than chance", 2 * (loglik["noise"] - loglik["true"]) < chdtri(2, 0.05), 0.95)
    yield claim(
        "nor is it on held-out data", ssf.cross_validate(models, n_folds=2)["verdict"]["true"] != "clearly worse"
    )
    suggested = ssf.suggest(fits["true"], progress=False)["change"]
    yield claim("no rhythm is suggested", not suggested.str.contains("switching").any())


@study(8)
def fixes_lost_in_small_patches(seed):
    forest = patches(0.3, 130)
    table = wander(12_000, seed, gamma([150, 400]), (2, 3), habitat=forest)
    choices = lossy(table, 0.03 + 0.3 * table["here"], seed, None, 33, rasters={"forest": layer(forest)})
    said = " ".join(ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices), seed=seed, n_starts=1).warnings)
    yield claim("the bias is pointed out", "likeliest where forest is high" in said and "of forest is biased" in said)


@study(8, coarse=(3,), fine=(10,))
def coordinates_to_four_decimals(seed, resting):
    table = wander(2000, seed, gamma([resting, 200], 1.5))
    degrees = table.assign(lon=(10 + table["x"] / 72_000).round(4), lat=(50 + table["y"] / 111_200).round(4))
    steps = ssf.make_steps(ssf.read_track(degrees[["time", "lon", "lat"]]))
    for name, model in (("walk", ssf.RandomWalk(steps)), ("choices", ssf.Model(MOVEMENT, ssf.make_choices(steps)))):
        yield covered(rows(fitted(model, seed, n_starts=4), "occupancy")[1:], 1 / 3, "robust_", name)
    three = fitted(ssf.RandomWalk(steps, n_states=3), seed, n_starts=4)
    yield claim("no third state is a spike at one cell", estimates(three, "gamma_shape").max() < 10)


@study(30, by_state=("state",), by_habitat=("habitat",))
def the_bound_on_selective_loss(seed, cause):
    forest = patches(n_cells=25)
    table = wander(4000, seed, gamma([150, 600]), habitat=forest)
    risky = table["true_state"] == 1 if cause == "state" else table["here"] == 1
    steps = ssf.make_steps(thinned(table, np.where(risky, 0.35, 0.03), seed))
    choices = ssf.make_choices(steps, {"forest": layer(forest)}, n_controls=88)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + shared(forest)", choices), seed=seed, n_starts=2)
    text = " ".join(each.text for each in fit.cautions if each.code == "losses_not_random")
    bound = re.search(r"would have (\d+)%" if cause == "state" else r"by ([\d.]+) at most", text)
    yield claim("the loss is found", bound)
    if cause == "state":
        yield claim(
            "the true share is within the bound", not bound or 100 * table["true_state"].mean() <= int(bound[1])
        )
    else:
        found = rows(fit, "beta").iloc[-1]
        yield claim("the bound covers the bias", not bound or found["robust_upper"] + float(bound[1]) >= 0)
