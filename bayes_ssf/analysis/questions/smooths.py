"""Each smooth as a curve with its band, and a test of the whole term."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_ssf.analysis.typical_values import intervals
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.formula.smooths import CLASSES, basis_at
from bayes_ssf.formula.terms import squeeze
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.model.design.lookups import choice_lookup, start_lookup
from bayes_ssf.model.parameters.entries import Smooth

_N_POINTS, _N_DRAWS = 60, 2000


def encoder_of(fit: Fit, smooth: Smooth) -> Encoder:
    return fit.model.structure.switching.encoder if ">" in smooth.owner else fit.model.structure.encoder


def basis_of(fit: Fit, smooth: Smooth) -> dict[str, Any]:
    return encoder_of(fit, smooth).columns[smooth.columns[0]].smooth or {}


def _coefficients(fit: Fit, smooth: Smooth, columns: list[int], weights: np.ndarray) -> Callable[[np.ndarray], Any]:
    """From thetas to some ``weights[column, row]`` of the owner's coefficients."""
    layout, place = fit.objective.layout, [int(each) - 1 for each in smooth.owner.replace("all", "1").split(">")]
    if len(place) == 1:
        return lambda theta: layout.beta(theta)[:, place[0], columns] @ weights
    return lambda theta: layout.switch(theta)[:, place[0], place[1], 1:][:, columns] @ weights


def _curve(fit: Fit, smooth: Smooth) -> pd.DataFrame:
    encoder, basis, columns = encoder_of(fit, smooth), basis_of(fit, smooth), list(smooth.columns)
    picks: Any = [encoder.columns[p].picks[0] for p in columns]
    if basis["kind"] == CLASSES:
        values, weights = picks, np.eye(len(picks)) - 1 / len(picks)
    else:
        values = np.linspace(basis["span"][0], basis["span"][1], _N_POINTS)
        weights = basis_at(values, basis)[:, np.array(picks) - 1].T
        for p, column in enumerate(encoder.columns):
            if basis["by"] and squeeze(column.name) == squeeze(basis["by"]):
                columns, weights = [*columns, p], np.vstack([weights, np.ones(_N_POINTS)])
    table = intervals(fit, _coefficients(fit, smooth, columns, weights), _N_DRAWS)
    keys = pd.DataFrame({"term": smooth.term, "state": smooth.owner, "value": values})
    return keys.join(table.drop(columns=["probability", "robust_probability"]))


def smooth_curve(fit: Fit, term: str) -> pd.DataFrame:
    """One ``s()`` of either formula, on the scale of the coefficients, with pointwise 95% bands.

    It averages zero over the observed steps, over a whole cycle, or over the classes. With ``by=x``, it is x's
    coefficient.

    Returns
    -------
    DataFrame
        A row a ``state`` (or "all", or a switch such as "1>2") and ``value``: the ``estimate``, with intervals.

    Examples
    --------
    >>> smooth_curve(post, "s(elevation)")
    """
    require_fit(fit)
    smooths = fit.objective.layout.smooths
    if not (wanted := [each for each in smooths if squeeze(each.term) == squeeze(term)]):
        known = ", ".join(dict.fromkeys(each.term for each in smooths)) or "none"
        raise InputError(f"There is no smooth {term!r}. The fit has: {known}.")
    return pd.concat([_curve(fit, each) for each in wanted], ignore_index=True)


def smooth_tests(fit: Fit) -> pd.DataFrame:
    """For each smooth in each state: its effective degrees of freedom, and a test that the whole term is zero.

    As in Wood (2013), the test is Wald's on the curve's leading components, as many as its degrees of freedom rounded
    up. Their standard errors are the robust ones. The p-value is approximate.

    Examples
    --------
    >>> smooth_tests(post).query("p_value < 0.05")
    """
    require_fit(fit)
    model, rows, covariance = fit.model, [], fit.main_optimum().covariance
    degrees = fit.summary().query("parameter == 'smooth_edf'")["estimate"]
    assert covariance is not None
    for smooth, edf in zip(fit.objective.layout.smooths, degrees, strict=True):
        zone, every = model.structure.timezone, np.ones((len(model.choices), 1), bool)
        lookup = (
            start_lookup(model.choices, zone)
            if ">" in smooth.owner
            else choice_lookup(model.choices, zone, observed=True)
        )
        x, known = encoder_of(fit, smooth).encode(lookup, every, mask_unseen=True)
        x = x[smooth.columns][:, known[:, 0], 0]
        spreads, ways = np.linalg.eigh(np.atleast_2d(x @ x.T if basis_of(fit, smooth).get("by") else np.cov(x)))
        root = ways * np.sqrt(np.maximum(spreads, 0))
        components = np.linalg.eigh(root.T @ covariance[np.ix_(smooth.entries, smooth.entries)] @ root)[1]
        rank = int(np.clip(np.ceil(edf - 0.05), 1 if len(smooth.penalised) < len(smooth.entries) else 2, len(x)))
        robust = fit.uncertainty.robust(_coefficients(fit, smooth, smooth.columns, root @ components[:, -rank:]))
        ratio = float(np.mean(robust.z**2))
        rows.append((smooth.term, smooth.owner, edf, rank, ratio, fdtrc(rank, np.mean(robust.degrees), ratio)))
    return pd.DataFrame(rows, columns=["term", "state", "edf", "rank", "F", "p_value"])
