"""Indirect inference: find the parameters whose tracks, once recorded with error, look like the real one.

How a track looks is its mean score at the uncorrected estimate, so nothing is refitted. The derivative of that in the
true parameters is its covariance with the score of the track as it was walked, so one simulation gives a Newton step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayes_ssf.analysis.gps_error.noisy_tracks import WALK, Replay
from bayes_ssf.data.choices.choices import usable_lengths
from bayes_ssf.data.choices.controls import fit_scheme
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.summary.averages import Averages, average, average_with_influence, with_errors

MOST_ROUNDS = 12
_N_AVERAGED, _N_CONTROLS = 3, 88
_MOST_INTERVALS = 45_000  # that are simulated in a round
_LAGS = 6  # a step's score depends on so many steps before it
_LARGEST_MOVE = 0.3  # of a prior's sd, in one round
_FREE = 0.3  # an sd of this share of the prior's


@dataclass(frozen=True, eq=False)
class Matched:
    """The covariances are of ``theta`` followed by the sampling errors of the real track's averages over steps.

    ``averages`` gives those without GPS error, from ``thetas[sample, entry]`` and ``errors[sample, average]``.
    """

    theta: np.ndarray
    covariance: np.ndarray
    robust_covariance: np.ndarray
    averages: Callable[[np.ndarray, np.ndarray], Averages]
    settled: bool


@dataclass(frozen=True, eq=False)
class _Simulated:
    """The model on tracks that were ``walked`` at ``theta``, and on those as ``recorded``.

    ``clean`` are the scores of the first. The tracks happen to look as if they had been walked at slightly other
    parameters, by the sum of ``luck[step, entry]``.
    """

    theta: np.ndarray
    walked: Objective
    recorded: Objective
    ends_with: np.ndarray
    clean: np.ndarray
    luck: np.ndarray

    def by_interval(self, of_recorded: np.ndarray) -> np.ndarray:
        """Values of the recorded steps less their mean, beside the true steps that they end with."""
        spread = np.zeros((len(self.clean), of_recorded.shape[1]))
        spread[self.ends_with] = of_recorded - of_recorded.mean(axis=0)
        return spread

    def slope_of(self, values: np.ndarray) -> np.ndarray:
        """How the expected sum of ``values[interval, column]`` changes with theta."""
        return _covariance_with_the_past(values, self.clean, _LAGS * len(self.clean) // len(self.ends_with))


@dataclass(frozen=True, eq=False)
class _Iteration:
    theta: np.ndarray
    sd: np.ndarray
    slope: np.ndarray
    noise: np.ndarray
    cut_short: bool


def match(
    mode: Fit,
    start: np.ndarray,
    held: np.ndarray,
    unused: np.ndarray,
    error: np.ndarray,
    seed: int,
    after_round: Callable[[], None],
) -> Matched:
    """``mode`` is the uncorrected fit. The ``held`` entries of theta stay as they are at the ``start``.

    They are as uncertain as their priors, except the ``unused``, which centring would mix into other coefficients.
    """
    model, estimate, replay = mode.model, mode.centre(), Replay.of(mode, error)
    steps = model.choices.steps
    scheme = fit_scheme("lattice", _N_CONTROLS, usable_lengths(steps))
    real = Fit.objective_for(model.for_simulated(steps, scheme)).step_scores(estimate) * ~held
    n_intervals = np.clip(3 * len(steps), 6000, 30_000) * len(replay.lender) / len(steps)
    n_walkers = int(min(n_intervals, _MOST_INTERVALS)) // WALK
    # The priors only keep what the data leave free from running away.
    tether = np.diag(np.where(unused, 1e8, 1) * model.priors.coefficients.scale**-2.0)

    def simulate(theta: np.ndarray, number: int) -> _Simulated:
        tracks = replay.tracks(theta, n_walkers, np.random.default_rng([seed, number]))
        own_scheme = fit_scheme("lattice", _N_CONTROLS, usable_lengths(tracks.true))
        walked = Fit.objective_for(model.for_simulated(tracks.true, own_scheme))
        clean = walked.step_scores(theta) * ~held
        luck = np.linalg.solve(clean.T @ clean + tether, clean.T).T
        recorded = Fit.objective_for(model.for_simulated(tracks.recorded, scheme))
        return _Simulated(theta, walked, recorded, tracks.ends_with, clean, luck)

    def newton_step(simulated: _Simulated) -> _Iteration:
        theta, noisy = simulated.theta, simulated.recorded.step_scores(estimate) * ~held
        # Scale each entry's evidence to the real track's, which may have met a rare habitat more or less often.
        noisy = noisy * (real**2).sum(axis=0) / np.maximum((noisy**2).sum(axis=0), 1e-300)
        spread = simulated.by_interval(noisy)
        slope = simulated.slope_of(spread) + tether
        mismatch = real.sum(axis=0) - noisy.sum(axis=0) + tether @ (start - theta)
        move = simulated.luck.sum(axis=0) + np.linalg.solve(slope, mismatch)
        sd, largest = (
            np.sqrt(np.diag(_through(slope, real.T @ real + tether))),
            _LARGEST_MOVE * model.priors.coefficients.scale,
        )
        # What the track says next to nothing of, such as a rare class, wanders for ever and must not hold up the rest.
        move = np.where(sd > _FREE * model.priors.coefficients.scale, move.clip(-largest, largest), move)
        excess = max(1, np.abs(move / largest).max())
        noise = _covariance_of_sum(simulated.luck - np.linalg.solve(slope, spread.T).T)
        return _Iteration(theta + move / excess, sd, slope, noise, excess > 1)

    theta, near = start, list[_Iteration]()
    for number in range(MOST_ROUNDS):
        latest = newton_step(simulated := simulate(theta, number))
        is_near = (np.abs(latest.theta - theta) < (2.5 if near else 1.5) * latest.sd).all() and not latest.cut_short
        near = [*near, latest] if is_near else []
        theta = np.mean([each.theta for each in near or [latest]], axis=0)
        after_round()
        if len(near) == _N_AVERAGED:
            break
    last = near or [latest]
    averages, influence, noise_of_averages = _averages_without_error(mode, simulated)
    slope = block_diag(np.mean([each.slope for each in last], axis=0), np.eye(influence.shape[1]))
    noise = block_diag(np.mean([each.noise for each in last], axis=0) / len(last), noise_of_averages)
    both, floor = np.column_stack([real, influence]), block_diag(tether, 1e-16 * np.eye(influence.shape[1]))
    spread = _covariance_with_the_past(both, both, _LAGS)
    by_block = model.blocks.sums(both) - np.outer(model.blocks.share, both.sum(axis=0))
    plain = _through(slope, _positive(spread + spread.T - both.T @ both) + floor)
    robust = _through(slope, model.blocks.small_sample_factor * by_block.T @ by_block + floor)
    return Matched(theta, plain + noise, robust + noise, averages, len(near) == _N_AVERAGED)


def _averages_without_error(
    mode: Fit, simulated: _Simulated
) -> tuple[Callable[[np.ndarray, np.ndarray], Averages], np.ndarray, np.ndarray]:
    """The real track's averages, less what the error does to those of the simulated tracks.

    Also each real step's influence on them, and the covariance that the simulation adds.
    """
    real, influence = average_with_influence(mode.objective, mode.centre())
    recorded, of_recorded = average_with_influence(simulated.recorded, mode.centre())
    change = average_with_influence(simulated.walked, simulated.theta)[1] - simulated.by_interval(of_recorded)
    slope = simulated.slope_of(change).T
    looks_like = simulated.theta + simulated.luck.sum(axis=0)

    def averages(thetas: np.ndarray, errors: np.ndarray) -> Averages:
        shift = np.nan_to_num(real - recorded) + (thetas - looks_like) @ slope + errors
        return with_errors(average(simulated.walked, thetas), shift)

    return averages, influence, _covariance_of_sum(change - simulated.luck @ slope)


def _covariance_of_sum(values: np.ndarray) -> np.ndarray:
    """Of ``values[interval, column]``, from how the walkers differ."""
    by_walker = values.reshape(len(values) // WALK, WALK, values.shape[1]).sum(axis=1)
    by_walker = by_walker - by_walker.mean(axis=0)
    return np.asarray(by_walker.T @ by_walker)


def _covariance_with_the_past(later: np.ndarray, earlier: np.ndarray, n_lags: int) -> np.ndarray:
    """Of the sums of two series ``[step, entry]``, where the first depends on the second's last few steps."""
    later = later - later.mean(axis=0)
    return np.asarray(sum(later[lag:].T @ earlier[: len(earlier) - lag] for lag in range(min(n_lags, 3 * _LAGS) + 1)))


def _positive(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(scale, scale))


def _through(slope: np.ndarray, spread: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(slope)
    return np.asarray(inverse @ spread @ inverse.T)
