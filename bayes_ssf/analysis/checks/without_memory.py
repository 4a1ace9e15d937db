"""A fit with ``familiarity`` beside the same model without it. The two answer different questions about habitat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import agreement, mode_near, mode_near_or_by_length, model_without
from bayes_ssf.inference.summary.table import KEYS
from bayes_ssf.model.model import habitat_columns, memory_of


@dataclass(frozen=True, eq=False)
class WithoutMemory:
    """``habitat`` has each coefficient in both, the second's columns ending in ``_without``."""

    gain: float  # in log-likelihood a step
    share_alike: float
    same_states: bool
    mean_steps: tuple[np.ndarray, np.ndarray]
    habitat: pd.DataFrame


def without_memory(fit: Fit) -> WithoutMemory | None:
    """In a herd, both are of the animals pooled."""
    model = fit.model
    if memory_of(model) is None:
        return None
    if model.structure.has_random_terms:
        fit = mode_near(model_without(model, lambda term: False), fit)
    plain = model_without(model, lambda term: any(model.covariates[name].is_memory for name in term.variables))
    other = mode_near_or_by_length(plain, fit)
    terms = {column.name for column in habitat_columns(model) if not column.smooth} - set(never_used(fit))
    first, second = (
        table[(table["parameter"] == "beta") & table["term"].isin(terms)] for table in (fit.summary(), other.summary())
    )
    first_means, second_means = (each.mean_steps_taken for each in (fit, other))
    return WithoutMemory(
        float(fit.loglik - other.loglik) / model.emission.evidence.sum(),
        *agreement(fit, other),
        (first_means, second_means),
        first.merge(second, on=KEYS, suffixes=("", "_without")),
    )
