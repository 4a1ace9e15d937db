"""The checks and the advice: how often they pass a true model, and catch a wrong one."""

import numpy as np

import bayes_ssf as ssf
from tests.animals import gamma, homebody, layer, steps_of, wander
from tests.calibration.claims import claim, study
from tests.calibration.fitting import FOREST, choices_of, codes, fitted, in_forest
from tests.helpers import (
    MOVEMENT,
)

HEIGHT = np.random.default_rng(1).uniform(-1, 1, (100, 100))


@study(40)
def checks_of_a_true_model(seed):
    table = wander(800, seed, habitat=FOREST, selection=lambda state, t: state)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", in_forest(table)), seed=seed, n_starts=3)
    yield claim("there is no serious caution", not any(caution.serious for caution in fit.cautions))
    for (name, state), passed in ssf.posterior_predictive(fit).groupby(["variable", "state"])["ok"].all().items():
        yield claim(f"{name} in state {state} is reproduced", passed, 0.99)
    residuals = ssf.pseudo_residuals(fit)[["p_normal", "p_independent"]].to_dataframe()
    for (name, test), p_value in residuals[["p_normal", "p_independent"]].stack().items():
        yield claim(f"{test} of {name} is over 0.05", p_value > 0.05, 0.95)
    for name, passed in ssf.check_tracks(fit).groupby("check")["ok"].all().items():
        yield claim(f"whole tracks pass on {name}", passed)


@study(10)
def checks_of_wrong_models(seed):
    choices = choices_of(wander(800, seed, kappa=(-1, 2)))
    fit = fitted(ssf.Model("log(step) + I(-step) + shared(cos(turn))", choices), seed)
    passed = ssf.posterior_predictive(fit).groupby(["variable", "state"])["ok"].all()
    yield claim("wrong turns fail, and right lengths pass", passed["length"].all() and not passed["turn", "2"])
    table = wander(1000, seed, lambda rng, *_: 100 * rng.lognormal(0, 1.2), (1, 1))
    residuals = ssf.pseudo_residuals(fitted(ssf.RandomWalk(steps_of(table), n_states=1), seed))
    yield claim("wrong lengths fail, and right turns pass", residuals["ok"].to_numpy().tolist() == [False, True])


@study(10)
def spare_states(seed):
    one = choices_of(wander(300, seed, gamma([100, 100]), (0, 0)))
    yield claim(
        "a second state is doubted",
        "alike or empty" in " ".join(ssf.fit_map(ssf.Model(MOVEMENT, one), seed=seed).warnings),
    )
    table = wander(1500, seed, lambda rng, *_: 100 * rng.lognormal(0, 0.8), (1, 1))
    mixture = ssf.fit_em(ssf.Model(MOVEMENT, choices_of(table)), seed=seed, n_starts=4)
    yield claim("a mixture of lengths is not passed as two states", "no_persistence" in codes(mixture))


@study(6)
def number_of_states(seed):
    choices = choices_of(wander(600, seed))
    models = {str(k): ssf.Model(MOVEMENT, choices, k) for k in (1, 2, 3)}
    yield claim("BIC prefers two", ssf.compare({k: fitted(each, seed) for k, each in models.items()}).index[0] == "2")
    short = {"draws": 150, "tune": 100, "chains": 2, "seed": seed, "n_starts": 3, "progress": False}
    loo = ssf.compare({k: ssf.sample(each, **short) for k, each in models.items()})
    for name, table in (("LOO", loo), ("cross-validation", ssf.cross_validate(models, n_folds=3))):
        verdict = table["verdict"]
        yield claim(
            f"two suffice by {name}",
            verdict["1"] == "clearly worse" and verdict["2"] in ("best", "no clear difference"),
        )


@study(10)
def suggestions(seed):
    true = fitted(ssf.Model(MOVEMENT, choices_of(wander(1000, seed), n_controls=54)), seed)
    yield claim("there are none for the true model", ssf.suggest(true, progress=False).empty)
    tables = [
        wander(300, [seed, a], habitat=FOREST, selection=lambda *_, a=a: a - 1.5, animal=f"a{a}") for a in range(4)
    ]
    found = ssf.suggest(
        fitted(ssf.Model(f"{MOVEMENT} + forest", in_forest(*tables, n_controls=54)), seed), progress=False
    )
    yield claim("effects by animal, alone", found["formula"].tolist() == [f"{MOVEMENT} + forest + (forest | animal)"])


def failures(seed, tables, terms, n_states=1):
    choices = choices_of(*tables, rasters={"forest": layer(FOREST), "height": layer(HEIGHT)}, n_controls=54)
    table = ssf.validate(fitted(ssf.Model(f"{MOVEMENT}{terms}", choices, n_states), seed), progress=False)
    return {" ".join(row).strip() for row in table[~table["passed"]][["check", "held_out", "variable"]].to_numpy()}


@study(8)
def validation_of_a_true_model(seed):
    tables = [
        wander(700, [seed, a], habitat=FOREST, selection=lambda state, t: 2 * state, animal=f"a{a}") for a in range(3)
    ]
    failed = failures(seed, tables, " + forest", 2)
    for check in ("rank", "calibration", "gain"):
        yield claim(f"it passes on {check}", not any(each.startswith(check) for each in failed))


@study(6)
def validation_of_wrong_models(seed):
    def selecting(n_steps, habitat, strength, number=0):
        rules = {"habitat": habitat, "selection": lambda *_: strength, "animal": f"a{number}"}
        return wander(n_steps, [seed, number], gamma([250, 250]), (0.5, 0.5), **rules)

    humped, opposed = (
        [selecting(1500, HEIGHT - 2 * HEIGHT**2, 1)],
        [selecting(400, FOREST, (-1) ** a, a) for a in range(4)],
    )
    yield claim("a missing square fails", "calibration time height" in failures(seed, humped, " + height"))
    yield claim("opposed animals fail", {"gain animal", "rank animal"} <= failures(seed, opposed, " + forest"))
    yield claim(
        "a useless term fails", "gain time" in failures(seed, [wander(1500, seed, habitat=FOREST)], " + height", 2)
    )
    yield claim("wandering off fails", "forecast time" in failures(seed, [homebody(1200, seed, 1.2)], ""))


@study(6)
def power_scaling_shifts_as_a_refit_does(seed):
    model = ssf.Model(MOVEMENT, choices_of(wander(600, seed)), priors={"cos(turn)": ssf.Normal(0.5, 0.1)})
    post = ssf.sample(model, seed=seed, n_starts=3, progress=False)
    # Raising a normal prior to the power 1.2 divides its variance by that.
    tables = (
        ssf.prior_sensitivity(post, sets)
        for sets in (None, {"stronger": {"cos(turn)": ssf.Normal(0.5, 0.1 / 1.2**0.5)}})
    )
    foreseen, found = (table.query("term == 'cos(turn)' and state == 1")["shift"].iloc[-1] for table in tables)
    yield claim("to a factor of 1.5", 1 / 1.5 < found / (0.2 * foreseen) < 1.5)
