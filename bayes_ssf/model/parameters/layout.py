"""The flat, unconstrained parameter vector ``theta``, and the coefficients that it stands for."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.formula.centring import Slope
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.design.movement import Movement
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.parameters.entries import (
    Numbering,
    ParameterBlock,
    PhaseEntries,
    Smooth,
    selection_by_phase,
    smooths_in,
    switching_by_phase,
)

SHAPE, MEAN = "gamma_shape", "mean_step"


def matmul(a: Any, b: Any) -> Any:
    """``a @ b`` for a small matrix ``b``. PyTensor would compile its BLAS wrapper anew in every process."""
    return (a[..., None] * b).sum(axis=-2) if hasattr(a, "owner") else a @ b


@dataclass(frozen=True, eq=False)
class Layout:
    """Theta is a row of ``blocks``: the selection coefficients, those of switching, the ``process``'s own,
    and one for each of the emission's ``parts``. What the ``phases`` add follows each of the first two.

    ``index[state, term]`` and ``switch_index[from, to, term]`` point into theta; ``size`` points at a zero
    beyond it. Switching coefficients are logits against staying, with covariates at their means.

    With a ``movement``, the entries of its pair of columns are log gamma shape and log mean step (metres).
    Every theta is then a proper distribution, and priors on it are free of units.

    With ``centring``, the entry of a term that is part of an interaction is its effect on average, and
    ``theta @ centring`` has the coefficients as they were typed.
    """

    terms: list[str]
    switch_terms: list[str]
    index: np.ndarray
    switch_index: np.ndarray
    size: int
    varying: np.ndarray
    process: StateProcess
    process_index: np.ndarray
    phases: PhaseEntries
    movement: Movement | None = None
    centring: np.ndarray | None = None
    parts: tuple[EmissionPart, ...] = ()
    part_index: tuple[np.ndarray, ...] = ()
    smooths: tuple[Smooth, ...] = ()

    @cached_property
    def is_penalised(self) -> np.ndarray:
        """``[entry]``."""
        return np.isin(np.arange(self.size), [entry for each in self.smooths for entry in each.penalised])

    @cached_property
    def blocks(self) -> list[ParameterBlock]:
        terms = list(self.terms)
        if self.movement and self.movement.pair:
            terms[self.movement.pair[0]], terms[self.movement.pair[1]] = SHAPE, MEAN
        switching = ["transition", *(f"transition:{term}" for term in self.switch_terms[1:])]
        return [
            ParameterBlock("selection", terms, self.index),
            ParameterBlock("switching", switching, self.switch_index),
            *self.phases.blocks(self.terms, switching),
            *(ParameterBlock(owner.name, list(owner.priors), index) for owner, index in self.other_owners),
        ]

    @property
    def other_owners(self) -> list[tuple[StateProcess | EmissionPart, np.ndarray]]:
        """Whatever brings parameters, priors and rows of its own, each with its ``index[state, parameter]``."""
        return [(self.process, self.process_index), *zip(self.parts, self.part_index, strict=True)]

    @property
    def of_states(self) -> np.ndarray:
        """``[state, key]``: the entries that describe each state."""
        return np.hstack([self.index[:, (self.index < self.size).any(axis=0)], *self.part_index])

    @property
    def by_phase(self) -> np.ndarray:
        """``[term]``: whether it differs between the phases."""
        return np.asarray((self.phases.selection < self.size).any(axis=0))

    @property
    def present(self) -> np.ndarray:
        """``[state, term]``: which terms each state has."""
        return np.asarray((self.index < self.size) | self.by_phase)

    @property
    def has_states_alike(self) -> bool:
        """Whether no term is confined to some of the states."""
        return bool(((self.index < self.size) == (self.index[0] < self.size)).all())

    def entries_of(self, term: int) -> np.ndarray:
        """Those that set a term's coefficient in every state, or in every phase if only the phases have it."""
        return self.index[:, term] if (self.index[:, term] < self.size).any() else self.phases.selection[:, term]

    @property
    def of_switching(self) -> slice:
        return slice(self.n_selection, self.size - sum(index.size for index in self.part_index))

    @property
    def n_states(self) -> int:
        return len(self.index)

    @property
    def n_selection(self) -> int:
        entries = np.append(self.index, self.phases.selection)
        return int(entries[entries < self.size].max()) + 1

    def groups(self, animals: pd.Series) -> np.ndarray:
        """For each step, whose coefficients it follows. Here all animals share one set."""
        return np.zeros(len(animals), int)

    def require_pooled(self, refusal: str) -> None:
        """For work that cannot be done if effects vary by animal."""

    def plain(self) -> "Layout":
        """The layout in which theta is the coefficients themselves."""
        return replace(self, movement=None, centring=None)

    def centred(self, slopes: list[Slope], switch_slopes: list[Slope], except_keys: Collection[str] = ()) -> "Layout":
        """With the terms of interactions centred, wherever that leaves the likelihood as it is."""
        shifts = [(i, j, slope) for p, q, slope in slopes for i, j in self.index[:, [p, q]]]
        by_switch = self.switch_index[~np.eye(self.n_states, dtype=bool), 1:]
        shifts += [(i, j, slope) for p, q, slope in switch_slopes for i, j in by_switch[:, [p, q]]]
        centring = np.eye(self.size)
        for i, j, slope in shifts:
            if self.size in (i, j) or self.keys[j] in {SHAPE, MEAN, *except_keys}:
                continue
            would_split_shared = self.states[j] == "all" != self.states[i]
            would_vary = i in self.varying and j not in self.varying
            if not (would_split_shared or would_vary):
                centring[i, j] = -slope
        return replace(self, centring=centring if np.count_nonzero(centring) > self.size else None)

    @cached_property
    def uncentre(self) -> np.ndarray:
        """``centring``, or the identity."""
        return np.eye(self.size) if self.centring is None else self.centring

    @cached_property
    def keys(self) -> list[str]:
        """For each entry of theta, the name under which its prior is set."""
        keys = np.empty(self.size + 1, object)
        for block in self.blocks:
            keys[block.index] = block.keys
        return list(keys[:-1])

    @cached_property
    def states(self) -> list[str]:
        """For each entry of theta: its state, "all" if it is shared, or its switch, such as "1>2"."""
        states = [""] * (self.size + 1)
        for entry, owner in (each for block in self.blocks for each in block.owners()):
            states[entry] = "all" if states[entry] else owner
        return states[:-1]

    @property
    def names(self) -> list[str]:
        return [f"{key}[{state}]" for key, state in zip(self.keys, self.states, strict=True)]

    @cached_property
    def maps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The matrices of ``beta``, which act on one state's entries."""
        n = len(self.terms)
        linear = np.eye(n)
        exponent = np.zeros((n, 2))
        spread = np.zeros((2, n))
        constant = np.zeros(n)
        if (movement := self.movement) and movement.pair and movement.shape and movement.rate:
            exponent[movement.pair] = [[1, 1], [0, -1]]  # shape, and rate = shape / mean
            linear[movement.pair] = 0
            for i, (p, (base, *weights)) in enumerate(zip(movement.pair, (movement.shape, movement.rate), strict=True)):
                # Solve base + beta . weights = shape or rate, for the column that is that term alone.
                others = np.delete(np.arange(n), movement.pair)
                linear[others, p] = -np.array(weights)[others] / weights[p]
                spread[i, p], constant[p] = 1 / weights[p], -base / weights[p]
        return linear, exponent, spread, constant

    @cached_property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``regime_beta`` and ``hidden_switch``, as ``kernels.likelihood.coefficients`` takes them."""
        linear, exponent, spread, constant = self.maps
        padded = self._padded(np.eye(self.size))
        raw = padded[:, self.index]
        by_growth = np.einsum("jk,ip->jikp", np.eye(self.n_states), spread).reshape(-1, *self.index.shape)
        to_beta = np.concatenate([raw @ linear, by_growth, np.broadcast_to(constant, (1, *self.index.shape))])
        to_beta = to_beta[:, self.process.state_of]
        to_beta[: self.size] += self._added_by_phase(padded)
        to_switch = np.concatenate([self._logit_terms(padded), [self.process.barriers(len(self.switch_terms))]])
        return (raw @ exponent).reshape(self.size, -1).copy(), to_beta.copy(), to_switch.copy()

    def _logit_terms(self, padded: np.ndarray) -> np.ndarray:
        terms = self.process.logit_terms(padded[..., self.switch_index], padded[..., self.process_index])
        return self.process.in_phases(terms, padded[..., self.phases.switching], padded[..., self.phases.slow])

    def _added_by_phase(self, padded: np.ndarray) -> np.ndarray:
        """``[..., regime, term]``."""
        return padded[..., self.phases.selection.repeat(self.n_states, axis=0)]

    def _padded(self, theta: np.ndarray) -> np.ndarray:
        theta = theta if self.centring is None else theta @ self.centring
        return np.concatenate([theta, np.zeros((*theta.shape[:-1], 1))], axis=-1)

    def beta(self, theta: np.ndarray) -> np.ndarray:
        """``[..., state, term]``, in the first phase."""
        return self.regime_beta(theta)[..., : self.n_states, :]

    def regime_beta(self, theta: np.ndarray) -> np.ndarray:
        """``[..., regime, term]``."""
        linear, exponent, spread, constant = self.maps
        raw = (padded := self._padded(theta))[..., self.index]
        with np.errstate(over="ignore", invalid="ignore"):
            beta = np.asarray(raw @ linear + np.exp(raw @ exponent) @ spread + constant)
        return beta[..., self.process.state_of, :] + self._added_by_phase(padded) if self.process.n_phases > 1 else beta

    def switch(self, theta: np.ndarray) -> np.ndarray:
        """``[..., from, to, term]``: the coefficients of the transition formula."""
        return self._padded(theta)[..., self.switch_index]

    def hidden_switch(self, theta: np.ndarray) -> np.ndarray:
        """``[..., hidden, hidden, term]``: what the process makes of those. Transition matrices come from these."""
        return self._logit_terms(self._padded(theta)) + self.process.barriers(len(self.switch_terms))

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of ``regime_beta`` in one theta, ``[regime, term, entry]``."""
        linear, exponent, spread, _ = self.maps
        with np.errstate(over="ignore", invalid="ignore"):
            growth = np.exp(self._padded(theta)[self.index] @ exponent)
            local = linear + (exponent * growth[:, None, :]) @ spread
        result = np.zeros((*self.index.shape, self.size + 1))
        for k, entries in enumerate(self.index):
            result[k][:, entries] = local[k].T
        if self.process.n_phases > 1:
            result = result[self.process.state_of] + np.moveaxis(self._added_by_phase(np.eye(self.size + 1)), 0, -1)
        return result[..., :-1] if self.centring is None else result[..., :-1] @ self.centring.T

    @cached_property
    def _switch_jacobian(self) -> np.ndarray:
        """``[hidden, entry, coefficient]``: the derivative of ``hidden_switch`` in the uncentred theta."""
        terms = self._logit_terms(np.eye(self.size, self.size + 1))
        return terms.reshape(self.size, self.process.n_hidden, -1).swapaxes(0, 1).copy()

    def pull_switch(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in ``hidden_switch``, as one in theta."""
        return self.uncentre @ np.matvec(self._switch_jacobian, gradient.reshape(len(gradient), -1)).sum(axis=0)

    def switch_information(self, blocks: np.ndarray) -> np.ndarray:
        """``Chain.path_information``, in theta."""
        jacobian = self._switch_jacobian
        return np.asarray(self.uncentre @ (jacobian @ blocks @ jacobian.swapaxes(1, 2)).sum(axis=0) @ self.uncentre.T)

    def permutation(self, order: np.ndarray) -> np.ndarray:
        """Indices such that in ``theta[indices]`` state k is the former state ``order[k]``."""
        indices = np.arange(self.size + 1)
        for block in self.blocks:
            indices[block.index] = block.reordered(order)
        return indices[:-1]

    def by_animal(self, theta: np.ndarray, animal_values: np.ndarray) -> np.ndarray:
        """``[..., animal, entry]``: the population's theta with each animal's ``own`` varying entries."""
        thetas = np.repeat(theta[..., None, :], animal_values.shape[-2], axis=-2)
        thetas[..., self.varying] = animal_values
        return thetas


class HerdLayout(Layout):
    """Each animal has its own values of the ``varying`` entries, round the population's."""

    def groups(self, animals: pd.Series) -> np.ndarray:
        return np.asarray(pd.factorize(animals)[0])

    def require_pooled(self, refusal: str) -> None:
        raise InputError(refusal)


def build_layout(
    encoder: Encoder,
    switching: Switching,
    process: StateProcess,
    movement: Movement | None,
    parts: tuple[EmissionPart, ...] = (),
) -> Layout:
    """``movement`` asks for the gamma parametrisation, which is used if each state has its own pair."""
    n_states, n_phases, numbers = process.n_states, process.n_phases, Numbering()
    index = np.full((n_states, len(encoder.columns)), -1)
    for p, column in enumerate(encoder.columns):
        states = np.array(column.term.states or range(1, n_states + 1)) - 1
        if states.min() < 0 or states.max() >= n_states:
            raise InputError(f"{column.name} is confined to a state that does not exist: there are {n_states}.")
        if column.term.by_state or n_phases == 1:
            is_shared = column.term.shared or not column.term.by_state
            index[states, p] = numbers.take(np.ones(1 if is_shared else len(states), bool))
    by_phase = numbers.take(selection_by_phase(encoder, n_phases).T).T
    if (is_bare := ((index < 0) & (by_phase[0] < 0)).all(axis=1)).any():
        raise InputError(f"State {is_bare.argmax() + 1} has no term in the formula.")
    if n_states > 1 and (index == index[0]).all() and not parts:
        raise InputError("Every term is shared, so nothing tells the states apart. Free one, or fit one state.")

    switch_index = numbers.take(~np.eye(n_states, dtype=bool)[..., None].repeat(len(switching.names), axis=-1))
    of_phases = by_phase, numbers.take(switching_by_phase(switching, n_phases, n_states))
    slow = numbers.take(~np.eye(n_phases, dtype=bool))
    owners = (process.priors, *(part.priors for part in parts))
    others = [numbers.take(np.ones((len(priors), n_states), bool)).T for priors in owners]

    random = {term.key for term in encoder.formula.random}
    if frozenset() in random:
        raise InputError("A step selection function has no intercept. Name the terms that vary: (forest | animal).")
    varying = index[:, [column.term.key in random for column in encoder.columns]].ravel()
    if switching.encoder.formula.random:
        varying = np.append(varying, switch_index[..., 0])
    has_pair = movement and movement.pair and len(set(index[:, movement.pair].ravel()) - {-1}) == 2 * n_states
    varying = np.unique(varying[varying >= 0])
    return (HerdLayout if len(varying) else Layout)(
        encoder.names,
        switching.names,
        numbers.closed(index),
        numbers.closed(switch_index),
        numbers.size,
        varying,
        process,
        others[0],
        PhaseEntries(*map(numbers.closed, (*of_phases, slow))),
        movement if has_pair else None,
        parts=parts,
        part_index=tuple(others[1:]),
        smooths=(*smooths_in(encoder, index), *smooths_in(switching.encoder, switch_index[..., 1:])),
    )
