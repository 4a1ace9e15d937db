"""The summary as it would be with no GPS error."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayes_ssf.analysis.gps_error.matching import MOST_ROUNDS, Matched, match
from bayes_ssf.analysis.gps_error.size import error_by_step
from bayes_ssf.data.choices.choices import require_scheme
from bayes_ssf.data.tracks.steps import has_positions, resolution_of
from bayes_ssf.errors import FitError, InputError
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.refits import mode_near
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.inference.search.optimise import probes_around
from bayes_ssf.inference.summary.derived import derive_with
from bayes_ssf.inference.summary.table import KEYS, flatten, from_covariance, has_two_valued_turns
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.switching import WITHIN_STEPS
from bayes_ssf.model.parameters.layout import MEAN, SHAPE
from bayes_ssf.progress import stage
from bayes_ssf.record import Record

_SWAMPED = 1.5  # a state whose true steps average less than so many errors is lost in them
_MOST_INFLATION = 5  # of the sd of a mean step
_OF_SWITCHING = ("transition", "transition_beta", "occupancy", "dwell_steps", "dwell_hours")


def correct_gps_error(
    fit: Fit, sd: float | str, *, dop: str | None = None, seed: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """The summary as it would be with no GPS error, by simulating tracks with that error until they look like this one.

    The intervals include the uncertainty of the correction, but not that of ``sd``. A state whose steps the error
    swamps is left blank, with a warning. Errors are taken to be normal, and independent from fix to fix.

    Parameters
    ----------
    sd : float or str
        The standard deviation of each coordinate in metres, or a column of the track that holds it for each fix.
    dop : str, optional
        A column of DOP, by which ``sd`` is multiplied.

    Returns
    -------
    DataFrame
        The rows and columns of ``fit.summary()``. Its ``attrs`` hold the error and the warnings.

    Examples
    --------
    >>> correct_gps_error(post, 5)
    """
    require_fit(fit)
    fit.model.priors.require_known("The correction refits the model, and so")
    model, steps = fit.model, fit.model.choices.steps
    require_scheme(model.choices, "Correcting for GPS error")
    if model.structure.parts:
        raise InputError(
            "GPS error cannot be corrected in a fit with streams, or with known or held states. Correct the fit "
            "without them."
        )
    if model.n_phases > 1:
        raise InputError("GPS error cannot be corrected in a fit with phases. Correct the fit without them.")
    if not has_positions(steps):
        raise InputError("These steps have no positions, so GPS error cannot be added to them.")
    error = error_by_step(steps, sd, dop)
    typical = float(np.sqrt(np.mean(error**2) + resolution_of(steps) ** 2 / 6))
    seed = resolve_seed(fit.seed if seed is None else seed)

    mode = mode_near(model, fit)
    # Error alone makes steps of this mean square.
    observed = mode.mean_steps_taken
    true_mean = np.sqrt(np.maximum(observed**2 - np.pi * typical**2, (0.3 * typical) ** 2))
    swamped = np.flatnonzero(true_mean < _SWAMPED * typical) + 1
    if len(swamped) == model.n_states:
        raise FitError(f"An error of {typical:.3g} m swamps every state's steps, so nothing can be recovered.")
    start, held = _starting_point(mode, true_mean / observed, swamped)
    unused = _for_long_steps(mode)
    with stage("Correcting for GPS error", progress, MOST_ROUNDS) as advance:
        matched = match(mode, start, held | unused, unused, error, seed, advance)
    if not matched.settled:
        raise FitError(
            f"No true movement with an error of {typical:.3g} m gives a track like this one: the correction did not "
            "settle. The error may be smaller than that, or the model may lack a state."
        )

    if model.structure.has_random_terms:
        matched = _for_the_population(matched, mode, fit)
    summary = fit.summary()
    table = summary[KEYS].merge(_summarise(matched, mode), "left", KEYS)
    table = table.reindex(columns=summary.columns)
    record = Record()
    if model.structure.has_random_terms:
        record.warn(
            "corrected_in_part",
            "The population's estimates are corrected by as much as those of the animals pooled. Each animal's, and "
            "the spreads between them, are left blank.",
        )
    for state in swamped:
        record.warn(
            "swamped_by_error",
            f"State {state}'s steps average {observed[state - 1]:.3g} m as recorded, and an error of {typical:.3g} m "
            f"alone gives {np.pi**0.5 * typical:.3g} m. Its movement and selection cannot be recovered.",
        )
    blurred = table["state"][(table["parameter"] == MEAN) & (table["sd"] > _MOST_INFLATION * summary["sd"])]
    for state in sorted(set(blurred) - set(swamped)):
        record.warn(
            "swamped_by_error",
            f"With an error of {typical:.3g} m, very different movement in state {state} would leave much the same "
            "track, so its movement and selection cannot be recovered. The track may hold more very short steps than "
            "so large an error allows.",
        )
    lost = table["state"].isin([*swamped, *blurred]) & ~table["parameter"].isin(_OF_SWITCHING)
    not_estimated = table["term"].isin(never_used(fit)) | table["term"].isin(
        np.array(mode.objective.layout.keys)[unused]
    )
    table.loc[lost | not_estimated, "estimate":] = np.nan
    table.attrs = {"gps_error": typical, "fit": fit.identity, "warnings": record.warnings}
    return table


def _for_the_population(matched: Matched, pooled: Fit, herd: Fit) -> Matched:
    """It moves as the pooled fit does, and keeps the uncertainty that comes from the animals' differences."""
    draws, varying = herd.population(4000), herd.model.layout.varying
    shift = draws.mean(axis=0) - pooled.centre()
    shift[np.isin(pooled.objective.layout.keys, never_used(herd))] = 0
    between = np.zeros(len(matched.covariance))
    between[varying] = np.maximum(draws.var(axis=0) - np.diag(cast(np.ndarray, pooled.main_optimum().covariance)), 0)[
        varying
    ]
    robust = matched.robust_covariance + np.diag(between) * (not herd.model.blocks.span_animals)
    return replace(
        matched, theta=matched.theta + shift, covariance=matched.covariance + np.diag(between), robust_covariance=robust
    )


def _starting_point(mode: Fit, shortening: np.ndarray, swamped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also which entries are held: those of a swamped state, whose steps are taken to be short and aimless."""
    layout, start = mode.objective.layout, mode.centre().copy()
    keys = np.array(layout.keys)
    held = np.isin(layout.states, swamped.astype(str))
    if layout.movement:
        means = start[keys == MEAN] + np.log(shortening)
        start[held] = 0
        start[held & (keys == SHAPE)] = np.log(2)
        start[keys == MEAN] = means
    return start, held


def _for_long_steps(mode: Fit) -> np.ndarray:
    """These entries have no part in a walk, which is simulated an interval at a time."""
    terms = [column.name for column in mode.model.structure.encoder.columns if is_for_long_steps(column.term)]
    return np.isin(mode.objective.layout.keys, [*terms, f"transition:{WITHIN_STEPS}"])


def _summarise(matched: Matched, mode: Fit) -> pd.DataFrame:
    n_blocks, n_errors = mode.model.blocks.effective_number, len(matched.covariance) - len(matched.theta)
    probes, steps = probes_around(np.append(matched.theta, np.zeros(n_errors)), matched.covariance)
    thetas, errors = np.split(probes, [len(matched.theta)], axis=1)
    found = derive_with(mode.objective, thetas, matched.averages(thetas, errors))
    keys, values = flatten(found, mode.objective.layout)

    def table(covariance: np.ndarray) -> pd.DataFrame:
        return from_covariance(keys, values, steps, covariance, has_two_valued_turns(found))

    plain = table(matched.covariance)
    with_t = table(matched.robust_covariance * (stdtrit(n_blocks - 1, 0.975) / 1.96) ** 2)
    return plain.assign(
        robust_sd=np.maximum(plain["sd"], table(matched.robust_covariance)["sd"]),
        robust_lower=np.minimum(plain["lower"], with_t["lower"]),
        robust_upper=np.maximum(plain["upper"], with_t["upper"]),
    )
