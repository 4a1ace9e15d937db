"""Many animals stepping across a landscape at once, by the step selection function itself.

Each step is picked from a randomly shifted lattice of candidates, weighted as the likelihood weighs them. A
candidate off a raster, on no-data or in a class that the model has never met has no weight, as a control there has
none: so an animal never leaves the map, and chooses among what remains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, logit, logsumexp, polygamma, softmax

from bayes_ssf.data.choices.controls import fibonacci_from, lattice
from bayes_ssf.data.covariates.moves import History, Moves, some_history
from bayes_ssf.data.tracks.steps import wrap
from bayes_ssf.data.variables import Lookup, array_of, missing
from bayes_ssf.errors import InputError
from bayes_ssf.kernels.choices.probabilities import pick
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.record import warn
from bayes_ssf.simulate.world import WalkerCovariates, World

_SHARE_PROPOSED = 0.5  # for each candidate of the lattice, where a covariate proposes its own
_N_TRIALS, _MOST_CANDIDATES, MOST_VARIANCE = 400, 2584, 0.015


@dataclass(frozen=True, eq=False)
class Walkers:
    """``beta[walker, regime, term]`` and ``switch[walker, hidden, hidden, term]``. Candidates' log lengths are
    logistic, with the location and scale in ``proposal[walker, regime]``."""

    beta: np.ndarray
    switch: np.ndarray
    proposal: np.ndarray
    process: StateProcess

    def some(self, picked: np.ndarray) -> "Walkers":
        return replace(self, beta=self.beta[picked], switch=self.switch[picked], proposal=self.proposal[picked])


def gamma_proposal(shape: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean and sd of a gamma's logarithm, on a last axis. As a logistic, that has the heavier tails."""
    return np.stack([digamma(shape) + np.log(mean / shape), np.sqrt(polygamma(1, shape))], axis=-1)


@dataclass(frozen=True, eq=False)
class Stride:
    """One step of every walker: its ``state``, where it ended, and its candidates with their ``chances``."""

    state: np.ndarray
    x: np.ndarray
    y: np.ndarray
    candidates: Moves
    chances: np.ndarray
    chosen: np.ndarray
    values: Lookup  # of the candidates, as the formula saw them
    values_at_start: Lookup  # as the transition formula did
    phase: np.ndarray


def _candidates(
    world: World,
    walkers: Walkers,
    state: np.ndarray,
    covariates: WalkerCovariates,
    here: History,
    heading: np.ndarray,
    rows: np.ndarray,
    n_candidates: int,
    rng: np.random.Generator,
) -> tuple[Moves, Lookup, np.ndarray]:
    """Each walker's candidates, their values, and their log weights."""
    each = np.arange(len(here))
    quantiles, turn = lattice(n_candidates, rng.random(len(here)), rng.uniform(-np.pi, np.pi, len(here)))
    location, scale = walkers.proposal[each, state].T[..., None]
    logs = np.clip(location + scale * logit(quantiles), -50, np.log(world.reach) + 1e-6)
    name, ends, area = covariates.propose(round(_SHARE_PROPOSED * n_candidates), rng)
    away = ends - (here.x + 1j * here.y)[:, None]
    # A walker with nothing to propose from gets candidates beyond its reach.
    logs = np.hstack([logs, np.log(np.nan_to_num(np.abs(away), nan=np.inf).clip(1e-9, 1.01 * world.reach))])
    turn = np.hstack([turn, wrap(np.nan_to_num(np.angle(away)) - heading[:, None])])
    moves = world.moves(here, np.exp(logs), heading, turn, rows)
    lookup = covariates.lookup(moves)
    usable = moves.length <= world.reach
    for each_name, kind in covariates.kinds.items():
        if kind.masks:
            usable &= ~missing(lookup(each_name))
    density = quantiles * (1 - quantiles)  # of the candidates, over log length and turn
    if name:
        z = np.exp(-np.abs(logs - location) / scale)
        proposed = np.exp(array_of(lookup(name))) / area * np.isfinite(ends[:, :1]) * ends.shape[1] / n_candidates
        density = z / (1 + z) ** 2 + 2 * np.pi * scale * moves.length**2 * proposed + 1e-300
    design, usable = world.encoder.encode(lookup, usable, mask_unseen=True)
    eta = np.einsum("pwj,wp->wj", design, walkers.beta[each, state]) + logs - np.log(density)
    return moves, lookup, np.where(usable, eta + np.where(usable, world.encoder.offset(lookup), 0), -np.inf)


def enough_candidates(
    world: World,
    walkers: Walkers,
    history: History,
    rows: np.ndarray,
    fewest: int,
    tolerance: float = MOST_VARIANCE,
) -> int:
    """How many it takes for two lattices to agree on the total weight, in every state, from these places.

    Picking among too few favours common habitat over a rare, preferred one, by about that total's relative variance.
    """
    picked = np.arange(_N_TRIALS) * len(history) // _N_TRIALS
    walkers = walkers.some(picked)
    rng = np.random.default_rng(0)
    n_candidates = fewest
    here = some_history(history, picked)
    place = WalkerCovariates(world.for_steps, here), here, rng.uniform(-np.pi, np.pi, _N_TRIALS), rows[picked]

    def variance(state: int) -> float:
        states = np.full(_N_TRIALS, state)
        first, second = (logsumexp(_candidates(world, walkers, states, *place, n_candidates, rng)[2], 1) for _ in "12")
        known = np.isfinite(first) & np.isfinite(second)
        return float((2 * np.tanh((first[known] - second[known]) / 2) ** 2).sum() / max(known.sum(), 1))

    while (worst := max(map(variance, range(walkers.beta.shape[1])))) > tolerance:
        if n_candidates >= _MOST_CANDIDATES:
            warn(
                f"The preferred habitat is so rare that even {n_candidates:,} candidates a step can miss it. Its "
                f"simulated use may be too low, by about {worst:.0%} of itself."
            )
            break
        n_candidates = fibonacci_from(n_candidates + 1)
    return n_candidates


def strides(
    world: World,
    walkers: Walkers,
    history: History,
    rows_at: Callable[[int], np.ndarray],
    n_steps: int,
    n_candidates: int,
    rng: np.random.Generator,
    after: tuple[np.ndarray, np.ndarray] | None = None,
) -> Iterator[Stride]:
    """``rows_at(t)`` gives each walker's row of the schedule. ``after`` is the last hidden state and heading."""
    each, here = np.arange(len(history)), history
    hidden, heading = after or (None, rng.uniform(-np.pi, np.pi, len(history)))
    of_steps, of_switching = WalkerCovariates(world.for_steps, history), WalkerCovariates(world.for_switching, history)
    matrices, still = None, np.zeros((len(history), 1))
    for t in range(n_steps):
        rows = rows_at(t)
        if matrices is None or world.switching.terms:
            at_start = of_switching.lookup(world.moves(here, still, heading, still, rows))
            x, known = world.switching.encoder.encode(at_start, still == 0, mask_unseen=True)
            logits = np.einsum("wijq,wq->wij", walkers.switch, world.switching.covariates(x, known))
            matrices = walkers.process.matrices(logits)
        hidden = walkers.process.next_hidden(matrices, hidden, rng)
        state, regime = walkers.process.shown[hidden], walkers.process.regime[hidden]
        moves, values, eta = _candidates(world, walkers, regime, of_steps, here, heading, rows, n_candidates, rng)
        if (stuck := np.isneginf(eta).all(axis=1)).any():
            world.landscape.require_layers(moves.layer_seconds, "Simulate fewer steps (`n_steps=`).")
            where = f"({here.x[stuck][0]:.0f}, {here.y[stuck][0]:.0f})"
            raise InputError(f"At {where} no step is possible: the map or a covariate has no usable data there.")
        chances = softmax(eta, axis=1)
        chosen = pick(chances, rng)
        length, angle, turn = (array[each, chosen, None] for array in (moves.length, moves.heading, moves.turn))
        taken = replace(moves, length=length, heading=angle, turn=turn)
        x, y = taken.at()
        here, heading = replace(here, x=x[:, 0], y=y[:, 0]), angle[:, 0]
        of_steps.advance(taken)
        of_switching.advance(taken)
        yield Stride(
            state, here.x, here.y, moves, chances, chosen, values, at_start, regime // walkers.process.n_states
        )


def trace(start: History, steps: Iterator[Stride], with_phases: bool = False) -> dict[str, np.ndarray]:
    """The ``x``, ``y``, ``true_state`` and perhaps ``true_phase`` of each ``[fix, walker]``, from their start."""
    x, y = start.x, start.y
    xs, ys, states, phases = zip(*((each.x, each.y, each.state + 1.0, each.phase + 1.0) for each in steps), strict=True)
    path = {"x": np.array([x, *xs]), "y": np.array([y, *ys]), "true_state": np.array([*states, np.nan * x])}
    return path | ({"true_phase": np.array([*phases, np.nan * x])} if with_phases else {})
