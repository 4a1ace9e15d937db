"""Point estimates: maximum likelihood by EM, and the posterior mode."""

import warnings

from bayes_ssf.errors import InputError, SSFWarning
from bayes_ssf.inference import doubts
from bayes_ssf.inference.fits import Estimate, Fit, objective_for
from bayes_ssf.inference.search import resolve_seed, search
from bayes_ssf.model.model import Model


def fit_em(model: Model, *, seed: int | None = None, n_starts: int | None = None, max_iter: int = 500) -> Estimate:
    """Maximum likelihood by the paper's EM: short runs from many starts, then long runs from the best.

    Standard errors come from the observed information. The priors play no part.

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
    return announced(estimate(model, "em", seed, n_starts, max_iter))


def fit_map(model: Model, *, seed: int | None = None, n_starts: int | None = None, max_iter: int = 500) -> Estimate:
    """The posterior mode, by the search of ``fit_em`` with the priors added.

    The mode is that of the density of log mean step, log gamma shape, the other coefficients and the
    switching logits, so it does not depend on units.

    Examples
    --------
    >>> fit_map(model, seed=1).summary()
    """
    return announced(estimate(model, "map", seed, n_starts, max_iter))


def estimate(model: Model, method: str, seed: int | None, n_starts: int | None = None, max_iter: int = 500) -> Estimate:
    """Fit, and keep the doubts in the result without issuing them."""
    if len(model.layout.varying):
        raise InputError(
            "EM and MAP fit only pooled or separate models, not effects that vary by animal. Use NUTS "
            "(--method nuts), remove the (... | animal) term to pool, or fit each animal apart (--each-animal)."
        )
    seed = resolve_seed(seed)
    found = search(objective_for(model, method), seed, n_starts, max_iter)
    fit = Estimate(model, method, seed, [], found.optima[0].converged, found)
    fit.warnings.extend(doubts.about_estimate(fit) + doubts.about_search(fit) + doubts.about_movement(fit))
    unbounded = (doubts.undetermined(fit) < model.layout.n_selection).any()
    return Estimate(model, method, seed, fit.warnings, False, found) if unbounded else fit


def announced[F: Fit](fit: F) -> F:
    for doubt in fit.warnings:
        warnings.warn(doubt, SSFWarning, stacklevel=3)
    return fit
