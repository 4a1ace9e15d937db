"""The kernels of an expansion that is exact in the coefficients of one factor's classes. See also ``taylor``.

A step's normaliser is the sum over classes of exp(coefficient) x that class's own sum. So its controls are merged into
one for each class, and only the variation within classes is expanded, in the other terms.

With ``by=``, each class in each of those groups counts as a class, whose coefficient is a sum of terms.
"""

from typing import NamedTuple

import numpy as np

from bayes_ssf.inference.expansion.kernels.taylor import N_TAYLOR, TaylorArrays, emit_expansion, pull_expansion
from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES, at_most, exp, load_row, log, row_of, store, widen_row
from bayes_ssf.kernels.likelihood import Arrays

LEAST_LOG = -32.0
LOG_UNIT = -LEAST_LOG / (2**16 - 2)
_MOST_EXPONENT = 60.0


class ClassArrays(NamedTuple):
    """These follow the ``TaylorArrays``. A block is ``LANES`` steps of one group that reach like classes.

    A row is one class in one block, and only the classes within reach have one. Its values are 16-bit integers: the
    class's means of the other terms, and last its log probability at the centre, from ``LEAST_LOG`` to 0.
    """

    rows: np.ndarray  # [row, value, lane]
    units: np.ndarray  # [block, term]: of those means
    row_class: np.ndarray  # [row]
    first_row: np.ndarray  # [block], and one more for the end
    first_block: np.ndarray  # [group x state], and one more for the end
    place: np.ndarray  # [state, step]: the step's block x LANES + lane
    own: np.ndarray  # [step]: the class of the observed step
    others: np.ndarray  # the terms that are not classes
    classes: np.ndarray  # the terms that are
    members: np.ndarray  # [class, term of the classes]: 1 where the term is part of the class's coefficient
    centre: np.ndarray  # [group, state, term of the classes]


@kernel
def merge_by_class(
    design: np.ndarray, chances: np.ndarray, others: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A design of each class's mean values and, last, its chance; and ``own``. ``chances`` are those of
    ``packed_chances``.

    The design holds differences from the observed step. Where no control leaves its class, any class will do as its
    own.
    """
    n_blocks, n_controls, n, reference = len(design), design.shape[1] * DEPTH, len(others), len(classes)
    merged = np.zeros((n_blocks, reference // DEPTH + 1, n + 1, DEPTH, LANES), np.float32)
    own, entered = np.full(n_blocks * LANES, reference), np.empty((n_controls, LANES), np.int64)
    sums = np.empty((LANES, reference + 1, n + 1))
    for block in range(n_blocks):
        entered[:] = -1
        for j in range(n_controls):
            for c in range(reference):
                for lane in range(LANES):
                    apart = design[block, j // DEPTH, classes[c], j % DEPTH, lane]
                    if apart > 0.5:
                        entered[j, lane] = c
                    elif apart < -0.5:
                        own[block * LANES + lane] = c
                        entered[j, lane] = reference if entered[j, lane] < 0 else entered[j, lane]
        sums[:] = 0
        for lane in range(LANES):
            observed = own[block * LANES + lane]
            sums[lane, observed, n] = chances[block, DEPTH - 1, lane]
            for j in range(n_controls):
                c, chance = observed if entered[j, lane] < 0 else entered[j, lane], chances[block, DEPTH + j, lane]
                sums[lane, c, n] += chance
                for p in range(n):
                    sums[lane, c, p] += chance * design[block, j // DEPTH, others[p], j % DEPTH, lane]
            for c in range(reference + 1):
                for p in range(n + 1 if sums[lane, c, n] > 0 else 0):
                    merged[block, c // DEPTH, p, c % DEPTH, lane] = sums[lane, c, p] / (
                        sums[lane, c, n] if p < n else 1
                    )
    return merged, own


@kernel
def of_others(beta: np.ndarray, others: np.ndarray) -> np.ndarray:
    taken = np.empty((beta.shape[0], beta.shape[1], len(others)))
    for g in range(beta.shape[0]):
        for k in range(beta.shape[1]):
            for p in range(len(others)):
                taken[g, k, p] = beta[g, k, others[p]]
    return taken


@kernel
def _weigh(data: ClassArrays, move: np.ndarray, apart: np.ndarray, first: int, last: int, kept: Arrays) -> None:
    """For some blocks, keep each row's weight, and ``sums[block, value, lane]``: of weight x each other term, and last
    of the weights. Each class has made its ``move``, and the other terms are so far ``apart`` from the centre."""
    rows, units, row_class, first_row = data.rows, data.units, data.row_class, data.first_row
    weights, sums = kept
    n, size = len(apart), rows.shape[1] * LANES
    slopes, log_unit = np.empty(n * LANES, np.float32), row_of(LOG_UNIT, sums)
    for block in range(np.uint64(first), np.uint64(last)):
        for p in range(n):
            store(slopes, p * LANES, row_of(apart[p] * units[block, p], sums))
        start, end, total = first_row[block], first_row[block + np.uint64(1)], row_of(0, sums)
        for row in range(start, end):
            eta = widen_row(rows, row * size + n * LANES, sums) * log_unit
            eta = eta + row_of(move[row_class[np.uint64(row)]], sums)
            for p in range(n):
                eta = eta + widen_row(rows, row * size + p * LANES, sums) * load_row(slopes, p * LANES)
            store(weights, row * LANES, at_most(eta, _MOST_EXPONENT))
        for row in range(start, end):
            weight = exp(load_row(weights, row * LANES))
            store(weights, row * LANES, weight)
            total = total + weight
        for p in range(n):
            summed = row_of(0, sums)
            for row in range(start, end):
                summed = summed + load_row(weights, row * LANES) * widen_row(rows, row * size + p * LANES, sums)
            store(sums, np.int64(block) * size + p * LANES, summed * row_of(units[block, p], sums))
        store(sums, np.int64(block) * size + n * LANES, total)


@kernel
def emit_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays) -> tuple[np.ndarray, Arrays]:
    within, by_class = TaylorArrays(*data[:N_TAYLOR]), ClassArrays(*data[N_TAYLOR:])
    edges, totals, first_block, centre = within.edges, within.totals, by_class.first_block, by_class.centre
    place, own, others, classes = by_class.place, by_class.own, by_class.others, by_class.classes
    logp, gradient = emit_expansion(of_others(beta, others), group, data[:N_TAYLOR])
    (n_groups, n_states, _), n, n_blocks = beta.shape, len(others), first_block[-1]
    weights, sums = np.empty((len(by_class.rows), LANES), np.float32), np.empty((n_blocks, n + 1, LANES), np.float32)
    members = by_class.members
    move, apart, logs = np.empty(len(members), np.float32), np.empty(n, np.float32), np.empty(n_blocks * LANES)
    summed = np.empty(len(members))
    for g in range(n_groups):
        for k in range(n_states):
            top = 0.0  # with this taken from every class, no weight can overflow
            for c in range(len(move)):
                summed[c] = 0
                for j in range(len(classes)):
                    if members[c, j]:
                        summed[c] += beta[g, k, classes[j]] - centre[g, k, j]
                top = max(top, summed[c])
            for c in range(len(move)):
                move[c] = summed[c] - top + LEAST_LOG / 2
            for p in range(n):
                apart[p] = beta[g, k, others[p]] - totals[g, k, p]
            first, last = first_block[g * n_states + k], first_block[g * n_states + k + 1]
            _weigh(by_class, move, apart, first, last, (weights, sums))
            for block in range(first, last):
                store(logs, block * LANES, log(widen_row(sums, (block * (n + 1) + n) * LANES, logs)))
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                logp[t, k] += move[own[t]] - LEAST_LOG / 2 - logs[place[k, t]]
    return logp, (gradient, weights, sums)


@kernel
def pull_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays, kept: Arrays, smoothed: np.ndarray) -> np.ndarray:
    edges, by_class = TaylorArrays(*data[:N_TAYLOR]).edges, ClassArrays(*data[N_TAYLOR:])
    row_class, first_row, first_block = by_class.row_class, by_class.first_row, by_class.first_block
    place, own, others, classes = by_class.place, by_class.own, by_class.others, by_class.classes
    gradient, weights, sums = kept
    within = pull_expansion(of_others(beta, others), group, data[:N_TAYLOR], gradient, smoothed)
    (n_groups, n_states, _), n, members = beta.shape, len(others), by_class.members
    d_beta, shares = np.zeros(beta.shape), np.zeros(len(sums) * LANES, np.float32)
    for g in range(n_groups - 1, -1, -1):  # the last are still in the processor's cache
        for k in range(n_states):
            of_classes, of_terms = np.zeros((len(members), LANES), np.float32), np.zeros((n, LANES), np.float32)
            seen = np.zeros((len(members), 4))  # four partial sums, so that no addition waits for the last
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                shares[place[k, t]] = smoothed[k, t]
                seen[own[t], t & np.uint64(3)] += smoothed[k, t]
            for block in range(first_block[g * n_states + k], first_block[g * n_states + k + 1]):
                at = block * (n + 1) * LANES
                share = load_row(shares, block * LANES) / load_row(sums, at + n * LANES)
                for i in range(0, n * LANES, LANES):
                    store(of_terms, i, load_row(sums, at + i) * share + load_row(of_terms, i))
                for row in range(first_row[block], first_row[block + 1]):
                    to = np.int64(row_class[np.uint64(row)]) * LANES
                    store(of_classes, to, load_row(weights, row * LANES) * share + load_row(of_classes, to))
            for c in range(len(members)):
                beyond = seen[c].sum() - of_classes[c].sum()
                for j in range(len(classes)):
                    if members[c, j]:
                        d_beta[g, k, classes[j]] += beyond
            for p in range(n):
                d_beta[g, k, others[p]] = within[g, k, p] - of_terms[p].sum()
    return d_beta
