"""What fit.json says of how each kind of fit was made."""

from functools import singledispatch
from typing import Any

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.posterior import Posterior


@singledispatch
def settings_of(fit: Fit) -> dict[str, Any]:
    return {}


@settings_of.register
def _settings_of_a_posterior(fit: Posterior) -> dict[str, Any]:
    return fit.settings


@singledispatch
def details_of(fit: Fit) -> dict[str, Any]:
    return {}


@details_of.register
def _details_of_a_posterior(fit: Posterior) -> dict[str, Any]:
    about = fit.idata["sample_stats"].attrs
    likelihood = {
        "sampled": about.get("likelihood", "exact"),
        "expansion_error": about.get("expansion_error"),
        "share_of_steps_exact": about.get("share_of_steps_exact", 1.0),
        "reweighted": bool(about.get("reweighted")),
    }
    return {"diagnostics": fit.diagnostics, "likelihood": likelihood, "posterior_modes": fit.optima.to_dict("records")}
