"""How well a model predicts blocks of time that it was not fitted to."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search.optimise import climb, gain_left, inverse_root
from bayes_ssf.model.blocks import Blocks
from bayes_ssf.record import warn
from bayes_ssf.threads import thread_map

N_FOLDS = 5
_MOST_GAIN_LEFT, _MORE_ITERATIONS = 0.5, 200
CLEAR, LEAST_GAIN = 2.5, 4.0  # in standard errors, and in log-likelihood over all the steps


@dataclass(frozen=True, eq=False)
class Scored:
    """A posterior mode, and each step's log-likelihood when its block of time is held out."""

    mode: Fit
    blocks: Blocks
    loglik: np.ndarray

    @classmethod
    def of(cls, mode: Fit, blocks: Blocks) -> "Scored":
        return cls(mode, blocks, held_out_loglik(mode, blocks.number % N_FOLDS))

    def gain_over(self, other: "Scored") -> tuple[float, float]:
        """Over all the steps, with its standard error."""
        apart = self.loglik - other.loglik
        return float(apart.sum()), float(
            max(self.blocks.sd_of_total(apart[:, None])[0], apart.std() * len(apart) ** 0.5)
        )

    def beats(self, other: "Scored") -> bool:
        gain, error = self.gain_over(other)
        return gain > max(CLEAR * error, LEAST_GAIN)


def held_out_loglik(mode: Fit, fold: np.ndarray, thetas: np.ndarray | None = None) -> np.ndarray:
    """Each step's one-step-ahead term, at the mode of the other folds. ``fold[step]`` numbers them."""
    numbers = np.unique(fold)
    thetas = modes_without(mode, [fold == number for number in numbers]) if thetas is None else thetas
    terms = (np.where(fold == n, mode.objective.filter(at).loglik, 0) for n, at in zip(numbers, thetas, strict=True))
    return np.asarray(sum(terms))


def modes_without(mode: Fit, held_out: list[np.ndarray], max_iter: int = 15) -> np.ndarray:
    """``[fold, group, entry]``: the mode when the steps that are ``held_out[fold]`` give no evidence.

    Whatever varies by animal is fitted for each, held to the rest by half the scale of its prior.
    """
    objective, start, covariance = mode.objective, mode.centre(), mode.main_optimum().covariance
    assert covariance is not None
    varying, n_groups = objective.layout.varying, objective.model.chain.n_groups
    tether = (0.5 * objective.model.priors.spreads.scale) ** -2.0
    information = np.linalg.inv(covariance)
    of_animal = inverse_root(information[np.ix_(varying, varying)] / n_groups + np.diag(tether))
    root = block_diag(inverse_root(information), *[of_animal] * n_groups)

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        theta = point[: len(start)]
        apart = point[len(start) :].reshape(n_groups, len(varying))
        return theta, apart, objective.layout.by_animal(theta, theta[varying] + apart)

    def refit(is_held: np.ndarray) -> np.ndarray:
        kept = ~is_held
        on_kept = replace(objective, parts_count=kept)

        def log_posterior(point: np.ndarray) -> tuple[float, np.ndarray]:
            theta, apart, thetas = unpack(point)
            logp, score, _ = objective.terms(thetas, 1, precise=True)
            value, gradient = on_kept.loglik_by_group(
                thetas, (logp * kept[:, None], score[..., : len(kept)] * kept, score)
            )
            log_prior, prior_gradient, _ = objective.prior(theta)
            value += log_prior - 0.5 * (tether * apart**2).sum()
            return value, np.append(gradient.sum(axis=0) + prior_gradient, gradient[:, varying] - tether * apart)

        point = climb(log_posterior, np.append(start, np.zeros(n_groups * len(varying))), root, max_iter)
        # It starts from the fit of all the steps, so stopping short would flatter the score.
        if gain_left(log_posterior(point)[1], root) > _MOST_GAIN_LEFT:
            point = climb(log_posterior, point, root, _MORE_ITERATIONS)
            if gain_left(log_posterior(point)[1], root) > _MOST_GAIN_LEFT:
                warn("A refit without some of the steps did not converge, so the held-out scores may flatter.")
        return unpack(point)[2]

    return np.array(thread_map(refit, held_out))
