"""A Taylor expansion of the choice sets at a posterior mode, so that sampling need not read their controls.

Over a posterior each step's log normaliser is nearly quadratic in the coefficients. Its derivatives are the cumulants
of the choice set, weighted by the chances at the mode. The first two are kept for each step and state. The third and
fourth are summed over the steps, each weighted by its probability of the state. ``likelihood`` checks it.

A coefficient that the data hardly fix, as of a rare class, moves too far for any polynomial. An expansion *in part*
then reads a few merged controls a step, which keep such a class apart, and expands only the variation within them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from bayes_ssf.data.room import chunks
from bayes_ssf.inference.expansion.kernels.merging import merge_controls
from bayes_ssf.inference.expansion.kernels.moments import moments
from bayes_ssf.inference.expansion.kernels.taylor import (
    InPartArrays,
    TaylorArrays,
    emit_expansion,
    emit_in_part,
    pull_expansion,
    pull_in_part,
)
from bayes_ssf.kernels.choices.choice import empty_design
from bayes_ssf.kernels.choices.probabilities import packed_chances
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES, TILE
from bayes_ssf.kernels.likelihood import emit_choices
from bayes_ssf.model.emissions.choice_sets import design_of
from bayes_ssf.threads import thread_map

LARGEST = np.iinfo(np.int16).max


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of some steps of one group: ``logp[step, state]``, its ``slopes[state, feature, step]``, and the summed
    ``cumulants[state, value]``, beyond those of any ``merged[state, step, control, term + 1]``.

    See ``kernels.taylor``.
    """

    logp: np.ndarray
    slopes: np.ndarray
    cumulants: np.ndarray
    merged: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Expansion:
    """Stands in for an emission behind the PyMC potential."""

    taylor: TaylorArrays

    name: ClassVar[str] = "expansion"
    kernels: ClassVar[tuple[Any, Any]] = (emit_expansion, pull_expansion)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """What its kernels read."""
        return tuple(self.taylor)

    def logp(self, beta: np.ndarray, group: np.ndarray) -> np.ndarray:
        """``[step, state]``."""
        return np.asarray(self.kernels[0](np.ascontiguousarray(beta), group, self.arrays)[0])

    def distances(self, beta: np.ndarray) -> np.ndarray:
        """``[state of beta, own state]``: how far each lies from the centre, in squared standard errors."""
        totals, n_terms = self.taylor.totals, beta.shape[-1]
        p, q = np.tril_indices(n_terms)
        apart = beta[:, :, None] - totals[:, None, :, :n_terms]
        second = totals[:, None, :, n_terms : n_terms + len(p)]
        return np.asarray((apart[..., p] * apart[..., q] * second * (2 - (p == q))).sum(axis=(0, -1)))


@dataclass(frozen=True, eq=False)
class ExpansionInPart(Expansion):
    """Reads merged controls, and all the controls of some steps, such as those of an animal that has few."""

    in_part: InPartArrays

    name = "expansion in part"
    kernels = (emit_in_part, pull_in_part)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return *self.taylor, *self.in_part

    def exact_for(self, steps: np.ndarray, design: np.ndarray, group: np.ndarray) -> "ExpansionInPart":
        """With some ``steps`` read from the ``design``. Their derivatives must have been left out."""
        return replace(self, in_part=InPartArrays(self.in_part.merged, design_of(design, steps), steps, group[steps]))


def assemble(centre: np.ndarray, group: np.ndarray, pieces: Iterable[Derivatives]) -> Expansion:
    """From the derivatives at ``centre[group, state, term]`` of one run of steps after another."""
    n_groups, n_states, n_terms = centre.shape
    n_features = n_terms * (n_terms + 3) // 2
    at_centre = np.empty((len(group), n_states))
    slopes = np.zeros((n_states, n_features, -(-len(group) // TILE) * TILE), np.int16)
    cumulants = np.zeros((n_groups, n_states, (n_features - n_terms) * (1 + n_features)))
    runs, merged, start = [], [], 0
    for piece in pieces:
        rows = slice(start, start := start + len(piece.logp))
        at_centre[rows] = piece.logp
        cumulants[group[rows.start]] += piece.cumulants
        units = np.nan_to_num(np.abs(piece.slopes).max(axis=-1).astype(float)) / LARGEST + 1e-300
        slopes[..., rows] = np.rint(np.nan_to_num(piece.slopes) / units[..., None]).clip(-LARGEST, LARGEST)
        runs.append((rows, units))
        merged += [] if piece.merged is None else [piece.merged]
    largest = np.max([units for _, units in runs], axis=0)
    for rows, units in runs:
        slopes[..., rows] = np.rint(slopes[..., rows] * (units / largest)[..., None])
    edges = np.searchsorted(group, np.arange(n_groups + 1))
    tiles = slopes.reshape(*slopes.shape[:2], -1, TILE).transpose(2, 0, 1, 3).copy()
    arrays = TaylorArrays(at_centre, tiles, largest, edges, np.concatenate([centre, cumulants], axis=-1))
    if not merged:
        return Expansion(arrays)
    no_steps = empty_design(0, 0, n_terms), np.zeros(0, np.int64), group[:0]
    return ExpansionInPart(arrays, InPartArrays(packed(np.concatenate(merged, axis=1)), *no_steps))


def packed(merged: np.ndarray) -> np.ndarray:
    """A design for each state."""
    n_states, n_steps, n_controls, n_values = merged.shape
    designs = empty_design(n_states * -(-n_steps // LANES) * LANES, n_controls, n_values - 1)
    designs = designs.reshape(n_states, len(designs) // n_states, *designs.shape[1:])
    for design, own in zip(designs, merged, strict=True):
        padded = np.pad(own, ((0, -n_steps % LANES), (0, 0), (0, 0)))
        design[:] = padded.reshape(len(design), LANES, n_controls // DEPTH, DEPTH, n_values).transpose(0, 2, 4, 3, 1)
    return designs


def by_moments(blocks: np.ndarray, chances: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One state's slopes and cumulants, from some blocks of a design, their packed chances and each step's weight."""
    third, fourth = _places(blocks.shape[2] - 1)
    padded = np.zeros(len(blocks) * LANES, np.float32)
    padded[: len(weight)] = weight
    *lower, higher = moments(blocks, chances, padded)
    mean, covariance = (each.transpose(1, 0, 2).reshape(each.shape[1], -1) for each in lower)
    summed = higher.sum(axis=(0, 2), dtype=float)
    weighted = covariance.astype(float) * padded
    by_pair = np.column_stack([summed[third], summed[fourth] - 3 * weighted @ covariance.T])
    return np.vstack([-mean, -covariance / 2])[:, : len(weight)], np.append(weighted.sum(axis=1), by_pair)


def in_chunks[R](
    function: Callable[[np.ndarray, np.ndarray, np.ndarray], R],
    design: np.ndarray,
    beta: np.ndarray,
    weights: np.ndarray,
) -> list[list[R]]:
    """``[state][chunk]`` of a function like ``by_moments``."""

    def of_rows(job: tuple[int, slice]) -> R:
        state, rows = job
        blocks = design[rows.start // LANES : -(-rows.stop // LANES)]
        chances = packed_chances(blocks, np.tile(beta[state], (rows.stop - rows.start, 1)))
        return function(blocks, chances, weights[rows, state])

    pieces = list(chunks(len(weights), design.shape[1] * DEPTH))
    found = thread_map(of_rows, [(k, rows) for k in range(len(beta)) for rows in pieces])
    return [found[start : start + len(pieces)] for start in range(0, len(found), len(pieces))]


def joined(logp: np.ndarray, found: list[list[Any]]) -> Derivatives:
    """From results of ``in_chunks`` that begin as those of ``by_moments`` do."""
    slopes = np.array([np.hstack([chunk[0] for chunk in of_state]) for of_state in found])
    return Derivatives(logp, slopes, np.array([[chunk[1] for chunk in of_state] for of_state in found]).sum(axis=1))


def differentiate(design: np.ndarray, beta: np.ndarray, logp: np.ndarray, smoothed: np.ndarray) -> Derivatives:
    """At ``beta[state, term]``, where the steps have these ``logp[step, state]`` and state probabilities."""
    return joined(logp, in_chunks(by_moments, design, beta, smoothed))


def differentiate_in_part(
    design: np.ndarray,
    beta: np.ndarray,
    logp: np.ndarray,
    smoothed: np.ndarray,
    sd: np.ndarray,
    exact: np.ndarray,
    n_merged: int,
) -> Derivatives:
    """With controls merged to suit coefficients that move by ``sd[state, term]``. It leaves out the ``exact`` steps."""
    n_steps, weights = len(logp), smoothed * ~exact[:, None]
    left = differentiate(design, beta, logp.copy(), weights)
    merged = np.empty((len(beta), n_steps, n_merged, beta.shape[1] + 1), np.float32)

    def take_out(k: int) -> None:
        merged[k] = merge_controls(design, n_steps, beta[k].astype(float), sd[k], n_merged)
        merged[k, exact, :, -1] = -np.inf
        (own,) = packed(merged[k : k + 1])
        of_merged = emit_choices(beta[None, k : k + 1].astype(float), np.zeros(n_steps, np.int32), (own,))[0]
        taken = differentiate(own, beta[k : k + 1], of_merged, weights[:, k : k + 1])
        left.logp[:, k] -= taken.logp[:, 0]
        left.slopes[k] -= taken.slopes[0]
        left.cumulants[k] -= taken.cumulants[0]

    thread_map(take_out, range(len(beta) if n_merged else 0))
    left.logp[exact], left.slopes[..., exact] = 0, 0
    return replace(left, merged=merged)


@cache
def _places(n_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the third moments ``[pair, term]`` and the fourth ``[pair, pair]`` are among those of ``moments``."""
    pairs = [(p, q) for p in range(n_terms) for q in range(p + 1)]
    place: dict[tuple[int, ...], int] = {}
    for p, q in pairs:
        for r in range(q + 1):
            for terms in [(p, q, r), *((p, q, r, s) for s in range(r + 1))]:
                place[terms] = len(place)

    def find(others: list[Any]) -> np.ndarray:
        return np.array([[place[tuple(sorted(pair + other, reverse=True))] for other in others] for pair in pairs])

    return find([(p,) for p in range(n_terms)]), find(pairs)
