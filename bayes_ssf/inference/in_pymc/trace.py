"""From what ``pm.sample`` returns to a ``Posterior``."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_ssf.caution import Caution
from bayes_ssf.errors import InputError
from bayes_ssf.inference.estimates import announced, checked
from bayes_ssf.inference.expansion.likelihood import Likelihood
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.in_pymc.likelihood import LOGLIK, OTHERS, THETA, TOKEN, as_own, graph_of, pooled_search
from bayes_ssf.inference.in_pymc.ours import require_states_found
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.nuts.herd import HerdDraws
from bayes_ssf.inference.nuts.relabelling import match_draws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.sampling import MOST_POINTWISE_VALUES, examined, labelled, with_sampling_errors
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.model import Model

_N_CHECKED, _SAME_STEPS, _CLEARLY_LOWER = 5, 0.9, 5.0
_OURS = {
    "beta": ("state", "term"),
    "transition": ("state", "to_state"),
    "transition_beta": ("switch", "transition_term"),
}


def from_pymc(model: Model, idata: Any, *, seed: int | None = 1) -> Posterior:
    """A ``Posterior`` from the trace of a PyMC model to which ``add_likelihood`` added this model.

    The states are relabelled by step length, and so is each of your variables that has a ``state`` dimension. Your
    variables stay in its ``idata``, and are the summary's rows "own", with robust intervals. If the coefficients differ
    by animal, ``beta`` is the mean over these animals. Whatever needs your priors, such as a refit, is refused.

    Examples
    --------
    >>> post = from_pymc(model, idata)
    >>> post.summary().query("parameter == 'own'")
    """
    require_states_found(model)
    trace = idata["posterior"].to_dataset() if "posterior" in getattr(idata, "children", ()) else xr.Dataset()
    if THETA not in trace or LOGLIK not in trace:
        raise InputError(
            f"This is no trace of a PyMC model with add_likelihood in it: its posterior lacks {THETA} or {LOGLIK}."
        )
    thetas = trace[THETA].to_numpy().reshape(-1, *trace[THETA].shape[2:])
    own, draws = _as_draws(model, thetas)
    objective, seed = Posterior.objective_for(own), resolve_seed(seed)
    some = spaced(len(thetas), _N_CHECKED)
    ours, theirs = (
        Likelihood(objective, None).exact(draws.thetas(own.layout, some)),
        trace[LOGLIK].to_numpy().ravel()[some],
    )
    if not np.allclose(ours, theirs, rtol=1e-5, atol=0.02):
        raise InputError(
            f"This trace is of another model, or of other data: its log-likelihood is {theirs[0]:,.2f} where this "
            f"model's is {ours[0]:,.2f}."
        )

    found, modes = pooled_search(model), np.zeros(len(thetas), int)
    orders = match_draws(objective, draws, found, modes) if objective.exchangeable else None
    draws = draws if orders is None else draws.relabelled(own.layout, orders)
    draws = with_sampling_errors(objective, draws, found.optima[0], seed)
    statistics = _statistics(idata, trace)
    pointwise = len(thetas) * len(own.choices) <= MOST_POINTWISE_VALUES
    loglik = Likelihood(objective, None).exact(draws.thetas(own.layout, np.arange(len(thetas))), pointwise)
    tree = labelled(objective, draws, statistics, loglik)
    theirs = _relabelled(trace.drop_vars([THETA, LOGLIK, OTHERS, TOKEN], errors="ignore"), orders, own)
    tree["posterior"] = _joined(tree["posterior"].to_dataset(), theirs)
    del tree["log_prior"]
    if (log_prior := _log_prior(model, idata, str(trace[TOKEN][0].item()))) is not None:
        tree["log_prior"] = log_prior
    fit = Posterior(own, seed, [], True, found, tree, draws)
    fit.cautions.extend(_about_the_mode(objective, fit))
    return announced(checked(examined(fit, {"draws": trace.sizes["draw"], "tune": 1000, "target_accept": 0.8})))


def _as_draws(model: Model, thetas: np.ndarray) -> tuple[Model, Draws]:
    """``thetas`` is ``[sample, animal or 1, entry]``."""
    layout = model.layout
    if thetas.shape[1:] not in ((1, layout.size), (len(model.choices.steps.animals), layout.size)):
        raise InputError("This trace is of another model: it has other numbers of coefficients or of animals.")
    varies = np.append(np.ptp(thetas, axis=1).any(axis=0), False)
    if varies[layout.switch_index[..., 1:]].any():
        raise InputError("Of transition_beta, only the intercepts can differ by animal.")
    own = as_own(model, varies[layout.index].any(axis=0), bool(varies[layout.switch_index].any()))
    theta, errors, values = thetas.mean(axis=1), np.empty((len(thetas), 0)), thetas[..., own.layout.varying]
    return own, HerdDraws(theta, errors, values.std(axis=1, ddof=1), values) if varies.any() else Draws(theta, errors)


def _statistics(idata: Any, trace: xr.Dataset) -> xr.Dataset:
    given = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    kept = [name for name, each in given.items() if each.dims == ("chain", "draw") and each.dtype.kind in "fib"]
    statistics, zeros = given[kept].drop_attrs(), xr.zeros_like(trace[LOGLIK].isel({TOKEN: 0}, drop=True), bool)
    statistics = statistics.assign(diverging=statistics.get("diverging", zeros), optimum=zeros.astype(np.int8) + 1)
    return statistics.assign_attrs(inference_library="pymc")


def _relabelled(theirs: xr.Dataset, orders: np.ndarray | None, own: Model) -> xr.Dataset:
    if orders is None or (np.diff(orders) > 0).all():
        return theirs
    shape, n_states = (theirs.sizes["chain"], theirs.sizes["draw"], -1), own.n_states
    leaving = ~np.eye(n_states, dtype=bool)
    number = leaving.cumsum().reshape(n_states, n_states) - 1
    by_dim = {"state": orders, "to_state": orders, "switch": number[orders[:, :, None], orders[:, None]][:, leaving]}
    found, left = {}, list[str]()
    for name, values in theirs.data_vars.items():
        dims = [dim for dim in by_dim if dim in values.dims]
        for dim in dims:
            picks = xr.DataArray(by_dim[dim].reshape(shape), dims=("chain", "draw", dim))
            values = values.copy(
                data=values.variable.isel({**_each_draw(theirs), dim: picks.variable}).transpose(*values.dims)
            )
        found[name], left = values, left + [str(name)] * (not dims)
    own.record.note(
        f"The states of {(np.diff(orders) < 0).any(axis=1).mean():.0%} of the draws were relabelled."
        + f" With no state dimension, {', '.join(left)} could not follow." * bool(left)
    )
    return theirs.assign(found)


def _each_draw(trace: xr.Dataset) -> dict[str, xr.Variable]:
    return {dim: xr.Variable(dim, np.arange(trace.sizes[dim])) for dim in ("chain", "draw")}


def _joined(ours: xr.Dataset, theirs: xr.Dataset) -> xr.Dataset:
    """A name keeps our meaning. The user's variable of that name is left out if it is the same, or else renamed."""
    theirs = theirs.drop_vars(
        [name for name, dims in _OURS.items() if name in theirs and theirs[name].dims[2:] == dims]
    )
    unlike = [dim for dim in theirs.dims if dim in ours.coords and not theirs[dim].variable.equals(ours[dim].variable)]
    taken = [name for name in theirs.data_vars if name in ours or name == "own"]
    theirs = theirs.rename({name: f"own_{name}" for name in [*taken, *unlike]}).drop_attrs()
    rows = {}
    for name, values in theirs.data_vars.items():
        for index in np.ndindex(values.shape[2:]) if "animal" not in values.dims else []:
            labels = ", ".join(str(values[dim][i].item()) for dim, i in zip(values.dims[2:], index, strict=True))
            rows[f"{name}[{labels}]" if labels else name] = values.to_numpy()[:, :, *index].astype(float)
    if rows:
        own = xr.DataArray(np.stack(list(rows.values()), axis=-1), {"own_of": list(rows)}, ("chain", "draw", "own_of"))
        ours = ours.assign(own=own)
    return ours.assign(theirs.data_vars)


def _log_prior(model: Model, idata: Any, token: str) -> xr.Dataset | None:
    """Only the top level: scaling the animals' distribution would change the model, not its prior."""
    if "log_prior" in idata.children:
        found = idata["log_prior"].to_dataset()
    elif (graph := graph_of(model, token)) is not None:
        found = pm.stats.compute_log_prior(idata, model=graph, extend_inferencedata=False, progressbar=False)
    else:
        return None
    return xr.Dataset({name: each for name, each in found.items() if "animal" not in each.dims}).drop_attrs()


def _about_the_mode(objective: Objective, fit: Posterior) -> list[Caution]:
    best, centre = fit.search.optima[0], fit.centre()
    share = np.mean(objective.smoothed(best.theta).argmax(axis=1) == objective.smoothed(centre).argmax(axis=1))
    if share >= _SAME_STEPS or (gap := best.loglik - objective.loglik(centre)) < _CLEARLY_LOWER:
        return []
    text = (
        f"The chains divide the steps otherwise than the best mode that our search found, and their log-likelihood is "
        f"{gap:,.0f} lower. Unless your priors ask for that, they have stopped at a lower mode. Sample with "
        "initvals=starting_values(model), and with init='adapt_diag', which leaves those values as they are."
    )
    return [Caution("lower_mode", text, True)]
