"""The posterior beside the maximum likelihood estimate and the posterior mode."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.inference.estimates import announced, estimate
from bayes_ssf.inference.fits.estimate import Estimate, MaximumLikelihood, PosteriorMode
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.posterior import Posterior, require_posterior
from bayes_ssf.inference.search.ordering import order_like
from bayes_ssf.inference.summary.table import KEYS


def compare_to_mle(post: Posterior, mle: Estimate | None = None) -> pd.DataFrame:
    """The MLE, the MAP estimate and the posterior side by side.

    Parameters
    ----------
    mle : Estimate, optional
        From ``fit_em`` on the same model. By default it is fitted here.

    Returns
    -------
    DataFrame
        The rows of ``summary``, with ``mle``, ``map`` and ``posterior``, each with ``_sd``, ``_lower`` and
        ``_upper``; and ``difference_in_se``, the posterior mean less the MLE in the MLE's standard errors. A last
        row, ``state_agreement``, is the share of steps that each decodes as the MLE does. With smooths or phases,
        the MLE is penalised, as ``attrs["mle"]`` says.

    Examples
    --------
    >>> compare_to_mle(post, mle)
    """
    model = require_posterior(post, "compare_to_mle").model
    if model.structure.has_random_terms:
        model.priors.require_known("The maximum likelihood estimate of a hierarchy")
    mle = announced(estimate(model, "em", post.seed)) if mle is None else mle
    if not isinstance(mle, MaximumLikelihood):
        raise InputError("The second argument of compare_to_mle is the result of fit_em.")
    same_data = mle.model.emission.fingerprint == model.emission.fingerprint
    same_unit = mle.model.choices.steps.step_unit == model.choices.steps.step_unit
    same_gaps = len(mle.model.chain.timeline.first) == len(model.chain.timeline.first)
    if not (
        same_data
        and same_unit
        and same_gaps
        and mle.model.layout.plain().names == model.layout.plain().names
        and np.array_equal(mle.model.layout.varying, model.layout.varying)
    ):
        raise InputError(
            "The MLE is of another model: its choice sets, step unit, gaps, formulas and states must be the same."
        )
    mle = labelled_like(mle, post)
    fits = {
        "mle": mle,
        "map": PosteriorMode(model, post.seed, [], post.search.optima[0].converged, post.search),
        "posterior": post,
    }
    table = mle.summary()[KEYS]
    for name, fit in fits.items():
        columns = {"estimate": name, **{column: f"{name}_{column}" for column in ("sd", "lower", "upper")}}
        table = table.merge(fit.summary()[[*KEYS, *columns]].rename(columns=columns), "left", KEYS)
    if model.structure.has_random_terms or model.priors.are_own:  # the search's mode is then of another model
        table[[name for name in table if str(name).startswith("map")]] = np.nan
    table["difference_in_se"] = (table["posterior"] - table["mle"]) / table["mle_sd"].where(table["mle_sd"] > 0)
    paths = {name: fit.objective.filter(fit.centre()).likeliest_path() for name, fit in fits.items()}
    agreement = {name: np.mean(path == paths["mle"]) for name, path in paths.items()}
    last = pd.DataFrame([{"parameter": "state_agreement", "term": "", **agreement}])
    table = pd.concat([table.astype({"state": "Int64"}), last], ignore_index=True)
    table.attrs["mle"] = name_of_mle(post)
    return table


def name_of_mle(fit: Fit) -> str:
    return "penalised MLE" if fit.model.layout.smooths or fit.model.slowness else "MLE"


def labelled_like(mle: Estimate, other: Fit) -> Estimate:
    """Where two states have much the same mean step, two fits can number them differently."""
    order = order_like(mle.objective.smoothed(mle.centre()), other.objective.smoothed(other.centre()))
    if not mle.objective.exchangeable or (np.diff(order) > 0).all():
        return mle
    optima = [optimum.relabelled(mle.objective.layout, order) for optimum in mle.search.optima]
    return mle.with_search(replace(mle.search, optima=optima))


def mle_beside(fit: Fit) -> Estimate:
    """The fit itself, or the maximum likelihood estimate of its model with the same labels."""
    if fit.model.structure.has_random_terms:
        fit.model.priors.require_known("The maximum likelihood estimate of a hierarchy")
    return (
        fit if isinstance(fit, MaximumLikelihood) else labelled_like(estimate(fit.model, "em", fit.seed, near=fit), fit)
    )
