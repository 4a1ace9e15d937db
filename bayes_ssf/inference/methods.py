"""Fitting by a method's name. Doubts stay in the result, and are not issued as warnings."""

from typing import Any

from bayes_ssf.errors import InputError
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.fits import Estimate, Posterior
from bayes_ssf.inference.posterior import posterior
from bayes_ssf.model.model import Model


def check_method(method: str) -> None:
    if method not in ("nuts", "em", "map"):
        raise InputError(f"--method must be nuts, em or map, not {method!r}.")


def fit_by(
    method: str, model: Model, seed: int | None, *, progress: bool = False, **settings: Any
) -> Estimate | Posterior:
    check_method(method)
    if method == "nuts":
        return posterior(model, seed=seed, progress=progress, **settings)
    return estimate(model, method, seed, **settings)
