"""The posterior: find its mode, sample round it, order the states, and label the draws."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.caution import Caution
from bayes_ssf.errors import InputError
from bayes_ssf.inference.cautions.animals import about_pooling
from bayes_ssf.inference.cautions.of_estimates import about_movement, about_search
from bayes_ssf.inference.cautions.of_sampling import about_sampling, has_converged
from bayes_ssf.inference.estimates import announced, checked
from bayes_ssf.inference.fits.on_request import JOINT, terms_on_request
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.holding import with_states_held
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.nuts.relabelling import relabel
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum, resolve_seed, search
from bayes_ssf.inference.search.smoothness import with_smoothness_learned
from bayes_ssf.inference.summary.averages import sampling_error
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN
from bayes_ssf.progress import stage

_FEW_POINTWISE_VALUES, MOST_POINTWISE_VALUES = 250_000, 25_000_000


def sample(
    model: Model,
    *,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
    pointwise: bool | None = None,
    progress: bool = True,
    n_starts: int | None = None,
    exact_likelihood: bool = False,
    executor: Executor | None = None,
) -> Posterior:
    """Draw from the posterior with NUTS.

    The chains start from the optima of ``fit_map``'s search, and move between those that hold posterior mass. Each
    draw's states are matched to its mode's, and then numbered by their posterior mean step. R-hat, ESS, divergences and
    the error due to the controls are checked, and any failure is explained in the result's warnings.

    Parameters
    ----------
    draws, tune : int
        For each chain.
    seed : int, optional
        The same seed gives the same draws.
    target_accept : float, optional
        Higher values take smaller steps. By default 0.8, or 0.9 with several modes or a herd of under 20 animals.
    pointwise : bool, optional
        Keep every step's log-likelihood in every draw, or only each draw's sum. By default, up to 25 million
        values, they are found when they are first read, and are not saved.
    progress : bool
        Show a progress bar.
    n_starts : int, optional
        Of the search for modes. By default 12 for each state.
    exact_likelihood : bool
        Read every control for every gradient. By default a large fit samples an expansion round each mode, checks it
        against the exact likelihood, and reweights the draws or falls back on that unless the two are close.
    executor : concurrent.futures.Executor, optional
        Where each animal is expanded and checked, such as a Dask client's ``get_executor()``. The chains run here.

    Examples
    --------
    >>> post = sample(model, seed=1)
    >>> post.summary()
    """
    settings: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    fit = posterior(
        model,
        seed=seed,
        pointwise=pointwise,
        progress=progress,
        n_starts=n_starts,
        exact_likelihood=exact_likelihood,
        executor=executor,
        **settings,
    )
    return announced(checked(fit))


def posterior(
    model: Model,
    *,
    seed: int | None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    target_accept: float | None = None,
    pointwise: bool | None = None,
    progress: bool = False,
    n_starts: int | None = None,
    exact_likelihood: bool = False,
    executor: Executor | None = None,
    labelled_like: np.ndarray | None = None,
) -> Posterior:
    """``sample``, keeping the cautions in the result without issuing them.

    ``labelled_like[step, state]`` are another fit's state probabilities, whose labels this one is to follow.
    """
    if min(draws, tune, chains) < 1 or not (target_accept is None or 0 < target_accept < 1):
        raise InputError("`draws=`, `tune=` and `chains=` must be at least 1, and `target_accept=` between 0 and 1.")
    model.priors.require_known("Sampling again")
    seed = resolve_seed(seed)
    with stage("Searching for modes", progress):
        objective = Posterior.objective_for(with_states_held(model, seed, n_starts).with_smoothness(None))
        objective, found = with_smoothness_learned(objective, search(objective, seed, n_starts))
        model = objective.model

    with stage("Loading PyMC", progress):  # which takes seconds
        import arviz_base  # noqa: F401, since it inspects the stack, which takes a second from deep within nutpie's import

        from bayes_ssf.inference.nuts.checked_draws import draw_checked
        from bayes_ssf.inference.nuts.densities import density_for
    with stage("Preparing the sampler", progress):
        sampled = density_for(objective, found, not exact_likelihood, executor)
        sampled.density(np.zeros(sampled.density.size))
    n_values = chains * draws * len(model.choices)
    on_request = pointwise is None and _FEW_POINTWISE_VALUES < n_values <= MOST_POINTWISE_VALUES
    if pointwise is None:
        pointwise = n_values <= min(_FEW_POINTWISE_VALUES, MOST_POINTWISE_VALUES)
    target_accept = target_accept or sampled.target_accept
    settings: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    run = draw_checked(sampled, seed, pointwise, progress, settings)

    with stage("Summarising the draws", progress):
        points, statistics, modes = run.points, run.statistics, sampled.covered[run.modes]
        statistics["optimum"] = (("chain", "draw"), modes.reshape(chains, draws).astype(np.int8) + 1)
        statistics.attrs |= {"inference_library": "nutpie", "tuning_steps": tune, "target_accept": target_accept}
        statistics.attrs["exact_likelihood"] = int(exact_likelihood)
        kept, found, misordered = relabel(objective, sampled.to_draws(points), sampled.search, modes, labelled_like)
        kept = with_sampling_errors(objective, kept, found.optima[np.bincount(modes).argmax()], seed)
        idata = labelled(run.likelihood.quick_objective(), kept, statistics, run.loglik)
        if on_request:
            idata["sample_stats"][JOINT] = idata["log_likelihood"]["joint"]
            idata["log_likelihood"] = terms_on_request(objective, kept, statistics)
        fit = Posterior(model, seed, [], True, found, idata, kept)
        fit.summary()
    fit.cautions.extend(misordered)
    return examined(fit, settings)


def examined(fit: Posterior, settings: dict[str, Any]) -> Posterior:
    """With the cautions about its draws. ``settings`` are the sampler's, for the advice."""
    n_draws = len(fit.draws.theta)
    failures = about_sampling(fit.summary(), int(fit.diagnostics["divergences"]), n_draws, settings)
    means = fit.idata["posterior"].to_dataset().get(MEAN)
    improper = np.zeros(0) if means is None else means.isnull().mean(("chain", "draw")).to_numpy()
    fit.cautions.extend(failures + about_search(fit) + about_movement(fit, improper))
    fit.cautions.extend(_about_animals(fit) + about_pooling(fit))
    return fit if has_converged(fit.diagnostics, n_draws) else replace(fit, converged=False)


def with_sampling_errors(objective: Objective, draws: Draws, main: Optimum, seed: int) -> Draws:
    assert main.covariance is not None
    sd = sampling_error(objective, main.theta, main.covariance).sd
    return replace(draws, errors=sd * np.random.default_rng([seed, 1]).normal(size=(len(draws.theta), len(sd))))


def by_chain(dataset: xr.Dataset, statistics: xr.Dataset) -> xr.Dataset:
    shape = statistics["diverging"].shape
    variables = {
        name: (("chain", "draw", *array.dims[1:]), array.to_numpy().reshape(*shape, *array.shape[1:]))
        for name, array in dataset.data_vars.items()
    }
    return xr.Dataset(variables, {**dataset.coords, **statistics.coords})


def _about_animals(fit: Posterior) -> list[Caution]:
    means = fit.idata["posterior"].to_dataset().get(f"animal_{MEAN}")
    if means is None or fit.model.n_states == 1 or fit.model.structure.known:
        return []
    population = fit.idata["posterior"][MEAN]
    if (population.diff("state") < 0).any("state").mean() > 0.025:
        return []  # the states do not differ in length, so an animal's order of them means nothing
    swapped = (means.diff("state") < 0).any("state").mean(("chain", "draw")).to_series()
    return [
        Caution(
            "animal_out_of_order",
            f"For animal {animal} the states are out of order in {share:.0%} of the draws, so its labels may not "
            "mean what the others' do. Tighten the prior of sd(mean_step), or fit it apart.",
        )
        for animal, share in swapped[swapped > 0.1].items()
    ]


def labelled(objective: Objective, draws: Draws, statistics: xr.Dataset, loglik: np.ndarray) -> xr.DataTree:
    """The ArviZ groups."""
    model = objective.model
    found = draws.derive(objective)
    steps = {"step": np.arange(len(model.choices))}
    log_prior = draws.log_prior(model)
    observed = {name: ("step", model.choices.steps.table[name].to_numpy()) for name in ("length", "turn")}
    terms = (
        xr.Dataset({"choice": (("sample", "step"), loglik)}, steps)
        if loglik.ndim == 2
        else xr.Dataset({"joint": ("sample", loglik)})
    )
    groups = {"posterior": found, "log_likelihood": terms, "log_prior": log_prior}
    return xr.DataTree.from_dict(
        {name: by_chain(group, statistics) for name, group in groups.items()}
        | {"sample_stats": statistics, "observed_data": xr.Dataset(observed, steps)}
    )
