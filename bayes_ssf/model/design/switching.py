"""The transition formula: what switching depends on."""

from dataclasses import dataclass, field

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.of_the_track import MOVEMENT
from bayes_ssf.errors import InputError
from bayes_ssf.formula.centring import Slope, centre_interactions, with_smooths_scaled
from bayes_ssf.formula.encoding import Encoder, learn_encoder, require_variables
from bayes_ssf.formula.terms import parse_formula
from bayes_ssf.model.design.column_check import require_independent
from bayes_ssf.model.design.lookups import names_where, start_lookup, start_names
from bayes_ssf.model.design.ranges import free_decays
from bayes_ssf.record import Record

INTERCEPT, WITHIN_STEPS = "Intercept", "within_long_steps"


@dataclass(frozen=True, eq=False)
class Switching:
    """The transition formula as learned: its encoder, and the mean and sd of each of its columns.

    For an interaction, see ``centring``. ``within_steps`` adds a last term, which is 0 except inside a step that spans
    a gap: see ``long_steps``.
    """

    encoder: Encoder
    mean: list[float]
    sd: list[float]
    slopes: list[Slope] = field(default_factory=list)
    within_steps: bool = False

    @property
    def terms(self) -> list[str]:
        return self.encoder.names

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *self.encoder.names, *[WITHIN_STEPS] * self.within_steps]

    @property
    def scales(self) -> list[float]:
        """For each name after the intercept, a usual change in its column."""
        return [*self.sd, *[1.0] * self.within_steps]

    def covariates(self, x: np.ndarray, known: np.ndarray, within: np.ndarray | bool = False) -> np.ndarray:
        """``[step, 1 + column]``: a one, then each column less its mean; at the mean where not ``known``."""
        centred = (x[..., 0].T - np.array(self.mean)) * known
        return np.column_stack(
            [np.ones(len(known)), centred, *[np.broadcast_to(within, len(known))] * self.within_steps]
        )


def learn_switching(text: str, choices: Choices, zone: str, record: Record) -> Switching:
    formula = parse_formula(text)
    if of_step := sorted(formula.variables & {*MOVEMENT, *names_where(choices, lambda kind: kind.describes == "step")}):
        raise InputError(f"{of_step[0]} describes the step itself, so it cannot explain the switch that precedes it.")
    require_variables(formula, start_names(choices))
    if formula.cluster or any(term.shared or term.states for term in formula.terms):
        raise InputError("shared(), stateN() and cluster() belong in the main formula, not the transition formula.")
    for factor in free_decays(formula):
        raise InputError(f"In the transition formula, {factor} needs its range, as in decay(dist_road, 300).")
    if formula.offsets:
        raise InputError("offset() belongs in the main formula, not the transition formula.")
    if not formula.intercept:
        raise InputError(
            "Every switch has an intercept, so the transition formula cannot have 0 + or - 1. Leave it out."
        )
    if any(term.factors for term in formula.random):
        raise InputError("In the transition formula only the intercepts can vary by animal: (1 | animal).")
    lookup = start_lookup(choices, zone)
    everywhere = np.ones((len(choices), 1), bool)
    encoder = learn_encoder(text, lookup, [(lookup, everywhere)], record)
    x, known = encoder.encode(lookup, everywhere)
    values = x[:, known[:, 0], 0]
    free = np.flatnonzero(~encoder.is_penalised)
    for name, column in zip(np.array(encoder.names)[free], values[free], strict=True):
        if not len(column) or np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(f"{name} is the same at every step, so it cannot explain switching.")
    centred = values - values.mean(axis=1, keepdims=True)
    require_independent(centred[free] @ centred[free].T, [encoder.names[p] for p in free])
    centring = centre_interactions(encoder.columns, covariance := centred @ centred.T / values.shape[1])
    scales = with_smooths_scaled(centring.sd, encoder, covariance)
    return Switching(encoder, values.mean(axis=1).tolist(), scales.tolist(), centring.slopes)
