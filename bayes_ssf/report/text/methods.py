"""A methods paragraph that is true of one fit, and what to try next."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_ssf import __version__
from bayes_ssf.data.covariates.pace import NAME as PACE
from bayes_ssf.data.covariates.pace import Pace
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.data.tracks.rounding import SHORT_IN_CELLS
from bayes_ssf.data.tracks.steps import Steps, has_positions, resolution_of
from bayes_ssf.formula.encoding import Column, Encoder
from bayes_ssf.formula.terms import Term
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.summary.close_optima import WORTH_SPANNING
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.ranges import free_decays
from bayes_ssf.model.emissions.held import SURE
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.model.parameters.slowness import SHORTEST_DAYS
from bayes_ssf.record import counted
from bayes_ssf.report.text.fitting import how_fitted
from bayes_ssf.report.text.labels import term_label
from bayes_ssf.report.text.verdicts import OF_MISFIT, Verdicts
from bayes_ssf.report.text.wording import listed

_GAPS = {
    "restart": "After each gap the chain of states restarted from its stationary distribution.",
    "bridge": "The chain of states was carried through gaps, and steps that spanned a gap were not used.",
    "use": (
        "The chain of states was carried through gaps. A step that spanned up to six intervals was attributed to the "
        "fastest state visited, with terms that let its movement, and switching within it, differ."
    ),
}
_SHAPES = {
    "ns": "a natural spline",
    "bs": "a B-spline",
    "poly": "a polynomial",
    "s": "a smooth",
    "decay": "a decaying effect",
}
_LOSSES = {
    "fixes_not_in_a_step": "that were part of no step of the chosen interval",
    "fixes_duplicate_time": "with a repeated time",
    "fixes_without_time": "with no time",
    "fixes_without_position": "with no position",
    "fixes_outside_dates": "outside the study's dates",
    "fixes_outside_deployment": "outside a deployment",
    "fixes_of_unlisted_collar": "from collars that were not deployed",
    "fixes_mortality": "after a mortality signal",
    "fixes_before_mortality": "just before a mortality signal",
    "fixes_between_trips": "between trips",
    "fixes_argos_invalid": "of an invalid Argos class",
    "fixes_at_zero": "at zero longitude and latitude",
    "fixes_before_deployment": "before a deployment",
    "fixes_distant": "far from all the others",
    "fixes_failed": "that the collar marked as failed",
    "fixes_far_off_track": "far off the track",
    "fixes_marked_outlier": "marked as outliers",
    "fixes_other_sensor": "from another sensor",
    "fixes_too_fast": "that implied too high a speed",
    "fixes_without_animal": "with no animal",
    "fixes_still": "from a collar that lay still",
    "steps_zero_length": "of zero length",
    "steps_off_raster": "that ended where a map had no data",
    "steps_without_layer": "at times for which a map had no layer",
    "steps_missing_value": "that lacked a covariate",
}
# The cautions, the advice, and any command to run on the fit's folder.
_NEXT: list[tuple[set[str], str, tuple[str, dict[str, str]] | None]] = [
    ({"few_controls"}, "Fit again with more controls.", None),
    (
        {"short_steps"},
        "Correct for GPS error before reading much into the slowest state.",
        ("correct", {"gps_error": "METRES"}),
    ),
    ({"prior_conflict", "prior_leaning"}, "Refit under other priors, and report whether the conclusions hold.", None),
    (
        OF_MISFIT - {"wanders_off"},
        "Try better lengths, turns and switching, and see whether the habitat conclusions change.",
        ("suggest", {}),
    ),
    (
        {"wanders_off"},
        "Real tracks stay closer to home than the model's do. Before making maps, add familiarity or, if that is in, "
        "dist_NAME for a target at the centre of the range.",
        None,
    ),
]


def methods_paragraph(fit: Fit) -> str:
    model, steps = fit.model, fit.model.choices.steps
    scheme, n_controls = model.emission.controls
    every = f" of {format_duration(steps.interval)}" if steps.interval else ""
    sentences = [
        f"We fitted a step selection function with {counted(model.n_states, 'state')} (Nicosia et al. 2017) to "
        f"{len(steps):,} steps{every} by {counted(len(steps.animals), 'animal')}, using bayes_ssf {__version__}.",
        *_about_losses(model),
        *_about_terms(model),
    ]
    if model.n_states > 1:
        constant = not model.structure.switching.encoder.columns
        sentences.append(
            "Switching probabilities were constant."
            if constant
            else f"The logits of switching depended on {listed(_in_words(model.structure.switching.encoder))}."
        )
        sentences += (
            [_GAPS[model.structure.gaps]] if steps.n_segments > len(steps.animals) or steps.gaps == "use" else []
        )
    if model.n_phases > 1:
        sentences.append(
            f"A second Markov chain of {model.n_phases} phases lay above that of the states, and ran on through gaps."
            + f" A penalty kept each phase's mean duration at about {SHORTEST_DAYS:g} days or more."
            * bool(model.slowness)
        )
    if n_controls:
        how = {"lattice": "placed on a lattice over length and turn", "imported": "prepared beforehand"}.get(
            scheme, f"drawn at random ({scheme} lengths)"
        )
        sentences.append(f"Each step was compared with up to {counted(n_controls, 'control')}, {how}.")
    if memory := memory_of(model):
        chosen = " and ".join(memory.chosen).replace("_", "-")
        sentences.append(
            f"Familiarity was the log of a kernel density of an animal's own earlier fixes, with {memory}."
            + f" We chose its {chosen} by profile likelihood, and the intervals do not allow for that." * bool(chosen)
        )
    if isinstance(pace := model.choices.added.get(PACE), Pace) and PACE in model.structure.variables:
        sentences.append(f"Pace was {pace}, scaled to a geometric mean of 1.")
    if held := model.structure.held:
        share = (held.probabilities(steps) >= SURE).any(axis=1).mean()
        sentences.append(
            f"We first fitted movement alone, and the {share:.0%} of steps that it put in a state with a probability "
            f"of {SURE} or more were held in that state."
        )
    if fit.analysis:
        sentences.append(
            "The terms other than habitat were chosen by cross-validation on blocks of time, and the number of states, "
            "unless it was fixed, as the most that were distinct. Neither choice used the habitat terms."
            + " The scale and half-life of familiarity were chosen by profile likelihood."
            * bool(memory)
        )
    for stream in model.structure.streams:
        zeros = " with a mass at zero" * stream.has_zeros
        sentences.append(f"{stream.column} had a {stream.family} distribution{zeros} in each state.")
    if known := model.structure.known:
        sentences.append(
            f"The states of {counted((known.states_of(steps) >= 0).sum(), 'step')} were known, from {known.column}."
        )
    if model.structure.by:
        sentences.append(f"Every coefficient differed by {model.structure.by}, within one model.")
    for factor in free_decays(model.structure.encoder.formula):
        sentences.append(
            f"The range of {factor} was found by profile likelihood, and fitted to first order round that."
        )
    if resolution_of(steps):
        sentences.append(_about_rounding(steps))
    sentences.append(how_fitted(fit).method)
    if model.layout.smooths:
        how = "was a parameter" if fit.uncertainty.n_draws else "maximised Laplace's marginal likelihood"
        sentences.append(f"Smooths were splines with a penalty on their second derivative, whose weight {how}.")
    if model.priors.are_own:
        sentences.append("The priors were our own, written in PyMC.")
    elif fit.priors is not None:
        chosen = f", except on {', '.join(fit.priors.chosen)}" if fit.priors.chosen else ""
        sentences.append(f"Priors were the package's weak defaults{chosen}.")
    sentences.append(f"We report 95% intervals that are robust to dependence within {model.blocks.description}.")
    if any(rival.chance >= WORTH_SPANNING for rival in fit.uncertainty.close_optima):
        sentences.append("A second solution fitted nearly as well, so we widened those intervals to span both.")
    return " ".join(sentences)


def _about_losses(model: Model) -> list[str]:
    dropped, found = model.record.dropped | {"steps_missing_transition_value": 0}, []  # those still give evidence
    for one, several, verb in (("fix", "fixes", "We left out"), ("step", "steps", "We took no evidence from")):
        counts = {name: n for name, n in dropped.items() if name.startswith(f"{several}_") and n}
        reasons = [
            f"{n:,} {_LOSSES.get(name, 'marked as ' + name.partition('_')[2].replace('_', ' '))}"
            for name, n in counts.items()
        ]
        if total := sum(counts.values()):
            found.append(f"{verb} {total:,} {one if total == 1 else several}: {listed(reasons)}.")
    return found


def _in_words(encoder: Encoder, columns: Sequence[Column] | None = None) -> list[str]:
    """Each term once, whatever its number of columns."""
    found = []
    for term in dict.fromkeys(column.term for column in (encoder.columns if columns is None else columns)):
        parts = []
        for factor in term.factors:
            variables = listed([term_label(name) for name in sorted(Term((factor,)).variables)] or [factor])
            if factor in encoder.levels:
                base = encoder.reference(factor)
                reference = "" if base is None else f", with {base} as the reference"
                parts.append(f"{variables} ({len(encoder.levels[factor])} classes{reference})")
            elif shape := _SHAPES.get(factor.partition("(")[0]):
                parts.append(f"{shape} of {variables}")
            else:
                label = re.sub(r", (standardised|centred)$", r" (\1)", term_label(factor))
                parts.append(re.sub(r"^(co)?sine of the [\d.]+-hour cycle$", "harmonics of the time of day", label))
        where = (
            f" in state {listed(list(map(str, term.states)))}" if term.states else " in all states alike" * term.shared
        )
        found.append(" \u00d7 ".join(parts) + where + " by phase" * term.by_phase)
    return list(dict.fromkeys(found))


def _about_terms(model: Model) -> list[str]:
    structure, encoder = model.structure, model.structure.encoder
    kinds = list(zip(encoder.columns, structure.movement.kind, strict=True))
    moving = _in_words(
        encoder, [column for column, kind in kinds if kind != "habitat" and not is_for_long_steps(column.term)]
    )
    habitat = _in_words(
        encoder, [column for column, kind in kinds if kind == "habitat" and not is_for_long_steps(column.term)]
    )
    families = ["gamma step lengths"] * bool(structure.movement.shape) + ["von Mises turns"] * bool(
        structure.movement.kappa
    )
    found = []
    if moving:
        which = f", which gave {listed(families)}" if families else ""
        unit = f" Lengths were in units of {model.choices.steps.step_unit:g} m." * (model.choices.steps.step_unit != 1)
        found.append(f"Movement had terms for {listed(moving)}{which}.{unit}")
    found += [f"Selection had terms for {listed(habitat)}."] if habitat else []
    found += [f"The offset was {listed(list(encoder.formula.offsets))}."] if encoder.formula.offsets else []
    varying = [term_label(term.name) for term in encoder.formula.random if term.factors]
    varying += ["switching"] * bool(structure.switching.encoder.formula.random)
    return found + ([f"Random effects let {listed(varying)} vary among the animals."] if varying else [])


def _about_rounding(steps: Steps) -> str:
    resolution = f"{resolution_of(steps):.2g} m"
    table = steps.table
    if not has_positions(steps):
        return f"Steps of zero length were given random lengths under about {resolution}, and random headings."
    as_read = np.hypot(table["x_end"] - table["x_start"], table["y_end"] - table["y_start"])
    moved = ~np.isclose(as_read, table["length"], rtol=1e-9, atol=0)
    which = f"{counted(moved.sum(), 'step')} ({moved.mean():.0%})"
    if not (as_read[moved] > 0).any():
        return f"The {which} of zero length were given random lengths under about {resolution}, and random headings."
    return (
        f"Coordinates were rounded to about {resolution}. For the {which} shorter than {SHORT_IN_CELLS} times that, "
        "each fix was moved to a random place within its cell, once, before lengths and turns were measured."
    )


def next_steps(found: Verdicts) -> list[tuple[str, tuple[str, dict[str, str]] | None]]:
    codes = {caution.code for caution in found.minor}
    first = [("Settle the serious cautions first.", None)] if found.serious else []
    return [*first, *((advice, command) for about, advice, command in _NEXT if about & codes)]
