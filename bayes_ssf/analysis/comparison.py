"""Comparing models: leave-one-out, information criteria, and held-out blocks of time."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.analysis.held_out import held_out_loglik
from bayes_ssf.analysis.pointwise import pointwise_log_likelihood
from bayes_ssf.errors import InputError
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.holding import with_states_held
from bayes_ssf.inference.refits import best_mode
from bayes_ssf.inference.sampling import posterior
from bayes_ssf.model.emissions.held import SURE
from bayes_ssf.model.emissions.known import labels_of
from bayes_ssf.model.emissions.streams import values_of
from bayes_ssf.model.model import Model
from bayes_ssf.parallel import run_jobs
from bayes_ssf.record import counted, warn

_CLEAR_GAP = 4.0  # a smaller difference in elpd is no difference, whatever its standard error


def compare(fits: Mapping[str, Fit], *, n_draws: int = 2000) -> pd.DataFrame:
    """Rank fits of the same choice sets: posteriors by PSIS-LOO, or EM fits by AIC and BIC.

    On real tracks all of these, and ``cross_validate`` too, tend to favour more states than the animal has
    behaviours. Where one fit bridges gaps, any that restarts at them is fitted again, bridged.

    Returns
    -------
    DataFrame
        A row a fit, best first. For posteriors: ``elpd_loo``, ``p_loo``, ``elpd_diff`` from the best with its
        standard error ``dse`` (robust, as in a summary), ``n_high_k`` steps whose Pareto k is too high, and a
        ``verdict``. For estimates: ``loglik``, ``n_parameters``, ``aic``, ``bic`` and their differences from the best.

    Examples
    --------
    >>> compare({"2": post, "3": post3})
    """
    _require_named(fits)
    for fit in fits.values():
        require_fit(fit)
    table = _described({name: fit.model for name, fit in fits.items()})
    if not any(all(isinstance(fit, kind) for fit in fits.values()) for kind in (Estimate, Posterior)):
        raise InputError("Posteriors and point estimates have no criterion in common. Fit all by one method.")
    to_bridge = _to_bridge({name: fit.model for name, fit in fits.items()})
    fits = {name: _refitted(fit, fit.model.bridged()) if name in to_bridge else fit for name, fit in fits.items()}
    if all(isinstance(fit, Estimate) for fit in fits.values()):
        for name in ("loglik", "n_parameters", "aic", "bic"):
            table[name] = [getattr(fit, name) for fit in fits.values()]
        if any(fit.priors is not None for fit in fits.values()):
            warn("AIC and BIC are defined at the MLE. For a MAP fit they are a little too high.")
        return table.assign(**{f"{name}_diff": table[name] - table[name].min() for name in ("aic", "bic")}).sort_values(
            "bic"
        )
    results = [_loo(name, fit, n_draws) for name, fit in fits.items()]
    table["elpd_loo"], table["se"], table["p_loo"] = np.array(
        [(each.elpd, each.se, each.p) for each in results], float
    ).T
    table["n_high_k"] = [int((each.pareto_k > each.good_k).sum()) for each in results]
    for name, count in table["n_high_k"][table["n_high_k"] > 0].items():
        warn(
            f"In {name!r}, the Pareto k is high for {counted(count, 'step')}. Such a step sways the fit so much that "
            "its leave-one-out term is unreliable. Look for outlying steps, or use cross_validate."
        )
    return _ranked(table, np.array([each.elpd_i for each in results]), next(iter(fits.values())).model)


def _loo(name: str, post: Any, n_draws: int) -> Any:
    from arviz_stats import loo

    if not post.converged:
        warn(f"The sampling of {name!r} did not converge, so its place in the comparison is unsure.")
    terms = pointwise_log_likelihood(post, n_draws=n_draws).isel(step=post.model.emission.evidence).astype(float)
    groups = {"posterior": post.idata["posterior"]["beta"].sel(draw=terms["draw"]), "log_likelihood": terms}
    efficiency = min(1.0, post.summary()["ess_bulk"].mean() / (terms.sizes["chain"] * terms.sizes["draw"]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # said above, in this project's terms
        return loo(
            xr.DataTree.from_dict({key: value.to_dataset() for key, value in groups.items()}), True, reff=efficiency
        )


def _require_named(items: Any) -> None:
    if not isinstance(items, Mapping) or len(items) < 2:
        raise InputError("Give two or more, by name: {'2 states': fit2, '3 states': fit3}.")


def _described(models: Mapping[str, Model]) -> pd.DataFrame:
    first, reference = next(iter(models.items()))
    for name, model in models.items():
        if model.emission.fingerprint != reference.emission.fingerprint:
            raise InputError(
                f"{first!r} and {name!r} were made on different choice sets, so their likelihoods cannot be compared. "
                "Give both the same steps, controls and rasters, even a raster that only one formula uses. A missing "
                "value that only one formula meets makes the sets differ too."
            )
        if _also_explained(model) != _also_explained(reference):
            raise InputError(
                f"{first!r} and {name!r} have different streams, known or held states, so their likelihoods are of "
                "different data. Give both the same."
            )
    rows = [(model.n_states, model.formula, model.transition_formula) for model in models.values()]
    return pd.DataFrame(rows, pd.Index(list(models), name="model"), ["n_states", "formula", "transition_formula"])


def _also_explained(model: Model) -> set[tuple[Any, ...]]:
    """Besides the steps. A density cannot be set beside a probability, so it matters which values have a mass."""
    steps, known = model.choices.steps, model.structure.known
    found: set[tuple[Any, ...]] = {
        (each.is_discrete, each.has_zeros, np.nan_to_num(values_of(steps, each.column), nan=np.inf).tobytes())
        for each in model.structure.streams
    }
    if held := model.structure.held:
        found.add(((held.probabilities(steps) >= SURE).tobytes(),))
    return found | ({tuple(labels_of(steps, known.column).fillna(""))} if known else set())


def _to_bridge(models: Mapping[str, Model]) -> list[str]:
    """Those that restart at gaps which another bridges. Bridging alone raises a likelihood, by tens."""
    chained = {name: model for name, model in models.items() if model.n_states > 1}
    restarting = [name for name, model in chained.items() if model.structure.gaps == "restart"]
    bridging = [name for name, model in chained.items() if len(model.chain.timeline.first) > len(model.choices)]
    if not (restarting and bridging):
        return []
    warn(
        f"The chain of states restarts at gaps in {', '.join(map(repr, restarting))}, and bridges them in "
        f"{bridging[0]!r}. For this comparison, all bridge them."
    )
    return restarting


def _refitted(fit: Fit, model: Model) -> Fit:
    if isinstance(fit, Posterior):
        return posterior(model, seed=fit.seed, pointwise=False, **fit.settings)
    return estimate(model, fit.method, fit.seed, fit.search.n_starts)


def _ranked(table: pd.DataFrame, pointwise: np.ndarray, model: Model) -> pd.DataFrame:
    """Add the differences from the best row of ``pointwise[model, step]``, whose steps are those with evidence."""
    apart = pointwise - pointwise[pointwise.sum(axis=1).argmax()]
    blocks = replace(model.blocks, number=model.blocks.number[model.emission.evidence])
    gap = apart.sum(axis=1)
    error = np.maximum(apart.std(axis=1) * np.sqrt(apart.shape[1]), blocks.sd_of_total(apart.T))
    clear = -gap > np.maximum(_CLEAR_GAP, 2 * error)
    verdict = np.where(gap == 0, "best", np.where(clear, "clearly worse", "no clear difference"))
    return table.assign(elpd_diff=gap, dse=error, verdict=verdict).sort_values("elpd_diff", ascending=False)


def cross_validate(
    models: Mapping[str, Model | Fit], *, n_folds: int = 5, seed: int = 1, executor: Executor | None = None
) -> pd.DataFrame:
    """Rank models of the same choice sets by how well they predict held-out blocks of time.

    Each animal's steps are cut into ``n_folds`` consecutive blocks. Each block is predicted, step by step, from
    the posterior mode of the other blocks, which is found by climbing from that of all the steps.

    Parameters
    ----------
    models : dict
        Models, or fits of them, by name.
    executor : concurrent.futures.Executor, optional
        By default, local processes.

    Returns
    -------
    DataFrame
        A row a model, best first: ``elpd``, ``elpd_diff``, ``dse`` and a ``verdict``.

    Examples
    --------
    >>> cross_validate({"2": model2, "3": model3}, n_folds=5)
    """
    _require_named(models)
    plain = {name: item.model if isinstance(item, Fit) else item for name, item in models.items()}
    for model in plain.values():
        model.priors.require_known("cross_validate refits each model, and so")
    table = _described(plain)
    plain |= {name: plain[name].bridged() for name in _to_bridge(plain)}
    reference = next(iter(plain.values()))
    if not 2 <= n_folds <= len(reference.choices) // 2:
        raise InputError(f"`n_folds=` must be from 2 to {len(reference.choices) // 2}, not {n_folds}.")
    by_animal = reference.choices.steps.table.groupby("animal", sort=False)
    fold = (by_animal.cumcount() * n_folds // by_animal["segment"].transform("size")).to_numpy()
    jobs = {str(number): (model, fold, seed) for number, model in enumerate(plain.values())}
    pointwise = np.array(list(run_jobs(_held_out, jobs, executor).values()))[:, reference.emission.evidence]
    return _ranked(table.assign(elpd=pointwise.sum(axis=1)), pointwise, reference)


def _held_out(model: Model, fold: np.ndarray, seed: int) -> np.ndarray:
    return held_out_loglik(best_mode(with_states_held(model, seed), seed), fold)
