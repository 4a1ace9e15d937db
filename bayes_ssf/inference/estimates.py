"""Point estimates: maximum likelihood by EM, and the posterior mode."""

import warnings
from dataclasses import replace

import numpy as np

from bayes_ssf.caution import Caution, gravest_first
from bayes_ssf.errors import SSFWarning
from bayes_ssf.inference.cautions.animals import about_pooling
from bayes_ssf.inference.cautions.control_error import check_controls
from bayes_ssf.inference.cautions.groups import about_states_in_groups
from bayes_ssf.inference.cautions.labels import about_labels
from bayes_ssf.inference.cautions.losses import about_losses
from bayes_ssf.inference.cautions.of_estimates import (
    about_estimate,
    about_movement,
    about_search,
    never_used,
    undetermined,
)
from bayes_ssf.inference.cautions.persistence import about_persistence
from bayes_ssf.inference.cautions.phases import about_phases
from bayes_ssf.inference.cautions.returns import about_returns
from bayes_ssf.inference.cautions.short_steps import about_unmeasurable_selection
from bayes_ssf.inference.fits.estimate import ESTIMATES, Estimate
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.herd_estimate import HerdEstimate
from bayes_ssf.inference.holding import about_changed_states, with_states_held
from bayes_ssf.inference.search.optima import resolve_seed, search, search_near
from bayes_ssf.inference.search.smoothness import with_smoothness_learned
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN
from bayes_ssf.state_names import with_names

_MANY_STEPS = 2000


def fit_em(model: Model, *, seed: int | None = None, n_starts: int | None = None, max_iter: int = 500) -> Estimate:
    """Maximum likelihood by the paper's EM: short runs from many starts, then long runs from the best.

    Standard errors come from the observed information. Effects that vary by animal are integrated out by Laplace's
    method. Priors play no part, and it warns if the model sets any.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same fit.
    n_starts : int, optional
        By default 12 for each state.
    max_iter : int
        The most iterations of a long run. A fit that is not on a peak by then says so.

    Examples
    --------
    >>> mle = fit_em(model, seed=1)
    >>> mle.summary(), mle.optima, mle.aic
    """
    return announced(checked(estimate(model, "em", seed, n_starts, max_iter)))


def fit_map(model: Model, *, seed: int | None = None, n_starts: int | None = None, max_iter: int = 500) -> Estimate:
    """The posterior mode, by the search of ``fit_em`` with the priors added.

    The mode is that of the density of log mean step, log gamma shape, the other coefficients and the
    switching logits, so it does not depend on units.

    Examples
    --------
    >>> fit_map(model, seed=1).summary()
    """
    return announced(checked(estimate(model, "map", seed, n_starts, max_iter)))


def estimate(
    model: Model,
    method: str,
    seed: int | None,
    n_starts: int | None = None,
    max_iter: int = 500,
    near: Fit | None = None,
) -> Estimate:
    """Fit, and keep the cautions in the result without issuing them.

    With many steps priors hardly move the optima, so the search of a fit that is ``near`` need not be made again.
    """
    if method != "em":
        model.layout.require_pooled(
            "MAP fits only pooled or separate models, not effects that vary by animal. Use NUTS (`sample()`) or "
            "maximum likelihood (`fit_em()`), or remove the (... | animal) term to pool."
        )
        model.priors.require_known("A posterior mode")
    seed = resolve_seed(seed)
    model = with_states_held(model, seed, n_starts).with_smoothness(None)
    kind = HerdEstimate if len(model.layout.varying) else ESTIMATES[method]
    objective = kind.objective_for(model)
    if near is not None and len(model.choices) >= _MANY_STEPS and near.priors is not None and not near.priors.chosen:
        found = search_near(
            objective, [(near.objective.weights(each.theta), each.n_starts) for each in near.search.optima]
        )
    else:
        found = search(objective, seed, n_starts, max_iter)
    objective, found = with_smoothness_learned(objective, found)
    fit = kind.from_search(objective.model, seed, found)
    summary = fit.summary()
    improper = np.isnan(summary["estimate"][summary["parameter"] == MEAN].to_numpy())
    fit.cautions.extend(about_estimate(fit) + about_search(fit) + about_movement(fit, improper))
    fit.cautions.extend(about_pooling(fit))
    layout = fit.objective.layout
    unused = never_used(fit)
    unbounded = any(i < layout.n_selection and layout.keys[i] not in unused for i in undetermined(fit))
    return replace(fit, converged=False) if unbounded else fit


def checked[F: Fit](fit: F) -> F:
    """Add the cautions that matter in a fit that the user asked for, but not in one made along the way."""
    if fit.priors is None and fit.model.priors.chosen:
        text = (
            f"Maximum likelihood ignores this model's priors on {', '.join(fit.model.priors.chosen)}. To use them, "
            "fit by MAP or NUTS."
        )
        fit.cautions.append(Caution("priors_ignored", text))
    fit.cautions.extend(check_controls(fit) + about_losses(fit) + about_persistence(fit) + about_returns(fit))
    fit.cautions.extend(about_labels(fit) + about_states_in_groups(fit) + about_unmeasurable_selection(fit))
    fit.cautions.extend(about_changed_states(fit) + about_phases(fit))
    names = fit.model.structure.state_names
    fit.cautions[:] = [replace(each, text=with_names(each.text, names)) for each in gravest_first(fit.cautions)]
    return fit


def announced[F: Fit](fit: F) -> F:
    for caution in fit.warnings:
        warnings.warn(caution, SSFWarning, stacklevel=3)
    return fit
