"""What was found, in plain sentences."""

import math
import re

import pandas as pd

from bayes_ssf.analysis.switching import clear_effects
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.inference.fits.fit import Fit, about_intervals
from bayes_ssf.record import counted
from bayes_ssf.report.text.effects import describe_selection
from bayes_ssf.report.text.labels import term_label
from bayes_ssf.report.text.short_steps import short_states
from bayes_ssf.report.text.wording import listed, number, with_interval


def overview(fit: Fit) -> list[str]:
    steps = fit.model.choices.steps
    n_states = fit.model.n_states
    table = fit.summary()
    whose = f"{len(steps.animals)} animals" if len(steps.animals) > 1 else f"one animal ({steps.animals[0]})"
    every = f" ({format_duration(steps.interval)} each)" if steps.interval else ""
    found = [
        f"The data are {len(steps):,} steps{every} by {whose}, fitted with {counted(n_states, 'state')}.",
        "Brackets hold robust intervals.",
        about_intervals(fit),
    ]
    encoder = fit.model.structure.encoder
    for factor in encoder.levels:
        if (base := encoder.reference(factor)) is not None:
            unused = fit.model.unused_classes.get(factor)
            found.append(f"The classes of {factor} are compared with {base}.")
            found += [f"No step ended in {listed(unused)}, so those have no estimate."] if unused else []
    if fit.model.structure.switching.terms:
        labels = (
            re.sub(r"(co)?sine of the [\d.]+-hour cycle", "the time of day", term_label(each))
            for each in clear_effects(fit)
        )
        clear = list(dict.fromkeys(labels))
        found.append(
            f"Switching clearly depends on {listed(clear)}."
            if clear
            else "No covariate has a clear effect on switching."
        )
    if len(spreads := table[table["parameter"] == "animal_sd"]):
        terms = spreads["term"].str.replace(r"^transition:\d+$", "switching", regex=True)
        varying = listed(
            list(terms.str.replace(r"\[[^\]]*\]$", "", regex=True).unique())
        )  # classes go by their variable
        found.append(f"The animals may differ in {varying}; the figures here are the population's.")
    return found


def describe_state(fit: Fit, state: int) -> list[str]:
    table = fit.summary()
    table = table[table["state"].fillna(0) == state]
    rows = {row["parameter"]: row for _, row in table.dropna(subset="estimate").iterrows()}
    found, several = [], len(fit.model.choices.steps.animals) > 1
    if "mean_step" in rows:
        found.append(_about_lengths(fit, state, rows["mean_step"]))
    if {"mean_turn", "mean_cos_turn"} & set(rows) and state in short_states(fit):
        found.append("They are so short that GPS error may account for the turns, which are not read as behaviour.")
    elif "mean_turn" in rows:
        turn = rows["mean_turn"]
        way = f"keep {'their' if several else 'its'} heading" if math.cos(turn["estimate"]) > 0 else "turn back"
        found.append(
            f"{'The animals tend' if several else 'The animal tends'} to {way}."
            if turn["robust_upper"] - turn["robust_lower"] < 3
            else "Turns have no clear direction."
        )
    elif "mean_cos_turn" in rows:
        found.append(
            f"The cosine of a turn averages {with_interval(rows['mean_cos_turn'], digits=2)}: 1 is straight "
            "on, and -1 straight back."
        )
    if "occupancy" in rows and "dwell_steps" in rows:
        stay = (
            with_interval(rows["dwell_hours"], " hours")
            if "dwell_hours" in rows
            else with_interval(rows["dwell_steps"], " steps")
        )
        share = with_interval(rows["occupancy"], "%", lambda value: 100 * value, 2)
        spent = f"The animals spend {share} of their" if several else f"The animal spends {share} of its"
        found.append(f"{spent} time in this state, in stays of {stay}.")
    found += [
        f"In it, {row['term']} averages {with_interval(row)}."
        for _, row in table[table["parameter"] == "stream_mean"].iterrows()
    ]
    if by := fit.model.structure.by:
        return [*found, f"These are over all groups of {by}. What each selects is under Groups."]
    return found + describe_selection(fit, state, table[table["parameter"] == "beta"])


def _about_lengths(fit: Fit, state: int, row: pd.Series) -> str:
    """The summary's mean step leaves out selection, and so may be far from what the animal did."""
    structure = fit.model.structure
    is_plain = set(structure.movement.kind) <= {"length", "angle"} and not structure.encoder.formula.offsets
    if not structure.movement.shape or (is_plain and not structure.has_random_terms):
        return f"Steps average {with_interval(row, ' m')}."
    observed = fit.mean_steps_taken[state - 1]
    whose = "a typical animal's" if structure.has_random_terms else "they"
    where = "" if is_plain else "with no habitat to choose, "
    return f"Steps averaged {number(observed)} m; {where}{whose} would average {with_interval(row, ' m')}."
