"""Whether phases would gain. They change what every coefficient means, so they are offered and never taken."""

from dataclasses import replace

import numpy as np

from bayes_ssf.analysis.held_out import CLEAR, LEAST_GAIN, N_FOLDS, Scored
from bayes_ssf.caution import Caution
from bayes_ssf.choosing.decisions import OFFERED, REFUSED, SKIPPED, Decisions
from bayes_ssf.choosing.movement import NO_GAIN, SEED
from bayes_ssf.choosing.tracks import whole_tracks_of
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.covariates.memory.settings import Memory
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import SSFError
from bayes_ssf.inference.cautions.phases import about_phases
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import best_mode, mode_dividing_as, mode_near
from bayes_ssf.model.blocks import blocks_of_time
from bayes_ssf.model.design.memory import coarse_scale
from bayes_ssf.model.design.phases import usual_terms, why_no_phases
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.record import Record
from bayes_ssf.settings.model import Specification

CHANGE = "two phases"
_N_CONTROLS, _LEAST_Z = 54, 3.0


def offer_phases(moving: Fit, steps: Steps | Choices, log: Decisions) -> list[Caution]:
    """``moving`` is the chosen model of movement alone, and ``steps`` are all of them."""
    if isinstance(steps, Choices):
        log.add(CHANGE, SKIPPED, "a ready table has no track")
        return []
    if why := why_no_phases(steps) or (steps.gaps in ("use", "restart") and "they need the gaps to be bridged"):
        log.add(CHANGE, SKIPPED, why)
        return []
    old, scale, some = moving.model, coarse_scale(steps), whole_tracks_of(steps)
    terms = usual_terms(old.typed[0])
    wanted = Specification(f"{old.formula} + {terms}", old.n_states, old.transition_formula, phases=2)
    try:
        choices = make_choices(replace(some, record=Record(silent=True)), n_controls=_N_CONTROLS, memory=Memory(scale))
        model = model_for(wanted, choices)
        is_same = len(old.choices) == len(steps)
        states = moving.objective.smoothed(moving.centre())
        mode = mode_dividing_as(model, [states], SEED) if is_same else best_mode(model, SEED, 2)
        blocks = blocks_of_time(some, model.emission.evidence, N_FOLDS)
        tried, plain = (Scored.of(each, blocks) for each in (mode, mode_near(model.without_phases(), mode)))
    except SSFError as error:
        log.add(CHANGE, SKIPPED, str(error))
        return []
    gain, se = np.divide(tried.gain_over(plain), model.emission.evidence.sum())
    faults = (
        [each.text.partition(". ")[0] for each in about_phases(mode) if each.serious]
        if _gains(tried, plain)
        else [NO_GAIN]
    )
    if not faults and not _differ_in_returning(mode):
        faults = ["They gain, but the animal keeps to known places alike in both, so they only follow its pace"]
    if faults:
        log.add(CHANGE, REFUSED, faults[0], gain_per_step=gain, se=se)
        return []
    log.add(CHANGE, OFFERED, f"with {terms}, they clearly predict held-out blocks better", gain_per_step=gain, se=se)
    text = (
        f"Two phases, resident and roaming, would gain {gain:.2g} in log-likelihood a step on held-out blocks. They "
        "would say when each animal roamed, and date any shift of its range."
    )
    return [Caution("phases_would_gain", text, False, {"phases": 2, "memory_scale": scale, "memory_half_life": "14d"})]


def _gains(tried: Scored, plain: Scored) -> bool:
    """A migration falls in one block or two, so the gain is judged over the steps and not between blocks."""
    apart = tried.loglik - plain.loglik
    return bool(apart.sum() > max(CLEAR * apart.std() * len(apart) ** 0.5, LEAST_GAIN))


def _differ_in_returning(mode: Fit) -> bool:
    """By the plain standard errors, for the same reason."""
    table = mode.summary()
    rows = table[(table["parameter"] == "phase_beta") & table["term"].isin(["1:familiarity", "2:familiarity"])]
    return bool(np.ptp(rows["estimate"]) > _LEAST_Z * np.hypot.reduce(rows["sd"].to_numpy()))
