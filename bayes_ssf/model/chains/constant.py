"""The same transition matrix at every step."""

import numpy as np

from bayes_ssf.kernels.states.chain import stationary, transition_matrices
from bayes_ssf.model.chains.chain import Chain


class ConstantChain(Chain):
    averaged_for = ()

    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        transition = transition_matrices(np.ascontiguousarray(switch[..., 0]))
        return transition, stationary(transition)
