"""Choice sets with some coefficients held still, which makes a first search over many classes cheap."""

from dataclasses import dataclass

import numpy as np

from bayes_ssf.kernels.choices.choice import empty_design
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.emission import NO_WEIGHTS, Emission, Terms


@dataclass(frozen=True, eq=False)
class HeldColumns(ChoiceSets):
    """``data`` has only the ``free`` columns. The others are in its offsets, and their derivatives are zero."""

    free: np.ndarray

    @classmethod
    def of(cls, whole: Emission, held: np.ndarray, values: np.ndarray) -> "HeldColumns":
        free = np.delete(np.arange(whole.data.shape[2] - 1), held)
        data = empty_design(len(whole.choices), whole.choices.n_controls, len(free))
        whole.data.take([*free, -1], axis=2, out=data, mode="wrap")
        for column, value in zip(held, values, strict=True):
            data[:, :, -1] += np.float32(value) * whole.data[:, :, column]
        return cls(whole.encoder, whole.choices, whole.timezone, data, whole.evidence, "", free)

    def terms(
        self,
        beta: np.ndarray,
        group: np.ndarray,
        order: int = 0,
        weights: np.ndarray = NO_WEIGHTS,
        *,
        precise: bool = False,
    ) -> Terms:
        logp, of_free, curvature = super().terms(beta[..., self.free], group, order, weights, precise=precise)
        _, n_states, n_terms = beta.shape
        score, information = (
            np.zeros((n_states, n_terms, of_free.shape[-1]), of_free.dtype),
            np.zeros((n_states, n_terms, n_terms)),
        )
        score[:, self.free], information[:, self.free[:, None], self.free] = of_free, curvature
        return logp, score, information
