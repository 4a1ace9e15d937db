"""Bringing fits saved in earlier formats up to the current one. See docs/saved-fits.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data.choices import Choices
from bayes_ssf.inference.averages import averaged_names
from bayes_ssf.inference.fits import Estimate, Posterior
from bayes_ssf.inference.optimise import inverse_root
from bayes_ssf.inference.posterior import by_chain, derive_draws, with_sampling_errors
from bayes_ssf.inference.relabelling import match_draws
from bayes_ssf.inference.search import observed_information
from bayes_ssf.model.encoding import Encoder
from bayes_ssf.model.movement import find_movement
from bayes_ssf.model.priors import default_priors


def describe_as_format_2(model: dict[str, Any], choices: Choices) -> None:
    """Fill in what format 1 did not record. Its priors stay as they were, with no centring."""
    movement = find_movement(Encoder(**model["encoder"]), choices, model["structure"]["timezone"])
    model["movement"] |= {"part_of": movement.part_of, "interactions": movement.interactions}
    model["structure"] |= {"slopes": [], "blocks": None}
    model |= {"chosen_priors": [], "centring": None}


def correct_format_1(fit: Estimate | Posterior) -> Estimate | Posterior:
    """The parameters are kept. What format 1 derived wrongly from them is derived again."""
    model, structure = fit.model, fit.model.structure
    defaults = default_priors(model.layout, structure.widths, structure.switching.sd, structure.median_step).table()
    table = model.priors.table()
    chosen = table["parameter"][table["prior"].astype(str) != defaults["prior"].astype(str)]
    model.priors = replace(model.priors, chosen=tuple(chosen.unique()))
    return _with_sound_covariance(fit) if isinstance(fit, Estimate) else _with_averages(_noting_mixed_states(fit))


def _with_sound_covariance(fit: Estimate) -> Estimate:
    best, *others = fit.search.optima
    assert best.covariance is not None
    if fit.method != "em" or (np.diag(best.covariance) * fit.objective.ridge < 1).all():
        return fit
    root = inverse_root(np.nan_to_num(observed_information(fit.objective, best.theta)[0]))
    return replace(fit, search=replace(fit.search, optima=[replace(best, covariance=root @ root.T), *others]))


def _noting_mixed_states(fit: Posterior) -> Posterior:
    if fit.objective.exchangeable:
        orders = match_draws(fit.objective, fit.draws, fit.search, fit._modes)
        if (share := (np.diff(orders, axis=1) < 0).any(axis=1).mean()) > 0.025:
            fit.warnings.append(
                f"The release that saved this fit sorted each draw by its mean step, which swapped the states in about "
                f"{share:.0%} of the draws. Its estimates blend those states: fit it again."
            )
    return fit


def _with_averages(fit: Posterior) -> Posterior:
    if averaged_names(fit.model) or (fit.draws.own.size and fit.model.structure.switching.mean):
        fit = replace(fit, draws=with_sampling_errors(fit.objective, fit.draws, fit.main_optimum(), fit.seed))
        derived = by_chain(derive_draws(fit.objective, fit.draws), fit.idata["sample_stats"].to_dataset())
        fit.idata["posterior"] = fit.idata["posterior"].to_dataset().assign(derived.data_vars)
    return fit
