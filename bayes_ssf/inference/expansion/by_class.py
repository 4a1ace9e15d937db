"""The expansion for land cover.

Rare classes' coefficients move too far for a polynomial, so all the classes stay exact.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_ssf.inference.expansion.kernels.by_class import (
    LEAST_LOG,
    LOG_UNIT,
    ClassArrays,
    emit_by_class,
    merge_by_class,
    pull_by_class,
)
from bayes_ssf.inference.expansion.taylor import (
    LARGEST,
    Derivatives,
    Expansion,
    assemble,
    by_moments,
    in_chunks,
    joined,
)
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES

_MOST_LEFT_OUT, _LEAST_WEIGHT = 1e-4, 0.05

# With merged[state, step, class, term + 1] and own[step].
type ByClass = tuple[Derivatives, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class ExpansionByClass(Expansion):
    by_class: ClassArrays

    name = "expansion by class"
    kernels = (emit_by_class, pull_by_class)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return *self.taylor, *self.by_class

    def distances(self, beta: np.ndarray) -> np.ndarray:
        others, classes, centre = self.by_class.others, self.by_class.classes, self.by_class.centre
        apart = beta[:, :, None, classes] - centre[:, None]
        return np.asarray(super().distances(beta[..., others]) + np.minimum(apart**2, 1).sum(axis=(0, -1)))


def differentiate_by_class(
    design: np.ndarray, beta: np.ndarray, logp: np.ndarray, smoothed: np.ndarray, classes: np.ndarray
) -> ByClass:
    """As ``differentiate``, in the terms other than the ``classes``, and only within classes.

    ``classes`` is the model's ``class_table``. A step's ``own`` class is numbered through all of its rows.
    """
    others = np.delete(np.arange(beta.shape[1]), classes.ravel())

    def within(blocks: np.ndarray, chances: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        merged, own = merge_by_class(blocks, chances, others, classes[0])
        version = np.zeros(len(own), np.int64)  # any will do for a step whose controls all share its class
        for number, products in enumerate(classes[1:], 1):
            version[blocks.take(products, axis=2).any(axis=(1, 2, 3)).ravel()] = number
        _leave_out_of_reach(merged[:, :, -1], weight, own, version)
        own += version * (classes.shape[1] + 1)
        of_merged = np.pad(merged[:, :, -1].reshape(len(merged), -1, LANES), ((0, 0), (DEPTH, 0), (0, 0)))
        whole = by_moments(blocks.take([*others, -1], axis=2), chances, weight)
        between = by_moments(merged, of_merged, weight)
        by_step = merged.transpose(0, 4, 1, 3, 2).reshape(len(own), -1, len(others) + 1)
        return whole[0] - between[0], whole[1] - between[1], by_step[: len(weight)], own[: len(weight)]

    found = in_chunks(within, design, beta, smoothed)
    merged = np.array([np.concatenate([chunk[2] for chunk in of_state]) for of_state in found])
    return joined(logp, found), merged, np.concatenate([chunk[3] for chunk in found[0]])


def _leave_out_of_reach(chances: np.ndarray, weight: np.ndarray, own: np.ndarray, version: np.ndarray) -> None:
    """Make zero each class's least ``chances[block, tile, DEPTH, lane]``, which together could not move its estimate.

    Its coefficient is known to about one over the root of its expected uses, or if they are few, until they reach one.
    A step's ``own`` class stays, or a rise in its coefficient would take that step's probability above one.
    """
    by_step = chances.transpose(0, 3, 1, 2).reshape(len(chances) * LANES, -1)
    uses = by_step * np.pad(np.maximum(weight, _LEAST_WEIGHT), (0, -len(weight) % LANES))[:, None]
    least_kept = np.empty_like(uses)
    for steps in (version == each for each in np.unique(version)):
        in_order, total = np.sort(uses[steps], axis=0), uses[steps].sum(axis=0)
        n_left_out = (in_order.cumsum(axis=0) < _MOST_LEFT_OUT * np.minimum(total, np.sqrt(total))).sum(axis=0)
        least_kept[steps] = np.take_along_axis(in_order, n_left_out[None], axis=0)
    by_step = by_step * ((uses >= least_kept) | (by_step > 0.01) | (own[:, None] == np.arange(by_step.shape[1])))
    by_step /= np.maximum(by_step.sum(axis=1, keepdims=True), 1e-30)
    chances[:] = by_step.reshape(len(chances), LANES, -1, DEPTH).transpose(0, 2, 3, 1)


def _in_rows(merged: np.ndarray) -> tuple[np.ndarray, ...]:
    """From one group and state's ``[step, class, value]``: the kernels' rows, units and classes, the number of rows in
    each block, and each step's place."""
    reached = np.nan_to_num(merged[..., -1]) > 0
    # The class that divides the steps most evenly sorts them first.
    order = np.lexsort(reached.T[np.argsort(-np.abs(reached.mean(axis=0) - 0.5), kind="stable")])
    lanes = np.pad(order, (0, -len(order) % LANES), "edge")
    blocks = np.where(reached[..., None], merged, 0)[lanes].reshape(-1, LANES, *merged.shape[1:]).transpose(0, 2, 3, 1)
    is_row = (blocks[:, :, -1] > 0).any(axis=-1)
    units = np.maximum(np.abs(blocks[:, :, :-1]).max(axis=(1, 3)) / LARGEST, 1e-30)
    block, row_class = np.nonzero(is_row)
    rows = blocks[is_row]
    rows[:, :-1] /= units[block, :, None]
    rows[:, -1] = (np.log(np.maximum(rows[:, -1], np.exp(LEAST_LOG))) - LEAST_LOG / 2) / LOG_UNIT
    return (
        np.rint(rows).clip(-LARGEST, LARGEST).astype(np.int16),
        units,
        row_class,
        is_row.sum(axis=1),
        order.argsort(),
    )


def assemble_by_class(
    centre: np.ndarray, group: np.ndarray, pieces: Iterable[ByClass], classes: np.ndarray
) -> ExpansionByClass:
    others, n_classes = np.delete(np.arange(centre.shape[-1]), classes.ravel()), classes.shape[1] + 1
    derivatives, of_pieces, own_in_pieces = zip(*pieces, strict=True)
    within = assemble(centre[..., others], group, derivatives).taylor
    at_centre, merged = within.at_centre, np.concatenate(of_pieces, axis=1)
    own, place = np.concatenate(own_in_pieces), np.empty(merged.shape[:2], np.uint32)
    runs, first_block, n_blocks = [], [0], 0
    for (start, end), k in itertools.product(itertools.pairwise(within.edges), range(len(merged))):
        versions = own[start:end] // n_classes
        for version in np.unique(versions):
            steps = start + np.flatnonzero(versions == version)
            values, scales, reached, counts, places = _in_rows(merged[k, steps])
            runs.append((values, scales, reached + version * n_classes, counts))
            place[k, steps] = n_blocks * LANES + places
            n_blocks += len(scales)
        first_block.append(n_blocks)
    rows, units, row_class, n_rows = zip(*runs, strict=True)
    # A class has its plain term and that of its version. The reference, which is last, has neither.
    versions = np.eye(len(classes), dtype=bool) | (np.arange(len(classes)) == 0)
    by_class = ClassArrays(
        np.ascontiguousarray(np.concatenate(rows)),
        np.ascontiguousarray(np.concatenate(units), np.float32),
        np.concatenate(row_class).astype(np.uint32),
        np.append(0, np.concatenate(n_rows).cumsum()),
        np.array(first_block),
        place,
        own.astype(np.uint32),
        others,
        classes.ravel(),
        np.kron(versions, np.eye(n_classes, n_classes - 1)).astype(np.uint32),
        np.ascontiguousarray(centre[..., classes.ravel()], float),
    )
    expansion = ExpansionByClass(within, by_class)
    at_centre += at_centre - expansion.logp(centre.astype(float), group)  # which takes back the chances' rounding there
    return expansion
