"""The prior and predictive groups that ArviZ's own plots look for."""

import numpy as np
import xarray as xr

from bayes_ssf.analysis.pointwise import pointwise_log_likelihood
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.posterior import Posterior, require_posterior
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.kernels.choices.probabilities import pick


def add_predictive_groups(post: Posterior, *, n_draws: int = 200, seed: int | None = None) -> xr.DataTree:
    """Add ``prior``, ``prior_predictive`` and ``posterior_predictive`` to ``post.idata``, and return it.

    Each predicted ``length`` and ``turn`` is chosen afresh from its step's choice set, in a state drawn from the chain
    alone. Under the priors, all animals are the population's average, and the states are in no order. A fit from
    ``from_pymc`` gets no prior groups. For ``plot_loo_pit``, which cannot use these, see ``leave_one_out_groups``.

    Examples
    --------
    >>> arviz.plot_ppc_dist(add_predictive_groups(post), var_names="turn")
    """
    require_posterior(post, "add_predictive_groups")
    if n_draws < 1:
        raise InputError("n_draws must be at least 1.")
    model, objective = post.model, post.objective
    rng = np.random.default_rng(post.seed if seed is None else seed)
    known = {name: values for name in ("length", "turn") if (values := getattr(model.choices, name)) is not None}
    steps = np.arange(len(model.choices))

    def predict(thetas: np.ndarray, shape: tuple[int, int], draws: np.ndarray) -> xr.Dataset:
        chosen = np.empty((len(thetas), len(steps)), int)
        for choice, theta in zip(chosen, thetas, strict=True):
            switch = model.layout.hidden_switch(objective.by_group(theta))
            path = model.chain.filter(np.zeros((len(steps), model.layout.process.n_regimes)), switch).draw_regimes(rng)
            for rows, chances in model.emission.choice_probabilities(objective.beta(theta)[model.chain.group, path]):
                choice[rows] = pick(chances, rng)
        variables = {
            name: (("chain", "draw", "step"), values[steps, chosen].reshape(*shape, -1))
            for name, values in known.items()
        }
        return xr.Dataset(variables, {"chain": np.arange(shape[0]), "draw": draws, "step": steps})

    if not model.priors.are_own:
        from_prior = model.priors.coefficients.draw(n_draws, rng)
        prior = derive(objective, from_prior).rename(sample="draw").assign_coords(draw=np.arange(n_draws))
        post.idata["prior"] = prior.expand_dims(chain=[0])
        post.idata["prior_predictive"] = predict(from_prior, (1, n_draws), np.arange(n_draws))
    n_chains, per_chain = post.idata["sample_stats"]["diverging"].shape
    draws = spaced(per_chain, -(-n_draws // n_chains))
    picked = (per_chain * np.arange(n_chains)[:, None] + draws).ravel()
    post.idata["posterior_predictive"] = predict(post.thetas_at(picked), (n_chains, len(draws)), draws)
    return post.idata


def leave_one_out_groups(post: Posterior, *, n_draws: int = 400, seed: int | None = None) -> xr.DataTree:
    """The groups that ArviZ's ``loo_pit`` and ``plot_loo_pit`` need, for evenly spaced draws.

    A fit's own ``idata`` cannot serve. ArviZ wants a log-likelihood under each predicted variable's name, where a step
    has one for its length and turn together. And a step's terms and predictions must both be given all the other steps.
    Steps that give no evidence are left out.

    Examples
    --------
    >>> arviz.plot_loo_pit(leave_one_out_groups(post), var_names="length")
    """
    terms = pointwise_log_likelihood(post, n_draws=n_draws)
    model, objective, rng = post.model, post.objective, np.random.default_rng(post.seed if seed is None else seed)
    known = {name: values for name in ("length", "turn") if (values := getattr(model.choices, name)) is not None}
    picked = post.idata["sample_stats"].sizes["draw"] * terms["chain"].to_numpy()[:, None] + terms["draw"].to_numpy()
    steps, used = np.arange(len(model.choices)), {"step": model.emission.evidence}
    chosen = np.empty((picked.size, len(steps)), int)
    for choice, theta in zip(chosen, post.thetas_at(picked.ravel()), strict=True):
        regime = pick(objective.filter(theta).given_the_others(), rng)
        for rows, chances in model.emission.choice_probabilities(objective.beta(theta)[model.chain.group, regime]):
            choice[rows] = pick(chances, rng)
    groups = {
        "log_likelihood": dict.fromkeys(known, terms),
        "posterior_predictive": {
            name: terms.copy(data=each[steps, chosen].reshape(terms.shape)) for name, each in known.items()
        },
        "observed_data": {name: xr.DataArray(each[:, 0], {"step": steps}, "step") for name, each in known.items()},
    }
    posterior = post.idata["posterior"].to_dataset()[["beta"]].isel(draw=terms["draw"].to_numpy())
    return xr.DataTree.from_dict(
        {name: xr.Dataset(each).isel(used) for name, each in groups.items()} | {"posterior": posterior}
    )
