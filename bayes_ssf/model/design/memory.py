"""Choosing the scale and half-life of ``familiarity`` for a formula, by profile on a small grid."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from bayes_ssf.data.choices.choices import Choices, usable_lengths
from bayes_ssf.data.choices.placing import moves_among, with_measured
from bayes_ssf.data.choices.selecting import select
from bayes_ssf.data.covariates.memory.familiarity import NAME, Familiarity, why_no_memory
from bayes_ssf.data.covariates.moves import previous_lengths
from bayes_ssf.data.room import chunks
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import Steps, is_regular, resolution_of
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import learn_encoder
from bayes_ssf.formula.terms import Formula, Term
from bayes_ssf.kernels.choices.choice import choice_terms, empty_design, pack
from bayes_ssf.model.design.lookups import choice_lookup, names_where
from bayes_ssf.model.emissions.emission import Terms
from bayes_ssf.model.newton import newton
from bayes_ssf.record import Record
from bayes_ssf.threads import thread_map

_DAY = 86_400.0
USUAL_HALF_LIFE, _HALF_LIVES = 14 * _DAY, (3.5 * _DAY, 14 * _DAY, 56 * _DAY)
_SMALLEST_SCALE, _SCALE_RATIO = 10.0, 2.5  # two fixes of one spot are about so many metres apart
_MOST_STEPS, _MOST_ITERATIONS = 1500, 30


@dataclass(frozen=True, eq=False)
class ScreeningLogit:
    """A quick conditional logit on a sample of the steps, in which a new column, such as a memory, can be tried.

    Its lengths and turns are flexible, and differ after a short step, lest a misfit of those pass for returning.
    """

    choices: Choices
    x: np.ndarray
    offset: np.ndarray
    after_short: np.ndarray

    @classmethod
    def of(cls, choices: Choices, rows: np.ndarray, terms: Iterable[Term], zone: str) -> "ScreeningLogit":
        choices = select(choices, rows)
        assert choices.length is not None and choices.turn is not None
        lookup, usable = choice_lookup(choices, zone), np.isfinite(choices.offset) & np.isfinite(choices.offset[:, :1])
        habitat = np.empty((0, *usable.shape))
        if text := " + ".join(term.name for term in terms):
            observed = choice_lookup(choices, zone, observed=True)
            with contextlib.suppress(InputError):  # too few steps to vary; the model says what else is wrong
                encoder = learn_encoder(text, observed, [(lookup, usable)], Record(silent=True), in_sets=True)
                habitat, usable = encoder.encode(lookup, usable)
        length = choices.length / np.float32(usable_lengths(choices.steps).mean())
        logs, cosine, previous = np.log(length), np.cos(choices.turn), previous_lengths(choices.steps)
        after_short = (previous < np.nanmedian(previous))[:, None]
        movement = [-length, logs, cosine, np.sqrt(length), logs**2, 2 * cosine**2, cosine * logs]
        x = np.array([*movement, *(each * after_short for each in movement[:3]), *habitat]) * usable
        return cls(choices, x, np.where(usable & usable[:, :1], choices.offset, -np.inf), after_short)

    def design(self, *columns: np.ndarray) -> np.ndarray:
        x = np.concatenate([self.x, np.array(columns) * np.isfinite(self.offset)])
        design = empty_design(len(self.choices), self.choices.n_controls, len(x))
        pack(design, 0, x, self.offset)
        return design

    def familiarity(self, kind: Familiarity) -> np.ndarray:
        def of_chunk(rows: slice) -> np.ndarray:
            return kind.along(self.choices.steps, rows, moves_among(self.choices, rows))

        return np.concatenate(thread_map(of_chunk, chunks(len(self.offset), self.offset.shape[1], 50_000)))

    def start(self, n_states: int, n_more: int) -> np.ndarray:
        """Exponential lengths."""
        return np.tile(np.eye(len(self.x) + n_more)[0], (n_states, 1))


def climb_logit(design: np.ndarray, beta: np.ndarray, weights: np.ndarray, free: slice) -> tuple[np.ndarray, Terms]:
    """Newton's method in the ``free`` terms of ``beta[state, term]``, with ``weights[step, state]``."""
    group = np.zeros(len(weights), np.int32)

    def at(point: np.ndarray) -> tuple[float, Terms]:
        terms = choice_terms(design, point[None].astype(np.float32), group, weights, 2)
        return float(np.nan_to_num((weights * terms[0]).sum(), nan=-np.inf)), terms

    def next_step(point: np.ndarray, terms: Terms) -> tuple[np.ndarray, float]:
        gradient, step = np.einsum("kpt,tk->kp", terms[1][:, free, : len(group)], weights), np.zeros(point.shape)
        step[:, free] = solve_steadily(terms[2][:, free, free], gradient)
        promise = (step[:, free] * gradient).sum() / 2
        return step, promise if promise >= 0.05 else 0.0

    return newton(at, next_step, beta, max_steps=_MOST_ITERATIONS, max_halvings=12)


def solve_steadily(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """For each state. Terms may repeat each other, or never vary."""
    ridge = 1e-5 * np.einsum("kpp->kp", information) + 1e-9
    return np.asarray(
        np.linalg.solve(information + ridge[:, None] * np.eye(ridge.shape[1]), gradient[..., None])[..., 0]
    )


def trial_rows(choices: Choices, lag: float, usable: np.ndarray) -> np.ndarray:
    """Evenly spread, among the steps that have something to remember."""
    table = choices.steps.table
    first = table["animal"].map({name: fixes[0, 0] for name, fixes in choices.steps.past.fixes.items()}).to_numpy(float)
    rows = np.flatnonzero(usable & is_regular(choices.steps) & (seconds_of(table["start_time"]) - first >= lag))
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _MOST_STEPS)).astype(int))]


def smallest_scale(steps: Steps) -> float:
    return max(_SMALLEST_SCALE, resolution_of(steps))


def coarse_scale(steps: Steps) -> float:
    """The scale that best predicts one step is far finer than a range."""
    return float(f"{2 * usable_lengths(steps).mean():.2g}")


def habitat_terms(formula: Formula, choices: Choices) -> list[Term]:
    others = set(names_where(choices, lambda kind: not kind.is_memory))
    return [term for term in formula.terms if term.variables <= others and not term.variables <= {"step", "turn"}]


def with_memory(choices: Choices, formulas: Sequence[Formula], zone: str, record: Record) -> Choices:
    """With a settled ``familiarity``, if one of the formulas uses it. The first is that of the steps."""
    used = {name for formula in formulas for name in formula.variables} & {NAME, f"{NAME}_start"}
    kind = choices.added.get(NAME, Familiarity())
    if not used - set(choices.names) or not isinstance(kind, Familiarity):
        if isinstance(choices.added.get(NAME), Familiarity) and used:
            record.note(_described(cast(Familiarity, kind)))
        return choices
    why = "a ready table has no track: fit the fixes themselves" if choices.is_ready_table else None
    if why := why or why_no_memory(choices.steps, kind.lag):
        raise InputError(f"{NAME} needs to know where the animal has been, and {why}.")
    if any(term.by_phase and NAME in term.variables for term in formulas[0].terms):
        if not kind.scale:
            record.note(f"In phase(), {NAME} is to measure the range, so its scale is twice the mean step.")
        elif kind.scale < coarse_scale(choices.steps) / 4:
            record.warn(
                "memory_too_fine",
                f"At a scale of {kind.scale:g} m, {NAME} tells of single spots and not of a range, so phases may miss "
                "a migration.",
                retry={"memory_scale": coarse_scale(choices.steps)},
            )
        kind = Familiarity(kind.scale or coarse_scale(choices.steps), kind.half_life or USUAL_HALF_LIFE, kind.lag)
    elif not (kind.scale and kind.half_life):
        kind = _profiled(kind, choices, habitat_terms(formulas[0], choices), zone, record)
    record.note(_described(kind))
    return replace(choices, added=choices.added | {NAME: kind})


def _described(kind: Familiarity) -> str:
    chosen = " and ".join(name.replace("_", "-") for name in kind.chosen)
    return (
        f"{NAME} has {kind}."
        + f" The data chose its {chosen}: see `Memory(scale=)` and `Memory(half_life=)`." * bool(chosen)
    )


def _profiled(given: Familiarity, choices: Choices, terms: list[Term], zone: str, record: Record) -> Familiarity:
    """The best scale at the usual half-life, and then the best half-life."""
    rows = trial_rows(choices, given.lag, np.isfinite(choices.offset[:, 0]))
    if not len(rows):
        raise InputError(
            f"No step of one interval has a past to choose {NAME} by. Give `Memory(scale=)` and `Memory(half_life=)`."
        )
    trial, weights = (
        ScreeningLogit.of(
            with_measured(choices, Term(tuple(f for t in terms for f in t.factors)).variables, Record(silent=True)),
            rows,
            terms,
            zone,
        ),
        np.ones((len(rows), 1)),
    )
    beta = trial.start(1, 2)

    @cache
    def loglik(scale: float, half_life: float) -> float:
        nonlocal beta
        values = trial.familiarity(Familiarity(scale, half_life, given.lag))
        beta, found = climb_logit(trial.design(values, values * trial.after_short), beta, weights, slice(None))
        return float(found[0].sum())

    usual = usable_lengths(choices.steps).mean()
    # A finer scale would fall between the controls.
    least, most = max(smallest_scale(choices.steps), usual / choices.n_controls**0.5), 3 * usual
    grid = least * _SCALE_RATIO ** np.arange(max(math.log(most / least, _SCALE_RATIO), 0) + 0.5)
    scales = [given.scale] if given.scale else [float(f"{each:.2g}") for each in grid[::-1]]
    scale = max(scales, key=lambda each: loglik(each, given.half_life or USUAL_HALF_LIFE))
    half_life = given.half_life or max(_HALF_LIVES, key=lambda each: loglik(scale, each))
    chosen = tuple(name for name in ("scale", "half_life") if getattr(given, name) is None)
    edges = [
        f"{name} is the {'least' if value == min(tried) else 'greatest'} that was tried"
        for name, value, tried in (("scale", scale, scales), ("half-life", half_life, _HALF_LIVES))
        if name.replace("-", "_") in chosen and value in (min(tried), max(tried))
    ]
    if edges:
        record.warn(
            "memory_at_edge",
            f"The {' and the '.join(edges)} for {NAME}, so the best may lie beyond. It serves to allow for returning, "
            "but is no measure of the animal's memory.",
        )
    return Familiarity(scale, half_life, given.lag, chosen)
