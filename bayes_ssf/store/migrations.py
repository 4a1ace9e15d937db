"""Bringing fits saved in earlier formats up to the current one. See docs/saved-fits.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.nuts.relabelling import match_draws
from bayes_ssf.inference.sampling import by_chain, with_sampling_errors
from bayes_ssf.inference.search.information import Information
from bayes_ssf.inference.search.optimise import inverse_root
from bayes_ssf.inference.summary.averages import averaged_names
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.design.movement import Movement, find_movement
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.exact_walk import ExactWalk
from bayes_ssf.model.parameters.layout import build_layout
from bayes_ssf.model.parameters.priors import Priors, default_priors


def describe_as_format_2(fit: dict[str, Any], choices: Choices) -> None:
    """Fill in what format 1 did not record. Its priors stay as they were, with no centring."""
    model = fit["model"]
    structure = fit["model"]["structure"]
    encoder = Encoder(**model["encoder"])
    found = find_movement(encoder, choices, structure["timezone"])
    model["movement"] |= {"part_of": found.part_of, "interactions": found.interactions}
    structure |= {"slopes": [], "blocks": None, "emission": (ExactWalk if structure.pop("exact") else ChoiceSets).name}
    structure |= {"formula": encoder.text, "gaps": "restart"}
    model |= {"chosen_priors": _priors_that_were_set(model, encoder), "centring": None}
    if "own" in fit.get("draws", {}):
        fit["draws"]["animal_values"] = fit["draws"].pop("own")


def describe_as_format_4(fit: dict[str, Any]) -> None:
    """Gather the options that formats 2 and 3 kept in several places into one specification."""
    model, structure = fit["model"], fit["model"]["structure"]
    options = {name: structure.pop(name, None) for name in ("formula", "blocks", "gaps", "by", "state_names")}
    options |= {
        "states": model["n_states"],
        "transition_formula": structure.pop("typed_transitions", None) or model["switching_encoder"]["text"],
        "clock_zone": structure.pop("timezone"),
        "stream": {stream["column"]: stream["family"] for stream in model.get("streams", [])},
        "known": (model.get("known") or {}).get("column"),
        "exact_walk": structure["emission"] == ExactWalk.name,
    }
    model["specification"] = {name: value for name, value in options.items() if value is not None}


def _priors_that_were_set(model: dict[str, Any], encoder: Encoder) -> list[str]:
    """Those that differ from the defaults."""
    switching = Switching(Encoder(**model["switching_encoder"]), **model["switching"])
    movement = Movement(**model["movement"]) if model["gamma_parameters"] else None
    layout = build_layout(encoder, switching, StateProcess(model["n_states"]), movement)
    defaults = default_priors(layout, model["structure"]["widths"], switching.sd, model["structure"]["median_step"])
    saved = Priors.of(layout, **model["priors"]).table()
    return list(saved["parameter"][saved["prior"].astype(str) != defaults.table()["prior"].astype(str)].unique())


def correct_format_1(fit: Estimate | Posterior) -> Estimate | Posterior:
    """The parameters are kept. What format 1 derived wrongly from them is derived again."""
    return _with_sound_covariance(fit) if isinstance(fit, Estimate) else _with_averages(_noting_mixed_states(fit))


def _with_sound_covariance(fit: Estimate) -> Estimate:
    best, *others = fit.search.optima
    assert best.covariance is not None
    if fit.priors is not None or (np.diag(best.covariance) * fit.objective.ridge < 1).all():
        return fit
    root = inverse_root(np.nan_to_num(Information(fit.objective, best.theta).observed))
    return replace(fit, search=replace(fit.search, optima=[replace(best, covariance=root @ root.T), *others]))


def _noting_mixed_states(fit: Posterior) -> Posterior:
    if fit.objective.exchangeable:
        orders = match_draws(fit.objective, fit.draws, fit.search, fit.uncertainty.modes)
        if (share := (np.diff(orders, axis=1) < 0).any(axis=1).mean()) > 0.025:
            text = (
                f"The release that saved this fit sorted each draw by its mean step, which swapped the states in about "
                f"{share:.0%} of the draws. Its estimates blend those states: fit it again."
            )
            fit.cautions.append(Caution("states_blended", text, serious=True))
    return fit


def _with_averages(fit: Posterior) -> Posterior:
    if averaged_names(fit.model) or (fit.model.chain.averaged_for and "animal_transition" in fit.idata["posterior"]):
        fit = replace(fit, draws=with_sampling_errors(fit.objective, fit.draws, fit.main_optimum(), fit.seed))
        derived = by_chain(fit.draws.derive(fit.objective), fit.idata["sample_stats"].to_dataset())
        fit.idata["posterior"] = fit.idata["posterior"].to_dataset().assign(derived.data_vars)
    return fit
