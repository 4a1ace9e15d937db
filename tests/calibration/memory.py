"""Animals that return to where they have been, and forecasts."""

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from bayes_ssf.inference.cautions.returns import about_returns
from bayes_ssf.model.model import memory_of
from tests.animals import blurred, homebody, layer, patches, thinned, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import FOREST, choices_of, fitted, in_forest, term
from tests.helpers import (
    MOVEMENT,
    rows,
)

WITH, MEMORY = f"{MOVEMENT} + familiarity", ssf.Memory(150, "14d")
BETA = [1, 1 / 150, 0.5, 0.8]  # of ``homebody``


@study(25)
def known_memory(seed):
    choices = choices_of(homebody(500, seed), n_controls=232, memory=MEMORY)
    yield covered(rows(fitted(ssf.Model(WITH, choices, 1), seed), "beta"), BETA)
    yield claim("a fit without it is told", about_returns(fitted(ssf.Model(MOVEMENT, choices, 1), seed)))


@study(8)
def chosen_memory_and_its_forecast(seed):
    table = homebody(1080, seed, habitat=FOREST, selection=0.7)
    choices, later = in_forest(table[:-180], n_controls=143), {axis: table[axis][-180:].to_xarray() for axis in "xy"}
    fit, plain = (fitted(ssf.Model(f"{formula} + forest", choices, 1), seed) for formula in (WITH, MOVEMENT))
    yield covered(term(fit, "forest"), 0.7, "robust_")
    yield claim("the scale is within a step of the grid", 150 / 2.5 <= memory_of(fit.model).scale <= 150 * 2.5)
    maps = [ssf.forecast(each, n_walkers=200) for each in (fit, plain)]
    scores = [
        np.log(each["use"][0].sel(**later, method="nearest") / each.attrs["cell_size"] ** 2).mean() for each in maps
    ]
    yield claim("memory forecasts better than none", scores[0] > scores[1])


@study(20)
def selecting_patchy_habitat_is_not_returning(seed):
    forest = patches(0.2)
    table = wander(1200, seed, habitat=forest, selection=lambda state, t: 1.5)
    fit = fitted(ssf.Model(f"{MOVEMENT} + forest", choices_of(table, rasters={"forest": layer(forest)})), seed)
    yield claim("it is not told that it returns", not about_returns(fit))


@study(8)
def memory_in_a_herd_with_gaps(seed):
    track = thinned(pd.concat(homebody(250, [seed, a], animal=f"a{a}") for a in range(3)), 0.15, seed)
    choices = ssf.make_choices(ssf.make_steps(track, gaps="use"), memory=MEMORY)
    post = fitted(ssf.Model(f"{MOVEMENT} + (familiarity | animal)", choices, 1), seed, "nuts")
    yield covered(rows(post, "animal_beta"), 0.8, "robust_")


@study(8)
def memory_and_gps_error(seed):
    fit = fitted(
        ssf.Model(WITH, choices_of(blurred(homebody(800, seed), 50, seed), n_controls=232, memory=MEMORY), 1), seed
    )
    yield covered(rows(ssf.correct_gps_error(fit, 50, progress=False), "beta"), BETA, "robust_")
