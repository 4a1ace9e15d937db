"""How far the estimates are from those that endless controls would give."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.data.choices.choices import require_scheme, usable_lengths
from bayes_ssf.data.choices.controls import fibonacci_from, fit_scheme
from bayes_ssf.inference.cautions.of_estimates import never_used, undetermined
from bayes_ssf.inference.fits.fit import Fit, require_fit

LIMIT, _SERIOUS = 0.3, 1.0
measured: WeakKeyDictionary[Fit, pd.DataFrame] = WeakKeyDictionary()  # a saved fit keeps its entry


def control_error(fit: Fit, n_controls: int | None = None) -> pd.DataFrame:
    """The change in each parameter, in its standard errors, if the controls were a much denser lattice.

    It is one Newton step from the fit, so an error of several standard errors is only roughly measured.

    Parameters
    ----------
    n_controls : int, optional
        By default about four times the fit's, and at least 376.

    Returns
    -------
    DataFrame
        A row for each parameter that the data determine: ``error_in_se``, and ``ok`` if that is within 0.3.

    Examples
    --------
    >>> control_error(post)["error_in_se"].abs().max()
    """
    require_fit(fit)
    model = fit.model
    objective = fit.objective
    theta = fit.centre()
    scheme = require_scheme(model.choices, "The error due to the controls")
    n_controls = fibonacci_from(max(4 * scheme.n_controls, 377)) - 1 if n_controls is None else n_controls
    dense = fit_scheme("lattice", n_controls, usable_lengths(model.choices.steps))
    if "length" not in model.structure.movement.kind:  # then the longest control is part of the model
        dense = replace(dense, parameters=(*dense.parameters[:2], scheme.parameters[0]))
    dense_terms = model.emission.terms_with_controls(dense, objective.beta(theta), model.chain.group)
    pull = objective.loglik_by_group(theta, dense_terms)[1] - objective.loglik_by_group(theta)[1]
    error = fit.uncertainty.shift_in_sd(pull)
    columns = {"parameter": objective.layout.keys, "state": objective.layout.states, "error_in_se": error}
    table = pd.DataFrame(columns).assign(ok=np.abs(error) <= LIMIT, n_controls=n_controls).drop(undetermined(fit))
    return table[~table["parameter"].isin(never_used(fit))].reset_index(drop=True)


def usual_control_error(fit: Fit) -> pd.DataFrame | None:
    """Measured once for each fit. None if the controls cannot be drawn again, or there are none."""
    can_measure = all(fit.model.covariates[name].can_measure for name in fit.model.choices.values)
    if fit not in measured and can_measure and fit.model.emission.could_use_more_controls:
        measured[fit] = control_error(fit)
    return measured.get(fit)


def check_controls(fit: Fit) -> list[Caution]:
    errors = usual_control_error(fit)
    return [] if errors is None else about_controls(errors)


def about_controls(errors: pd.DataFrame) -> list[Caution]:
    if errors["ok"].all():
        return []
    worst = errors.loc[errors["error_in_se"].abs().fillna(np.inf).idxmax()]
    text = (
        f"The controls are too few: a denser lattice moves {worst['parameter']}[{worst['state']}] by "
        f"{abs(worst['error_in_se']):.2f} standard errors, and should move nothing by more than {LIMIT}. Use "
        f"`controls='lattice'` `n_controls={worst['n_controls']}`."
    )
    retry = {"controls": "lattice", "n_controls": int(worst["n_controls"])}
    return [Caution("few_controls", text, not abs(worst["error_in_se"]) < _SERIOUS, retry)]
