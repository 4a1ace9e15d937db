"""A herd's maximum likelihood, with each animal's effects integrated out by Laplace's method.

Each round replaces every animal's log-likelihood by a quadratic, for which the integral has a closed form, and climbs
that. Laplace's determinant also moves with the animal's optimum, which adds a linear ``tilt``. The spreads are signed,
so that zero is an ordinary point.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import map_pieces
from bayes_ssf.inference.search.information import Information
from bayes_ssf.inference.search.optimise import climb, curvature, gain_left, inverse_root

_MOST_ROUNDS, _ENOUGH = 60, 1e-3
_MOST_GAIN_LEFT = 0.02  # at a point that counts as the maximum
_PROBE = 0.5  # of an animal's sd, for third derivatives


@dataclass(frozen=True, eq=False)
class HerdOptimum:
    """``covariance`` is that of ``theta`` followed by ``sd``.

    ``information[animal, effect, entry]`` is each animal's.
    """

    theta: np.ndarray
    sd: np.ndarray
    animal_values: np.ndarray
    covariance: np.ndarray
    information: np.ndarray
    loglik: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Quadratics:
    """Round ``at[animal, entry]``. A point is theta, and then the sd of each ``varying`` entry."""

    varying: np.ndarray
    at: np.ndarray
    loglik: float
    gradient: np.ndarray
    information: np.ndarray
    tilt: np.ndarray

    def precision(self, sd: np.ndarray) -> np.ndarray:
        """Of each animal's effects, in units of their sds."""
        return np.asarray(np.eye(len(sd)) + sd[:, None] * self.information[:, self.varying][..., self.varying] * sd)

    def integrated(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, its gradient, and each animal's optimum."""
        v, information = self.varying, self.information
        theta, sd = np.split(point, [self.at.shape[1]])
        precision = self.precision(sd)
        inverse = np.linalg.inv(precision)
        at_mean = self.gradient - np.matvec(information, theta - self.at)
        effects, tilted = (np.matvec(inverse, sd * each[:, v]) for each in (at_mean, self.tilt))
        left = at_mean - np.matvec(information[..., v], sd * effects)
        left_of_tilt = self.tilt - np.matvec(information[..., v], sd * tilted)
        optima = np.tile(theta, (len(self.at), 1))
        optima[:, v] += sd * effects
        gain = ((self.gradient + left) / 2 + self.tilt) * (optima - self.at)
        value = self.loglik + gain.sum() - (effects**2).sum() / 2 - np.linalg.slogdet(precision)[1].sum() / 2
        by_sd = effects * (left + left_of_tilt)[:, v] + tilted * left[:, v]
        by_sd -= (inverse * sd * information[:, v][..., v]).sum(axis=-1)
        return float(value), np.append((left + left_of_tilt).sum(axis=0), by_sd.sum(axis=0)), optima

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.integrated(point)[:2]


def _of_one_animal(objective: Objective, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    near, block = Information(objective, theta), np.ix_(*[objective.layout.varying] * 2)
    information, scale = near.observed - np.diag(objective.ridge), np.outer(*[objective.scale[block[1][0]]] * 2)
    # With few steps the likelihood may curve the wrong way, and then tells nothing in that direction.
    values, vectors = np.linalg.eigh(information[block] * scale)
    information[block] = (vectors * np.maximum(values, 0)) @ vectors.T / scale
    return *near.nearby(theta), information


def _tilt(objective: Objective, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The gradient of minus half the log determinant, from second differences along a root of the covariance."""

    def gradient(at: np.ndarray) -> np.ndarray:
        return np.asarray(objective.loglik_by_group(at, objective.terms(at, 1))[1][0])

    middle = gradient(theta)
    bends = (gradient(theta + _PROBE * way) + gradient(theta - _PROBE * way) - 2 * middle for way in directions)
    return np.asarray(np.nan_to_num(sum(bends)) / (2 * _PROBE**2))


def fit_herd(objective: Objective, pooled: np.ndarray) -> HerdOptimum:
    """From the ``pooled`` optimum, so that a state means the same in every animal."""
    varying, size = objective.layout.varying, len(pooled)
    scale = np.append(objective.scale, objective.scale[varying])

    def expand(at: np.ndarray, tilt: np.ndarray) -> _Quadratics:
        found = map_pieces(_of_one_animal, objective, lambda piece: (at[piece.group],), by_group=True)
        values, gradients, information = map(np.array, zip(*found, strict=True))
        return _Quadratics(varying, at, values.sum(), gradients, information, tilt)

    def tilted(near: _Quadratics, sd: np.ndarray) -> _Quadratics:
        ways = np.zeros((len(near.at), len(sd), size))
        ways[..., varying] = np.linalg.inv(np.linalg.cholesky(near.precision(sd))) * sd
        found = map_pieces(_tilt, objective, lambda piece: (near.at[piece.group], ways[piece.group]), by_group=True)
        return replace(near, tilt=np.array(list(found)))

    def information_at(near: _Quadratics, point: np.ndarray) -> np.ndarray:
        widths = (np.abs(np.einsum("aii->i", near.information)) + objective.scale**-2.0) ** -0.5
        return curvature(near.value_and_gradient, point, 0.01 * np.append(widths, widths[varying]))

    near = expand(objective.by_group(pooled), np.zeros((objective.model.chain.n_groups, size)))
    own = np.einsum("aii->i", near.information)[varying] / len(near.at)
    point, n_tilts, converged = np.append(pooled, (own + (0.1 * scale[size:]) ** -2.0) ** -0.5), 0, False
    for _ in range(_MOST_ROUNDS):
        target = _climbed(near, point, scale, information_at(near, point))
        value, _, optima = near.integrated(target)
        move = optima - near.at
        bend = float((move * np.matvec(near.information, move)).sum())
        if abs(bend) < 10 * _ENOUGH and value - near.integrated(point)[0] < _ENOUGH:
            point = target
            if converged := n_tilts == 2:
                break
            near, n_tilts = tilted(near, point[size:]), n_tilts + 1
            continue
        if not (share := _trusted_share(objective, near, move, bend)):
            break
        point, near = point + share * (target - point), expand(near.at + share * move, near.tilt)
    point[size:] = np.abs(point[size:])
    root = inverse_root(information_at(near, point) + np.diag((100 * scale) ** -2.0))
    converged = converged and gain_left(near.value_and_gradient(point)[1], root) < _MOST_GAIN_LEFT
    value, _, optima = replace(near, tilt=0 * near.tilt).integrated(point)
    theta, sd = np.split(point, [size])
    return HerdOptimum(theta, sd, optima[:, varying], root @ root.T, near.information[:, varying], value, converged)


def _climbed(near: _Quadratics, point: np.ndarray, scale: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Held to the ``point`` as loosely as keeps every animal near, since far off the quadratics may have no top."""

    def held(stiffness: float, to: np.ndarray) -> tuple[float, np.ndarray]:
        if np.abs(apart := (to - point) / scale).max() > 100:
            return np.nan, apart
        try:
            value, gradient = near.value_and_gradient(to)
        except np.linalg.LinAlgError:  # spreads so large that the arithmetic fails
            return np.nan, apart
        return value - stiffness * (apart**2).sum() / 2, gradient - stiffness * apart / scale

    before = near.integrated(point)[2]
    for stiffness in 10.0 ** np.arange(7):
        root = inverse_root(information + np.diag(stiffness / scale**2))
        target = climb(partial(held, stiffness), point, root, 100)
        is_near = np.abs((near.integrated(target)[2] - before) / scale[: before.shape[1]]).max() < 1
        if is_near and gain_left(held(stiffness, target)[1], root) < _MOST_GAIN_LEFT:
            break
    return target


def _trusted_share(objective: Objective, near: _Quadratics, move: np.ndarray, bend: float) -> float:
    """Of a move, over which the likelihood falls not much short of the quadratics. Zero if there is none."""
    for share in 0.5 ** np.arange(12) / max(1.0, np.abs(move / objective.scale).max()):
        foreseen = near.loglik + share * (near.gradient * move).sum() - share**2 * bend / 2
        if objective.loglik(near.at + share * move) > foreseen - share**2 * abs(bend) / 3 - 0.05:
            return float(share)
    return 0.0
