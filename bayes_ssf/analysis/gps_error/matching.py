"""Indirect inference: find the parameters whose tracks, once recorded with error, look like the real one.

How a track looks is its mean score at the uncorrected estimate, so nothing is refitted. The derivative of that in the
true parameters is its covariance with the score of the track as it was walked, so one simulation gives a Newton step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_ssf.analysis.gps_error.noisy_tracks import WALK, true_and_recorded
from bayes_ssf.analysis.simulation import candidates_for, world_of
from bayes_ssf.data.choices.choices import usable_lengths
from bayes_ssf.data.choices.controls import fit_scheme
from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.objective import Objective

MOST_ROUNDS = 12
_N_AVERAGED, _N_CONTROLS, _N_CANDIDATES = 3, 88, 144
_LAGS = 6  # a step's score depends on so many steps before it
_LARGEST_MOVE = 0.3  # of a prior's sd, in one round


@dataclass(frozen=True, eq=False)
class Matched:
    """``walked`` is the model on a track without error, simulated near ``theta``."""

    theta: np.ndarray
    covariance: np.ndarray
    robust_covariance: np.ndarray
    walked: Objective
    settled: bool


@dataclass(frozen=True, eq=False)
class _Round:
    theta: np.ndarray
    slope: np.ndarray
    noise: np.ndarray
    walked: Objective
    cut_short: bool


def match(
    mode: Fit, start: np.ndarray, held: np.ndarray, error: np.ndarray, seed: int, after_round: Callable[[], None]
) -> Matched:
    """``mode`` is the uncorrected fit. The ``held`` entries of theta stay as they are at the ``start``."""
    model, estimate = mode.model, mode.centre()
    steps = model.choices.steps
    scheme = fit_scheme("lattice", _N_CONTROLS, usable_lengths(steps))
    counted = is_regular(steps) & model.emission.evidence
    real = Fit.objective_for(model.on_steps(steps, scheme)).step_scores(estimate) * counted[:, None] * ~held
    n_steps = int(counted.sum())
    n_walkers = int(np.clip(3 * n_steps, 6000, 30_000)) // WALK
    n_candidates = candidates_for(mode, world_of(model), _N_CANDIDATES)
    # The priors only keep what the data leave free from running away.
    tether = np.diag(model.priors.sigma**-2.0)

    def one_round(theta: np.ndarray, number: int) -> _Round:
        true, recorded = true_and_recorded(
            mode, theta, error, n_walkers, n_candidates, np.random.default_rng([seed, number])
        )
        walked = Fit.objective_for(model.on_steps(true, fit_scheme("lattice", _N_CONTROLS, usable_lengths(true))))
        clean = walked.step_scores(theta) * ~held
        noisy = Fit.objective_for(model.on_steps(recorded, scheme)).step_scores(estimate) * ~held
        # Scale each entry's evidence to the real track's: with many gaps, that tells less of switching.
        weight = (real**2).sum(axis=0) / np.maximum((noisy**2).sum(axis=0), 1e-300)
        noisy = noisy * weight
        slope = _covariance_with_the_past(noisy, clean) + tether
        # These tracks happen to look as if they had been walked at slightly other parameters.
        luck = np.linalg.solve(clean.T @ clean + tether, clean.T).T
        pull = real.sum(axis=0) - noisy.sum(axis=0) + tether @ (start - theta)
        move = luck.sum(axis=0) + np.linalg.solve(slope, pull)
        excess = max(1, np.abs(move / model.priors.sigma).max() / _LARGEST_MOVE)
        by_walker = (luck - np.linalg.solve(slope, noisy.T).T).reshape(n_walkers, WALK, -1).sum(axis=1)
        return _Round(theta + move / excess, slope, n_walkers * np.cov(by_walker.T), walked, excess > 1)

    theta, near = start, list[_Round]()
    for number in range(MOST_ROUNDS):
        latest = one_round(theta, number)
        sd = np.sqrt(np.diag(_through(latest.slope, real.T @ real + tether)))
        is_near = (np.abs(latest.theta - theta) < (2.5 if near else 1.5) * sd).all() and not latest.cut_short
        near = [*near, latest] if is_near else []
        theta = np.mean([each.theta for each in near or [latest]], axis=0)
        after_round()
        if len(near) == _N_AVERAGED:
            break
    last = near or [latest]
    slope = np.mean([each.slope for each in last], axis=0)
    noise = np.mean([each.noise for each in last], axis=0) / len(last)
    spread = _covariance_with_the_past(real, real)
    by_block = model.blocks.sums(real) - np.outer(model.blocks.share, real.sum(axis=0))
    plain = _through(slope, _positive(spread + spread.T - real.T @ real) + tether)
    robust = _through(slope, model.blocks.small_sample_factor * by_block.T @ by_block + tether)
    return Matched(theta, plain + noise, robust + noise, latest.walked, len(near) == _N_AVERAGED)


def _covariance_with_the_past(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Of the sums of two series ``[step, entry]``, where the first depends on the second's last few steps."""
    later = later - later.mean(axis=0)
    return np.asarray(sum(later[lag:].T @ earlier[: len(earlier) - lag] for lag in range(_LAGS + 1)))


def _positive(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(scale, scale))


def _through(slope: np.ndarray, spread: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(slope)
    return np.asarray(inverse @ spread @ inverse.T)
