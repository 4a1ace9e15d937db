"""Fitting by a method's name. Cautions stay in the result, and are not issued as warnings."""

from typing import Any

from bayes_ssf.errors import InputError
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.sampling import posterior
from bayes_ssf.model.model import Model
from bayes_ssf.progress import stage


def check_method(method: str) -> None:
    if method not in ("nuts", "em", "map"):
        raise InputError(f"`method=` must be nuts, em or map, not {method!r}.")


def fit_by(
    method: str, model: Model, seed: int | None, *, progress: bool = False, **settings: Any
) -> Estimate | Posterior:
    check_method(method)
    if method == "nuts":
        return posterior(model, seed=seed, progress=progress, **settings)
    with stage("Searching for the optimum", progress):
        return estimate(model, method, seed, **settings)
