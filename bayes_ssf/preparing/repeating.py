"""The settings of a fit that was made in Python."""

import warnings
from dataclasses import replace

import numpy as np

from bayes_ssf.errors import SSFError, SSFWarning
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.model import Model
from bayes_ssf.preparing.modelling import prepare
from bayes_ssf.settings.file import settings_from
from bayes_ssf.settings.fitting import Settings
from bayes_ssf.settings.options import changed
from bayes_ssf.settings.recording import IN_MEMORY


def settings_of(fit: Fit, of_method: dict[str, object]) -> tuple[Settings, str]:
    """They name the files only if those give the fit's model again. If not, the second result says why."""
    model = fit.model
    noted = dict(model.record.settings)
    in_memory = noted.pop(IN_MEMORY, [])
    of_model = changed(model.specification)
    unwanted = ["formula"] * model.specification.exact_walk + ["prior"] * (fit.priors is None)
    noted |= {name: value for name, value in of_model.items() if name not in unwanted}
    noted |= {"method": fit.method, "seed": fit.seed, "n_starts": fit.search.n_starts} | of_method
    if model.n_states == 1:
        del noted["n_starts"]
    if model.priors.are_own:
        why = "its priors are those of your own PyMC model"
    elif in_memory or "files" not in noted:
        why = f"no file or option stands for its {', '.join(in_memory) or 'data'}"
    else:
        why = _difference(fit, settings_from(noted))
    if not why:
        return settings_from(noted), ""
    noted.pop("files", None)
    return settings_from(noted), f"These settings alone do not repeat the fit, and so name no track: {why}."


def _difference(fit: Fit, settings: Settings) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=SSFWarning):
            again = prepare(settings.files, settings.modelling, settings.fitting.seed)
    except SSFError as error:
        return str(error).rstrip(".")
    if settings.fitting.each_animal:
        again = again.subset(np.flatnonzero(again.choices.steps.table["animal"].isin(fit.model.choices.steps.animals)))
    return "" if _is_same(fit, again) else "its data or its model were changed after the files were read"


def _is_same(fit: Fit, again: Model) -> bool:
    model, objective = fit.model, fit.objective_for(again)
    if objective.layout.names != fit.objective.layout.names or not np.array_equal(
        again.blocks.number, model.blocks.number
    ):
        return False
    # Held states are found by fitting, so the model that was just made has none yet.
    hidden = np.ones(len(model.choices), bool) if model.structure.held else None
    first, second = (
        replace(each, labels_hidden=hidden).filter(fit.centre()).loglik for each in (objective, fit.objective)
    )
    return bool(np.allclose(first, second, rtol=0, atol=1e-5))
