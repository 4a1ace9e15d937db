"""One fit for each animal."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data.choices.selecting import select_runs
from bayes_ssf.errors import FitError, SSFError
from bayes_ssf.inference.estimates import checked
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.methods import check_method, fit_by
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.model import Model
from bayes_ssf.parallel import run_jobs
from bayes_ssf.record import warn


def fit_each_animal(
    model: Model, method: str = "nuts", *, seed: int | None = None, executor: Executor | None = None, **settings: Any
) -> dict[str, Estimate | Posterior]:
    """Fit every animal apart, with the scaling, categories and priors of the whole so that estimates compare.

    An animal that cannot be fitted is left out with a warning that says why.

    Parameters
    ----------
    method : {"nuts", "em", "map"}
    executor : concurrent.futures.Executor, optional
        By default, local processes.
    **settings
        For ``sample``, ``fit_em`` or ``fit_map``.

    Examples
    --------
    >>> fits = fit_each_animal(model, "em", seed=1)
    """
    check_method(method)
    model.layout.require_pooled(
        "Animals fitted apart have no effects that vary by animal: remove the (... | animal) term."
    )
    seed = resolve_seed(seed)
    owners = model.choices.steps.table["animal"]
    jobs = {}
    for animal in model.choices.steps.animals:
        choices = select_runs(model.choices, np.flatnonzero(owners == animal))
        record = model.record.copy()
        record.settings["each_animal"] = True
        record.note(f"Of those, this fit uses only the {len(choices):,} steps of {animal}.")
        choices = replace(choices, steps=replace(choices.steps, n_fixes=None))
        jobs[animal] = (method, model.with_choices(choices, record), seed, settings)
    results = run_jobs(_fit_or_explain, jobs, executor)
    failures = [f"Animal {name} could not be fitted. {why}" for name, why in results.items() if isinstance(why, str)]
    if len(failures) == len(results):
        raise FitError(" ".join(failures))
    fits = {name: fit for name, fit in results.items() if not isinstance(fit, str)}
    for caution in failures + [f"Animal {name}: {caution}" for name, fit in fits.items() for caution in fit.warnings]:
        warn(caution)
    return fits


def _fit_or_explain(method: str, model: Model, seed: int, settings: dict[str, Any]) -> Estimate | Posterior | str:
    try:
        return checked(fit_by(method, model.checked(), seed, **settings))
    except SSFError as error:
        return str(error)
