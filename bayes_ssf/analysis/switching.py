"""How switching changes along a covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.scenarios import encode_scenarios, interval, span
from bayes_ssf.inference.fits import Fit, Posterior, require_fit
from bayes_ssf.kernels.chain import stationary, transition_matrices
from bayes_ssf.model.covariates import start_lookup


def switching_curve(
    fit: Fit, variable: str, values: Sequence[Any] | None = None, *, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Switching probabilities and occupancy along a variable of the transition formula.

    Occupancy is the share of time in each state if the variable stayed at that value. The states lag behind a
    variable that changes quickly, such as the hour.

    Parameters
    ----------
    values : sequence, optional
        By default the classes, or the central 98% of the values, at the starts of the observed steps.
    at : dict, optional
        Values of the other variables. By default each is at its median, or its commonest class.

    Returns
    -------
    DataFrame
        A row for each ``value`` and each ``parameter``: "transition" from ``state`` to ``to_state``, and
        "occupancy". Each has its ``estimate`` and 95% interval.

    Examples
    --------
    >>> switching_curve(post, "hour").query("parameter == 'occupancy'")
    """
    require_fit(fit)
    model, layout, switching = fit.model, fit.objective.layout, fit.model.structure.switching
    observed = start_lookup(model.choices, model.structure.timezone)
    values = span(variable, switching.encoder, observed) if values is None else list(values)
    x = encode_scenarios(switching.encoder, observed, [{**(at or {}), variable: value} for value in values])
    covariates, states = switching.covariates(x.T[..., None], np.ones((len(x), 1), bool)), range(1, model.n_states + 1)

    def curves(theta: np.ndarray) -> np.ndarray:
        """``[draw, quantity, value]``."""
        logits = np.einsum("sijq,vq->svij", layout.switch(theta), covariates)
        matrices = transition_matrices(np.ascontiguousarray(logits.reshape(-1, *logits.shape[2:])))
        both = np.column_stack([matrices.reshape(len(matrices), -1), stationary(matrices)])
        return both.reshape(len(theta), len(values), -1).transpose(0, 2, 1)

    found = interval(
        curves(fit.population(2000)), None if isinstance(fit, Posterior) else curves(fit.centre()[None])[0]
    )
    quantities: list[Any] = [("transition", i, j) for i in states for j in states] + [
        ("occupancy", i, None) for i in states
    ]
    rows = [(variable, value, *quantity) for quantity in quantities for value in values]
    table = pd.DataFrame(rows, columns=["variable", "value", "parameter", "state", "to_state"])
    return table.astype({"to_state": "Int64"}).assign(**found)
