"""In which habitats each state begins more often."""

import numpy as np
import pandas as pd

from bayes_ssf.analysis.occupancy import covariates_at, is_chosen
from bayes_ssf.analysis.selection import reference_of, usual_pair
from bayes_ssf.analysis.typical_values import intervals, span
from bayes_ssf.data.variables import take
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.summary.robust import POSITIVE
from bayes_ssf.model.design.lookups import start_lookup

_N_STEPS, _N_DRAWS = 23, 1000


def where_states_begin(fit: Fit) -> pd.DataFrame:
    """For each habitat variable of switching: how many times as often a ``state`` begins at a ``value`` as at the
    value that it is set ``against``.

    That is a ratio of the chances of entering the state in one step, from the other states by their shares. Each chance
    is averaged over the other variables as some observed steps had them.
    """
    model, layout = fit.model, fit.objective.layout
    encoder, process = model.structure.switching.encoder, layout.process
    observed = start_lookup(model.choices, model.structure.timezone)
    rows = spaced(len(model.choices), _N_STEPS)
    shares = (
        fit.objective.weights(fit.centre()).mean(axis=0)[process.regime] / np.bincount(process.regime)[process.regime]
    )
    coming = shares[:, None] * (process.shown[:, None] != np.arange(model.n_states))
    tables = []
    for name in (name for name in encoder.variables if is_chosen(model, name) and is_of_place(fit, name)):
        met = span(name, encoder, observed)
        base = reference_of(name, encoder, met)
        if base is None and name not in encoder.class_variables:
            *values, base = usual_pair(met)
        else:
            is_base = [each == base or (not isinstance(each, str) and f"{each:g}" == base) for each in met]
            base = met[int(np.argmax(is_base))]
            values = [each for each in met if each != base]
        given = {other: take(observed(other), rows) for other in encoder.variables if other != name}
        covariates = [covariates_at(model, [{name: value}], given) for value in (base, *values)]

        def ratios(theta: np.ndarray, covariates: list[np.ndarray] = covariates) -> np.ndarray:
            switch = layout.hidden_switch(theta)
            entering = (process.by_state(process.matrices_at(switch, each).mean(axis=1)) for each in covariates)
            against, *chances = ((each * coming).sum(axis=1) for each in entering)
            return np.hstack([each / against for each in chances])

        keys = [(name, value, base, state) for value in values for state in range(1, model.n_states + 1)]
        table = pd.DataFrame(keys, columns=["variable", "value", "against", "state"])
        tables.append(table.join(intervals(fit, ratios, _N_DRAWS, POSITIVE)))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def is_of_place(fit: Fit, name: str) -> bool:
    kind = fit.model.covariates[name]
    return not kind.is_movement and not kind.scales_steps
