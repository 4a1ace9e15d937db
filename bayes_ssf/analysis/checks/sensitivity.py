"""What the priors imply, and how much the answers depend on them."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.caution import Caution
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.errors import InputError
from bayes_ssf.inference.cautions.of_estimates import label, never_used
from bayes_ssf.inference.fits.on_request import joint_of
from bayes_ssf.inference.fits.posterior import Posterior, require_posterior
from bayes_ssf.inference.sampling import posterior
from bayes_ssf.inference.summary.table import KEYS, flatten, of_bases
from bayes_ssf.model.design.movement import combine, typical_mean
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN, SHAPE
from bayes_ssf.model.parameters.priors import PriorSettings, matches
from bayes_ssf.parallel import run_jobs
from bayes_ssf.record import warn
from bayes_ssf.state_names import named

THRESHOLD, FEWEST_DRAWS = 0.05, 100
FINE = "insensitive to the prior"
_CONFLICT, _LEANING = "the prior may conflict with the data", "leans on the prior: the data say little"
# The other rows of a summary repeat these, or belong to single animals.
_EXAMINED = (
    "beta",
    "transition",
    "transition_beta",
    "mean_step",
    "gamma_shape",
    "occupancy",
    "animal_sd",
    "stream_mean",
    "stream_sd",
    "phase_beta",
    "smooth_edf",
    "own",
    "phase_dwell_days",
)


def prior_predictive(model: Model, n_draws: int = 4000, *, seed: int | None = None) -> xr.Dataset:
    """Draw parameters from the priors, and from each draw one step and one stay in every state.

    Habitat and targets are left aside, and switching covariates are at their means.

    Returns
    -------
    xarray.Dataset
        ``[draw, state]``: ``length`` (metres), ``turn`` (radians), ``dwell_steps`` and ``dwell_hours``, where the
        model defines them. A length is NaN if its draw is not a distribution.

    Examples
    --------
    >>> prior_predictive(model)["length"].quantile([0.05, 0.5, 0.95], "draw")
    """
    model.priors.require_known("prior_predictive")
    rng = np.random.default_rng(seed)
    layout = model.layout
    movement = model.structure.movement
    theta = model.priors.coefficients.draw(n_draws, rng)
    theta[:, layout.varying] += rng.normal(size=(n_draws, len(layout.varying))) * model.priors.spreads.draw(
        n_draws, rng
    )
    beta = layout.beta(theta)
    found = {}
    order = np.tile(np.arange(layout.n_states), (n_draws, 1))
    if movement.shape:
        mean = typical_mean(movement, beta)
        shape = np.abs(combine(movement.shape, beta))
        found["length"] = mean * rng.gamma(shape) / shape
        order = mean.argsort(axis=1) if model.priors.exchangeable else order
    if movement.kappa:
        consensus = combine(movement.kappa, beta) + 1j * (
            combine(movement.kappa_sin, beta) if movement.kappa_sin else 0
        )
        found["turn"] = rng.vonmises(np.angle(consensus), np.abs(consensus))
    if layout.n_states > 1:
        matrices = layout.process.matrices(layout.hidden_switch(theta)[..., 0])
        found["dwell_steps"] = layout.process.draw_stays(matrices, rng)
        if np.isfinite(seconds := mean_duration(model.choices.steps)):
            found["dwell_hours"] = found["dwell_steps"] * seconds / 3600
    if not found:
        raise InputError(f"This model has no movement or switching to predict. {movement.why_not}")
    variables = {name: (("draw", "state"), np.take_along_axis(values, order, 1)) for name, values in found.items()}
    return xr.Dataset(variables, {"state": np.arange(1, layout.n_states + 1)})


def prior_sensitivity(
    post: Posterior, priors: Mapping[str, PriorSettings] | None = None, *, executor: Executor | None = None
) -> pd.DataFrame:
    """How far each estimate depends on the priors: by power-scaling, with no refit, or by refitting under others.

    Parameters
    ----------
    priors : dict, optional
        Sets of priors by name, each as for ``Model``. The model is refitted under each, and keeps its own
        priors on whatever a set does not name.
    executor : concurrent.futures.Executor, optional
        For the refits. By default, local processes.

    Returns
    -------
    DataFrame
        Without ``priors``, a row a parameter: ArviZ's sensitivity to the ``prior`` and to the ``likelihood``
        (0.05 or more is notable); the ``shift`` of the mean, in posterior standard deviations, if the prior counted
        twice; and a ``diagnosis`` in words. With them, the summaries one under another, named in the column
        ``priors``, with the ``shift`` of each from the original.

    Examples
    --------
    >>> prior_sensitivity(post)
    >>> prior_sensitivity(post, {"sceptical": {"forest": Normal(0, 0.2)}})
    """
    require_posterior(post, "prior_sensitivity")
    return _power_scaled(post) if priors is None else _refitted(post, priors, executor)


def _power_scaled(post: Posterior) -> pd.DataFrame:
    from arviz_stats import psense

    if "log_prior" not in post.idata.children:
        raise InputError("Power-scaling needs the log prior. Call pymc.stats.compute_log_prior before from_pymc.")
    drawn = post.idata["posterior"].to_dataset()
    keys, values = flatten(drawn.stack(sample=("chain", "draw"), create_index=False), post.model.layout)
    staying = (keys["parameter"] == "transition") & (keys["term"] == keys["state"].astype(str))
    wanted = (keys["parameter"].isin(_EXAMINED) & ~staying).to_numpy(bool) & np.isfinite(values).all(axis=0)
    wanted = wanted & ~keys["term"].isin(never_used(post)).to_numpy() & ~of_bases(keys, post.model.layout)
    keys = keys[wanted].reset_index(drop=True)
    values = values[:, wanted]
    if len(values) < FEWEST_DRAWS:
        raise InputError(f"Power-scaling needs at least {FEWEST_DRAWS} draws. Raise `draws=`.")

    terms = (term.sum(term.dims[2:], skipna=False) for term in post.idata["log_prior"].data_vars.values())
    totals = {"log_prior": sum(terms), "log_likelihood": joint_of(post.idata)}

    rows = xr.Dataset({"row": (("chain", "draw", "key"), values.reshape(drawn.sizes["chain"], -1, len(keys)))})
    tree = xr.DataTree.from_dict(
        {"posterior": rows, **{group: xr.Dataset({"total": total}) for group, total in totals.items()}}
    )
    with warnings.catch_warnings(action="ignore"):  # ArviZ's own deprecations, which a user cannot act on
        table = keys.assign(**{group: psense(tree, group=group)["row"].to_numpy() for group in ("prior", "likelihood")})
    log_prior = tree["log_prior"]["total"].to_numpy().ravel()
    table["shift"] = (log_prior - log_prior.mean()) @ (values - values.mean(axis=0)) / len(values) / values.std(axis=0)
    trouble = np.where(table["likelihood"] >= THRESHOLD, _CONFLICT, _LEANING)
    return named(
        table.assign(diagnosis=np.where(table["prior"] >= THRESHOLD, trouble, FINE)), post.model.structure.state_names
    )


def about_priors(table: pd.DataFrame) -> list[Caution]:
    """Power-scaling's table in sentences."""
    cautions = []
    for diagnosis, sentence in (
        (
            _CONFLICT,
            "The priors have a say in {}, and may conflict with the data. Refit under others to see how much.",
        ),
        (_LEANING, "The data say little about {}, so the priors set the result. Refit under others to see how much."),
    ):
        rows = table[table["diagnosis"] == diagnosis].sort_values("prior", ascending=False)
        if names := [label(row) for _, row in rows.iterrows()]:
            shown = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
            cautions.append(
                Caution("prior_conflict" if diagnosis == _CONFLICT else "prior_leaning", sentence.format(shown))
            )
    return cautions


def _refitted(post: Posterior, priors: Any, executor: Executor | None) -> pd.DataFrame:
    if not (isinstance(priors, Mapping) and priors and all(isinstance(each, Mapping) for each in priors.values())):
        raise InputError("Give each set of priors a name: {'sceptical': {'forest': Normal(0, 0.2)}}.")
    if "original" in priors:
        raise InputError("'original' stands for the fit's own priors. Give this set another name.")
    states = post.objective.smoothed(post.centre())
    jobs = {
        name: (post.model.with_priors(_over(post.model, each)), post.seed, post.settings, states)
        for name, each in priors.items()
    }
    original = post.summary()
    tables = []
    for name, (summary, cautions) in {"original": (original, []), **run_jobs(_refit, jobs, executor)}.items():
        for caution in cautions:
            warn(f"Under the priors {name!r}: {caution}")
        before = summary[KEYS].merge(original, "left", KEYS)
        tables.append(
            summary.assign(shift=(summary["estimate"] - before["estimate"]) / before["sd"].where(before["sd"] > 0))
        )
        tables[-1].insert(0, "priors", name)
    return pd.concat(tables, ignore_index=True)


def _over(model: Model, settings: PriorSettings) -> PriorSettings:
    """The model's own priors, and then these. Later ones replace earlier ones."""
    movement = model.structure.movement
    kept = dict(model.priors.settings())
    pair = [model.terms[p] for p in movement.pair or []]
    encoder = model.structure.encoder
    # The gamma has two sets of parameters, and priors on one replace those on the other.
    if any(matches(name, term, encoder) for name in settings for term in pair):
        kept = {
            name: prior for name, prior in kept.items() if name.removeprefix("sd(").rstrip(")") not in (SHAPE, MEAN)
        }
    elif {SHAPE, MEAN} & set(settings):
        kept = {name: prior for name, prior in kept.items() if name not in [*pair, *(f"sd({term})" for term in pair)]}
    return {name: prior for name, prior in kept.items() if name not in settings} | dict(settings)


def _refit(model: Model, seed: int, settings: dict[str, Any], states: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    fit = posterior(model, seed=seed, pointwise=False, labelled_like=states, **settings)
    return fit.summary(), fit.warnings
