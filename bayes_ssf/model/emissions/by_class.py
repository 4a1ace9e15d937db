"""The expansion for land cover.

Rare classes' coefficients move too far for a polynomial, so all the classes stay exact.
"""

from collections.abc import Iterable

import numpy as np

from bayes_ssf.kernels.choices.by_class import emit_by_class, merge_by_class, pull_by_class
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES
from bayes_ssf.model.emissions.expansion import Derivatives, Expansion, assemble, by_moments, in_chunks, joined, packed

# With merged[state, step, class, term + 1] and own[step].
type ByClass = tuple[Derivatives, np.ndarray, np.ndarray]


class ExpansionByClass(Expansion):
    name = "expansion by class"
    kernels = (emit_by_class, pull_by_class)

    def distances(self, beta: np.ndarray) -> np.ndarray:
        others, classes, centre = self.arrays[7:10]
        apart = beta[:, :, None, classes] - centre[:, None]
        return np.asarray(super().distances(beta[..., others]) + np.minimum(apart**2, 1).sum(axis=(0, -1)))


def differentiate_by_class(
    design: np.ndarray, beta: np.ndarray, logp: np.ndarray, smoothed: np.ndarray, classes: np.ndarray
) -> ByClass:
    """As ``differentiate``, in the terms other than the ``classes``, and only within classes."""
    others = np.delete(np.arange(beta.shape[1]), classes)

    def within(blocks: np.ndarray, chances: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        merged, own = merge_by_class(blocks, chances, others, classes)
        of_merged = np.pad(merged[:, :, -1].reshape(len(merged), -1, LANES), ((0, 0), (DEPTH, 0), (0, 0)))
        whole = by_moments(blocks.take([*others, -1], axis=2), chances, weight)
        between = by_moments(merged, of_merged, weight)
        by_step = merged.transpose(0, 4, 1, 3, 2).reshape(len(own), -1, len(others) + 1)
        return whole[0] - between[0], whole[1] - between[1], by_step[: len(weight)], own[: len(weight)]

    found = in_chunks(within, design, beta, smoothed)
    merged = np.array([np.concatenate([chunk[2] for chunk in of_state]) for of_state in found])
    own, chance = np.concatenate([chunk[3] for chunk in found[0]]), merged[..., -1:]
    with np.errstate(divide="ignore"):
        chance[:] = np.log(chance)
    return joined(logp, found), merged, own


def assemble_by_class(
    centre: np.ndarray, group: np.ndarray, parts: Iterable[ByClass], classes: np.ndarray
) -> ExpansionByClass:
    others = np.delete(np.arange(centre.shape[-1]), classes)
    derivatives, merged, own = zip(*parts, strict=True)
    within = assemble(centre[..., others], group, derivatives).arrays
    of_classes = np.ascontiguousarray(centre[..., classes], float)
    design = packed(np.concatenate(merged, axis=1))
    return ExpansionByClass((*within, design, np.concatenate(own), others, classes, of_classes))
