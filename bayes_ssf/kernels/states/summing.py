"""Summing out the states. Each kernel here suits some numbers of states, and all take and give the same."""

from typing import Any

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.states.chain import backward, forward, path_score, pull_switch, row_logits, transition_matrices
from bayes_ssf.kernels.states.gaps import pair_matrices, state_pairs, state_switches, to_slots
from bayes_ssf.kernels.states.three_states import sum_over_three_states
from bayes_ssf.kernels.states.two_states import sum_over_two_states


@kernel
def sum_over_paths(
    logp: np.ndarray,
    switch: np.ndarray,
    covariates: np.ndarray,
    row_group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
    shown: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood; its gradient in ``logp``, which is ``smoothed[state, step]``; and that in ``switch``.

    ``row`` and ``first`` are by slot, and ``shown[hidden state]`` is the state that emits: see ``gaps``.
    """
    matrices = transition_matrices(row_logits(switch, covariates, row_group))
    n_states, spans_gaps = logp.shape[1], False
    for m in row:
        spans_gaps |= m >= len(matrices)
    now, highest = state_pairs(shown, spans_gaps)
    moves = pair_matrices(matrices, shown, now, highest) if spans_gaps else matrices
    emitted = to_slots(logp, slot, len(row), highest) if len(slot) < len(row) or len(shown) > n_states else logp
    predicted, update, loglik = forward(emitted, moves, row, first)
    by_slot, _, switches, starts = backward(predicted, update, moves, row, first)
    smoothed = np.zeros((n_states, len(slot)))
    for pair in range(len(highest)):
        for t in range(len(slot)):
            smoothed[highest[pair], t] += by_slot[slot[t], pair]
    if spans_gaps:
        switches, starts = state_switches(switches, starts, now, len(matrices), len(shown))
    d_logits = path_score(matrices, switches, starts)[1]
    return loglik.sum(), smoothed, pull_switch(d_logits, switch, covariates, row_group)


@kernel
def sum_over_one_state(
    logp: np.ndarray,
    switch: np.ndarray,
    covariates: np.ndarray,
    row_group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
    shown: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    return logp.sum(), np.ones((1, len(logp))), np.zeros(switch.shape)


SUMS: dict[str, Any] = {
    "one": sum_over_one_state,
    "two": sum_over_two_states,
    "three": sum_over_three_states,
    "any": sum_over_paths,
}


def sum_for(shown: np.ndarray, spans_gaps: bool) -> str:
    """The key of the quickest in ``SUMS``."""
    quick = {(0,): "one", (0, 1): "two", (0, 1, 2): "any" if spans_gaps else "three"}
    return quick.get(tuple(shown), "any")
