"""Fits for the studies. These leave out the cautions that cost most; a study of those calls the public functions."""

import bayes_ssf as ssf
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.sampling import posterior
from tests.animals import layer, patches, steps_of

FOREST = patches()


def fitted(model, seed, method="em", n_starts=3):
    if method == "nuts":
        return posterior(model, seed=seed, n_starts=n_starts, draws=400, tune=150, chains=2, pointwise=False)
    return estimate(model, method, seed, n_starts)


def choices_of(*tables, n_controls=88, **options):
    return ssf.make_choices(steps_of(*tables), n_controls=n_controls, **options)


def in_forest(*tables, **options):
    return choices_of(*tables, rasters={"forest": layer(FOREST)}, **options)


def term(fit, name, parameter="beta"):
    table = fit.summary() if hasattr(fit, "summary") else fit
    return table[(table["parameter"] == parameter) & (table["term"] == name)]


def codes(fit):
    return [caution.code for caution in fit.cautions]
