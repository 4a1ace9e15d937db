"""Pseudo-residuals: where each step fell among those that the model expected, given the steps before it."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc, kolmogorov, ndtri

from bayes_ssf.analysis.checks.predictive import LEVEL
from bayes_ssf.analysis.decoding import step_coordinates
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit


def pseudo_residuals(fit: Fit, *, max_lag: int = 24, seed: int | None = None) -> xr.Dataset:
    """One-step-ahead residuals of length and turn. Under the model they are independent standard normals.

    Returns
    -------
    xarray.Dataset
        ``residual[variable, step]``, NaN where a step gives no evidence; ``autocorrelation[variable, lag]`` within
        segments, and the ``band`` that holds 95% of those of independent values; ``p_normal``
        (Kolmogorov-Smirnov), ``p_independent`` (Box-Pierce) and ``ok``, true if both are at least 0.01.

    Examples
    --------
    >>> pseudo_residuals(post)["autocorrelation"].sel(variable="length")
    """
    require_fit(fit)
    model = fit.model
    theta = fit.centre()
    rng = np.random.default_rng(fit.seed if seed is None else seed)
    values = {name: known for name in ("length", "turn") if (known := getattr(model.choices, name)) is not None}
    if not values or max_lag < 1:
        raise InputError("Pseudo-residuals need step lengths or turns, and max_lag of at least 1.")
    predicted = fit.objective.filter(theta).predicted
    beta = fit.objective.beta(theta)[model.chain.group]
    sets = model.emission.choice_probabilities
    quantiles = np.zeros((len(values), len(predicted)))
    jitter = rng.random(quantiles.shape)  # a choice set is discrete, so the observed step spreads over its own weight
    for k in range(predicted.shape[1]):
        for rows, chances in sets(beta[:, k]):
            for v, known in enumerate(values.values()):
                below, level = (
                    (chances * test(known[rows], known[rows, :1])).sum(axis=1) for test in (np.less, np.equal)
                )
                quantiles[v, rows] += predicted[rows, k] * (below + jitter[v, rows] * level)
    usable = model.emission.evidence & np.isfinite([known[:, 0] for known in values.values()]).all(axis=0)
    residuals = np.where(usable, ndtri(np.clip(quantiles, 1e-9, 1 - 1e-9)), np.nan)

    ordered = np.sort(quantiles[:, usable], axis=1)
    n = usable.sum()
    p_normal = kolmogorov(np.sqrt(n) * (np.abs(ordered - (np.arange(n) + 0.5) / n).max(axis=1) + 0.5 / n))
    lags = np.arange(1, min(max_lag, len(usable) - 1) + 1)
    segment = model.choices.steps.table["segment"].to_numpy()
    standard = np.nan_to_num((residuals - np.nanmean(residuals, 1)[:, None]) / np.nanstd(residuals, 1)[:, None])
    paired = [(segment[lag:] == segment[:-lag]) & usable[lag:] & usable[:-lag] for lag in lags]
    n_pairs = np.array([pairs.sum() or np.nan for pairs in paired])
    products = [(standard[:, lag:] * standard[:, :-lag]) @ pairs for lag, pairs in zip(lags, paired, strict=True)]
    correlation = np.transpose(products) / n_pairs
    p_independent = chdtrc(np.isfinite(n_pairs).sum(), np.nansum(n_pairs * correlation**2, axis=1))
    return xr.Dataset(
        {
            "residual": (("variable", "step"), residuals),
            "autocorrelation": (("variable", "lag"), correlation),
            "band": ("lag", 1.96 / np.sqrt(n_pairs)),
            "p_normal": ("variable", p_normal),
            "p_independent": ("variable", p_independent),
            "ok": ("variable", np.fmin(p_normal, p_independent) >= LEVEL),
        },
        {"variable": list(values), "lag": lags, **step_coordinates(model.choices.steps)},
    )
