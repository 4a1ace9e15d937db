"""How each kind of fit was made, in words."""

from dataclasses import dataclass
from functools import singledispatch

from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.record import counted
from bayes_ssf.store.fitting_details import details_of


@dataclass(frozen=True)
class HowFitted:
    figures: str  # one line, for the command
    method: str  # for a paper
    reassurance: str  # if nothing is wrong with it


@singledispatch
def how_fitted(fit: Fit) -> HowFitted:
    raise NotImplementedError


@how_fitted.register
def _of_an_estimate(fit: Estimate) -> HowFitted:
    outcome = "converged" if fit.converged else "NOT converged"
    what = "likelihood" if fit.priors is None else "posterior density"
    what = f"penalised {what}" if fit.model.layout.smooths or fit.model.slowness else what
    starts = counted(fit.search.n_starts, "start")
    herd = (
        " That fit of the animals pooled was the start for the likelihood with their effects integrated out, by "
        "Laplace's method."
    )
    return HowFitted(
        f"Log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}; {outcome}.",
        f"The {what} was maximised by the EM algorithm from {starts}." + herd * fit.model.structure.has_random_terms,
        f"The search converged. {fit.search.optima[0].n_starts} of {starts} led to this optimum.",
    )


@how_fitted.register
def _of_a_posterior(fit: Posterior) -> HowFitted:
    settings, likelihood, found = fit.settings, details_of(fit)["likelihood"], fit.diagnostics
    r_hat, ess = f"{found['max_r_hat']:.3f}", f"{found['min_ess_bulk']:,.0f}"
    figures = f"Worst R-hat {r_hat}, lowest bulk ESS {ess}, {counted(int(found['divergences']), 'divergence')}."
    size = f"{counted(settings['chains'], 'chain')} of {settings['draws']:,} draws"
    method = f"We drew {size} from the posterior in PyMC. {figures}"
    if "tune" in settings:
        method = f"We sampled the posterior with NUTS: {size} after {settings['tune']:,} tuning steps. {figures}"
    if likelihood["sampled"] == "expansion":
        error = likelihood["expansion_error"]
        method += f" The log-likelihood was expanded round its mode, with an error of sd {error:.2g} over the draws."
    if likelihood["reweighted"]:
        method += " The draws were then resampled by their importance weights under the exact likelihood."
    agreement = (
        f"The chains agree: R-hat is at most {r_hat}, the draws are worth at least {ess} independent ones, and none "
        "diverged."
    )
    return HowFitted(figures, method, agreement)
