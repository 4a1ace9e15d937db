"""Many animals stepping across a landscape at once, by the step selection function itself.

Each step is picked from a randomly shifted lattice of candidates, weighted as the likelihood weighs them. A
candidate off a raster, on no-data or in a class that the model has never met has no weight, as a control there has
none: so an animal never leaves the map, and chooses among what remains.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, logit, logsumexp, polygamma, softmax

from bayes_ssf.data.choices.controls import fibonacci_from, lattice
from bayes_ssf.data.landscape.landscape import Landscape, Moves, measure
from bayes_ssf.data.projection import true_east
from bayes_ssf.data.tracks.steps import wrap
from bayes_ssf.data.variables import Lookup, Variable, array_of, missing, take
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.kernels.chain import stationary, transition_matrices
from bayes_ssf.kernels.chances import pick
from bayes_ssf.model.switching import Switching
from bayes_ssf.record import warn

_N_TRIALS, _MOST_CANDIDATES, MOST_VARIANCE = 400, 2584, 0.015


@dataclass(frozen=True, eq=False)
class World:
    """``context`` holds the variables that come from neither the step nor the map, such as the hour, as
    ``[row, 1]``, and ``seconds[row]`` the time since 1970 at which rasters that change are read. No step is longer
    than ``reach`` metres."""

    encoder: Encoder
    switching: Switching
    landscape: Landscape
    step_unit: float
    reach: float
    context: Mapping[str, Variable]
    seconds: np.ndarray | None = None
    true_headings: bool = True
    tracks_previous: bool = True  # unless previous_step is a column of the user's own

    def lookup(self, moves: Moves, turn: np.ndarray, rows: np.ndarray, previous: np.ndarray | None = None) -> Lookup:
        """``previous[walker]`` is the length of each one's last step, if it has made one."""
        found: dict[str, Variable] = {"step": moves.length / self.step_unit, "turn": turn}

        if previous is not None and self.tracks_previous:
            found["previous_step"] = previous[:, None] / self.step_unit

        def find(name: str) -> Variable:
            if name not in found:
                if name == "heading":
                    found[name] = wrap(
                        moves.heading - true_east(moves.x, moves.y, self.landscape.crs) * self.true_headings
                    )
                elif name in self.landscape.names:
                    found[name] = measure(self.landscape, name, moves)
                else:
                    found[name] = take(self.context[name], rows)
            return found[name]

        return find

    def moves(self, x: np.ndarray, y: np.ndarray, length: np.ndarray, heading: np.ndarray, rows: np.ndarray) -> Moves:
        columns = (target for target in self.landscape.targets.values() if isinstance(target, str))
        directions = {name: array_of(self.context[name])[rows, 0] for name in columns}
        seconds = self.seconds[rows] if self.seconds is not None and self.landscape.changing else None
        return Moves(x[:, None], y[:, None], length, heading, directions, seconds)


@dataclass(frozen=True, eq=False)
class Walkers:
    """``beta[walker, state, term]`` and ``switch[walker, from, to, term]``. Candidates' log lengths are logistic,
    with the location and scale in ``proposal[walker, state]``."""

    beta: np.ndarray
    switch: np.ndarray
    proposal: np.ndarray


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


def _candidates(
    world: World,
    walkers: Walkers,
    state: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    heading: np.ndarray,
    rows: np.ndarray,
    n_candidates: int,
    rng: np.random.Generator,
    previous: np.ndarray | None = None,
) -> tuple[Moves, np.ndarray]:
    """Each walker's candidates, and their log weights."""
    each = np.arange(len(x))
    quantiles, turn = lattice(n_candidates, rng.random(len(x)), rng.uniform(-np.pi, np.pi, len(x)))
    location, scale = walkers.proposal[each, state].T[..., None]
    logs = np.clip(location + scale * logit(quantiles), -50, np.log(world.reach) + 1e-6)
    moves = world.moves(x, y, np.exp(logs), heading[:, None] + turn, rows)
    lookup = world.lookup(moves, turn, rows, previous)
    usable = moves.length <= world.reach
    for name in world.landscape.rasters:
        usable &= ~missing(lookup(name))
    design, usable = world.encoder.encode(lookup, usable, mask_unseen=True)
    eta = np.einsum("pwj,wp->wj", design, walkers.beta[each, state]) + logs - np.log(quantiles * (1 - quantiles))
    return moves, np.where(usable, eta + np.where(usable, world.encoder.offset(lookup), 0), -np.inf)


def enough_candidates(
    world: World,
    walkers: Walkers,
    x: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
    fewest: int,
    tolerance: float = MOST_VARIANCE,
) -> int:
    """How many it takes for two lattices to agree on the total weight, in every state, from these places.

    Picking among too few favours common habitat over a rare, preferred one, by about that total's relative variance.
    """
    picked = np.arange(_N_TRIALS) * len(x) // _N_TRIALS
    walkers = Walkers(walkers.beta[picked], walkers.switch[picked], walkers.proposal[picked])
    rng = np.random.default_rng(0)
    n_candidates = fewest
    place = x[picked], y[picked], rng.uniform(-np.pi, np.pi, _N_TRIALS), rows[picked]

    def variance(state: int) -> float:
        states = np.full(_N_TRIALS, state)
        first, second = (logsumexp(_candidates(world, walkers, states, *place, n_candidates, rng)[1], 1) for _ in "12")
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
    x: np.ndarray,
    y: np.ndarray,
    rows_at: Callable[[int], np.ndarray],
    n_steps: int,
    n_candidates: int,
    rng: np.random.Generator,
) -> Iterator[Stride]:
    """``rows_at(t)`` gives each walker's row of the context."""
    each = np.arange(len(x))
    heading = rng.uniform(-np.pi, np.pi, len(x))
    state, matrices, previous = None, None, None
    for t in range(n_steps):
        rows = rows_at(t)
        if matrices is None or world.switching.terms:
            still = np.zeros((len(x), 1))
            here = world.lookup(world.moves(x, y, still, still, rows), still, rows, previous)
            covariates = world.switching.covariates(*world.switching.encoder.encode(here, still == 0, mask_unseen=True))
            matrices = transition_matrices(np.ascontiguousarray(np.einsum("wijq,wq->wij", walkers.switch, covariates)))
        state = pick(stationary(matrices) if state is None else matrices[each, state], rng)

        moves, eta = _candidates(world, walkers, state, x, y, heading, rows, n_candidates, rng, previous)
        if (stuck := np.isneginf(eta).all(axis=1)).any():
            world.landscape.require_layers(moves.seconds, "Simulate fewer steps (`n_steps=`).")
            w = stuck.argmax()
            raise InputError(f"At ({x[w]:.0f}, {y[w]:.0f}) no step is possible: the map has no usable data there.")
        chances = softmax(eta, axis=1)
        chosen = (each, pick(chances, rng))
        heading = moves.heading[chosen]
        previous = moves.length[chosen]
        x = x + moves.length[chosen] * np.cos(heading)
        y = y + moves.length[chosen] * np.sin(heading)
        yield Stride(state, x, y, moves, chances)


def trace(x: np.ndarray, y: np.ndarray, steps: Iterator[Stride]) -> dict[str, np.ndarray]:
    """The ``x``, ``y`` and ``true_state`` of each ``[fix, walker]``, from these starts."""
    xs, ys, states = zip(*((stride.x, stride.y, stride.state + 1.0) for stride in steps), strict=True)
    return {"x": np.array([x, *xs]), "y": np.array([y, *ys]), "true_state": np.array([*states, np.nan * x])}
