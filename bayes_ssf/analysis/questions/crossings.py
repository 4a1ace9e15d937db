"""How often the animals crossed each line, beside how often they would have."""

import numpy as np
import pandas as pd

from bayes_ssf.data.variables import array_of
from bayes_ssf.inference.fits.fit import Fit


def count_crossings(fit: Fit) -> pd.DataFrame:
    """A row for each ``target`` and ``state``: the ``observed`` crossings, and those expected from the same starts,
    both ``as_fitted`` and ``if_no_barrier``. Each step counts by its probability of being in the state."""
    model, theta, rows = fit.model, fit.centre(), []
    for name in model.structure.encoder.variables:
        if not (kind := model.covariates[name]).counts_features:
            continue
        weights, beta = fit.objective.weights(theta) * model.emission.evidence[:, None], fit.objective.beta(theta)
        is_other = np.array([name not in column.term.variables for column in model.structure.encoder.columns])
        crosses = array_of(model.choices.values[name])
        for k, weight in enumerate(weights.T):
            expected = [
                sum(
                    weight[part] @ (chances * crosses[part]).sum(axis=1)
                    for part, chances in model.emission.choice_probabilities((beta[:, k] * kept)[model.chain.group])
                )
                for kept in (1, is_other)
            ]
            rows.append((kind.source, k % model.n_states + 1, weight @ crosses[:, 0], *expected))
    table = pd.DataFrame(rows, columns=["target", "state", "observed", "as_fitted", "if_no_barrier"])
    return table.groupby(["target", "state"], sort=False, as_index=False).sum()
