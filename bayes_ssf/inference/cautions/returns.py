"""Whether the animal returns to where it has been, in a fit that does not allow for that."""

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.data.choices.choices import usable_lengths
from bayes_ssf.data.covariates.memory.familiarity import NAME, Familiarity
from bayes_ssf.inference.advice import for_returning
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.blocks import equal_runs
from bayes_ssf.model.design.memory import (
    USUAL_HALF_LIFE,
    ScreeningLogit,
    climb_logit,
    habitat_terms,
    smallest_scale,
    solve_steadily,
    trial_rows,
)
from bayes_ssf.model.model import memory_of

_CLEAR, _LEAST_GAIN = 3.0, 0.003  # in robust standard errors, and in log-likelihood a step
_FEWEST_STEPS, _N_BLOCKS = 100, 40


def returning(fit: Fit) -> tuple[float, float] | None:
    """A score test of ``familiarity`` at one scale, in the fit's states: its z, and about what it gains a step."""
    model, steps = fit.model, fit.model.choices.steps
    kind = (
        Familiarity(max(usable_lengths(steps).mean() / 4, smallest_scale(steps)), USUAL_HALF_LIFE)
        if steps.past.fixes
        else None
    )
    if kind is None or model.choices.is_ready_table or memory_of(model) or NAME in model.choices.steps.extras:
        return None
    if len(rows := trial_rows(model.choices, kind.lag, model.emission.evidence)) < _FEWEST_STEPS:
        return None
    terms = habitat_terms(model.typed[0], model.choices)
    trial = ScreeningLogit.of(model.choices, rows, terms, model.structure.timezone)
    weights = np.ascontiguousarray(fit.objective.smoothed(fit.centre())[rows])
    design = trial.design(trial.familiarity(kind))
    _, (_, score, information) = climb_logit(design, trial.start(model.n_states, 1), weights, slice(-1))
    # What the other terms could do as well is taken out.
    alike = solve_steadily(information[:, :-1, :-1], information[:, :-1, -1])
    own = score[:, -1, : len(rows)] - np.einsum("kp,kpt->kt", alike, score[:, :-1, : len(rows)])
    by_step = (own * weights.T).sum(axis=0)
    curvature = float((information[:, -1, -1] - (alike * information[:, :-1, -1]).sum(axis=1)).sum())
    by_block = equal_runs(np.ones(len(rows), bool), _N_BLOCKS).sd_of_total(by_step[:, None])[0]
    sd = max(by_block, by_step.std() * len(rows) ** 0.5, 1e-9)
    return float(by_step.sum() / sd), float(by_step.sum() ** 2 / (2 * max(curvature, 1e-9) * len(rows)))


def about_returns(fit: Fit) -> list[Caution]:
    z, gain = returning(fit) or (0, 0)
    if not (z > _CLEAR and gain > _LEAST_GAIN):
        return []
    model = fit.model
    who = (
        "The animals return to places where they have"
        if len(model.choices.steps.animals) > 1
        else "The animal returns to places where it has"
    )
    harm = (
        "Habitat gets the credit for that, and simulated"
        if "habitat" in model.structure.movement.kind
        else "So simulated"
    )
    keep = ", in a way that keeps the states as behaviours" * (model.n_states > 1)
    text = f"{who} been (z = {z:.0f}), and this model does not. {harm} animals wander off. Add {NAME}{keep}."
    return [Caution("returns", text, True, for_returning(model))]
