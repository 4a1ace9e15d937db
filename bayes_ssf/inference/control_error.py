"""How far the estimates are from those that endless controls would give."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_ssf.data.choices import fill_sets, require_scheme, subset, usable_lengths
from bayes_ssf.data.controls import Scheme, fibonacci_from, fit_scheme
from bayes_ssf.data.record import Record
from bayes_ssf.inference.doubts import never_used, undetermined
from bayes_ssf.inference.fits import Fit, Posterior, require_fit
from bayes_ssf.inference.threads import thread_map
from bayes_ssf.model.design import Terms, build_design
from bayes_ssf.model.model import Model

LIMIT = 0.3
_CHOICES_AT_ONCE = 400_000
_measured: WeakKeyDictionary[Fit, pd.DataFrame] = WeakKeyDictionary()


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
    model, objective, theta = fit.model, fit.objective, fit.centre()
    scheme, error = require_scheme(model.choices, "The error due to the controls"), np.zeros(model.layout.size)
    n_controls = fibonacci_from(max(4 * scheme.n_controls, 377)) - 1 if n_controls is None else n_controls
    if not model.structure.exact:
        dense = fit_scheme("lattice", n_controls, usable_lengths(model.choices.steps))
        if "length" not in model.structure.movement.kind:  # then the longest control is part of the model
            dense = replace(dense, parameters=(*dense.parameters[:2], scheme.parameters[0]))
        pull = objective.loglik_by_group(theta, _dense_terms(model, dense, objective.beta(theta)))[1]
        pull -= objective.loglik_by_group(theta)[1]
        if isinstance(fit, Posterior) and fit.draws.own.size:
            tilt = np.einsum("sgn,gn->s", fit.thetas(len(fit.draws.theta)), pull)
            error = (tilt - tilt.mean()) @ fit.draws.theta / len(tilt) / fit.draws.theta.std(axis=0)
        else:
            covariance = fit.main_optimum().covariance
            assert covariance is not None
            error = covariance @ pull.sum(axis=0) / np.sqrt(np.diag(covariance))
    columns = {"parameter": objective.layout.keys, "state": objective.layout.states, "error_in_se": error}
    table = pd.DataFrame(columns).assign(ok=np.abs(error) <= LIMIT, n_controls=n_controls).drop(undetermined(fit))
    return table[~table["parameter"].isin(never_used(fit))].reset_index(drop=True)


def usual_control_error(fit: Fit) -> pd.DataFrame | None:
    """Measured once for each fit. None if the controls cannot be drawn again, or there are none."""
    if fit not in _measured and fit.model.choices.scheme and not fit.model.structure.exact:
        _measured[fit] = control_error(fit)
    return _measured.get(fit)


def check_controls(fit: Fit) -> list[str]:
    errors = usual_control_error(fit)
    return [] if errors is None else about_controls(errors)


def _dense_terms(model: Model, scheme: Scheme, beta: np.ndarray) -> Terms:
    """The dense design is never held whole."""
    choices, structure, size = model.choices, model.structure, max(1, _CHOICES_AT_ONCE // scheme.n_controls)

    def part(start: int) -> Terms:
        rows, record = slice(start, start + size), Record(silent=True)
        sets = fill_sets(subset(choices.steps, rows), scheme, choices.landscape, record, np.random.default_rng(0))
        design = build_design(structure.encoder, sets, structure.timezone, record, mask_unseen=True)
        return design.terms(beta, model.chain.group[rows], 1, precise=True)

    logp, score, _ = zip(*thread_map(part, range(0, len(choices), size)), strict=True)
    return np.concatenate(logp), np.concatenate(score), np.empty(0)


def about_controls(errors: pd.DataFrame) -> list[str]:
    if errors["ok"].all():
        return []
    worst = errors.loc[errors["error_in_se"].abs().fillna(np.inf).idxmax()]
    return [
        f"The controls are too few: a denser lattice moves {worst['parameter']}[{worst['state']}] by "
        f"{abs(worst['error_in_se']):.2f} standard errors, and should move nothing by more than {LIMIT}. Use "
        f"--controls lattice --n-controls {worst['n_controls']}."
    ]
