"""Coordinates in which a posterior is close to a standard normal, even if it has several modes.

A point ``z`` stands for ``centre + root @ z`` at every mode at once. Weights that sum to one at each theta share
the posterior out among the modes, and the density of ``z`` adds up those shares. Choosing a mode for each draw of
``z``, in proportion to its share, gives an exact draw of theta (the "Warp-U" transformation). The chains thus
move between modes without crossing the valleys, for one more gradient a mode.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_ssf.inference.search.optimise import ValueAndGradient
from bayes_ssf.kernels.choices.probabilities import pick
from bayes_ssf.threads import thread_map


class Whitened:
    """``roots[mode] @ roots[mode].T`` is the covariance at ``centres[mode]``, and ``masses`` are rough shares.

    ``densities[mode]`` is the log posterior, which need be right only round that mode. A lone root may be sparse.
    """

    def __init__(
        self,
        densities: Sequence[ValueAndGradient],
        centres: Sequence[np.ndarray],
        roots: Sequence[Any],
        masses: Sequence[float] = (1.0,),
    ) -> None:
        self.densities = densities
        self.centres = np.array(centres)
        self.roots: Any = np.array(roots) if len(roots) > 1 else roots
        self._transposed = roots[0].T
        self.size = self.centres.shape[1]
        if len(centres) > 1:
            self.precisions = np.linalg.inv([root @ root.T for root in roots])
            self.log_volumes = np.linalg.slogdet(self.roots)[1]
            self.heights = np.log(masses) - self.log_volumes

    def _shares(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's log share of the density of ``z``, and its gradient."""
        values = np.full(len(self.centres), -np.inf)
        gradients = np.zeros(self.centres.shape)
        for m, theta in enumerate(self.centres + self.roots @ z):
            value, gradient = self.densities[m](theta)
            if math.isfinite(value + gradient.sum()):
                apart = self.centres - theta
                slopes = (self.precisions @ apart[..., None])[..., 0]
                claims = self.heights - 0.5 * (apart * slopes).sum(axis=1)
                claims -= np.logaddexp.reduce(claims)
                values[m] = value + self.log_volumes[m] + claims[m]
                gradients[m] = (gradient + slopes[m] - np.exp(claims) @ slopes) @ self.roots[m]
        return values, gradients

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; NaN, which the sampler counts as a divergence, where there is none."""
        if len(self.centres) == 1:
            value, gradient = self.densities[0](self.centres[0] + self.roots[0] @ z)
            if math.isfinite(value + gradient.sum()):
                return value, self._transposed @ gradient
        else:
            values, gradients = self._shares(z)
            if math.isfinite(value := float(np.logaddexp.reduce(values))):
                return value, np.exp(values - value) @ gradients
        return math.nan, np.zeros(self.size)

    def unfold(self, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """``theta[sample, entry]`` for each of ``z``, and the mode to which it belongs."""
        modes = np.zeros(len(z), int)
        if len(self.centres) > 1:
            values = np.array(thread_map(lambda point: self._shares(point)[0], z))
            modes = pick(np.exp(values - values.max(axis=1, keepdims=True)), rng)
        return self.points(z, modes), modes

    def points(self, z: np.ndarray, modes: np.ndarray) -> np.ndarray:
        theta = np.empty(z.shape)
        for m, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            theta[modes == m] = centre + z[modes == m] @ root.T
        return theta
