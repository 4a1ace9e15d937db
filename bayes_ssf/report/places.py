"""The report's sections on when and where: phases, sites, and the habitats in which states begin."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.analysis.questions.beginnings import where_states_begin
from bayes_ssf.analysis.questions.shifts import FEWEST_DAYS, range_radius
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.record import counted
from bayes_ssf.report.figures import Section, picture_of
from bayes_ssf.report.plots.phases import draw_phases
from bayes_ssf.report.text.wording import listed, number, with_interval

_MOST_ANIMALS, _MOST_SITES, _MOST_NAMED = 48, 10, 12


def of_places(checks: Assessment) -> list[Section]:
    found = [] if checks.periods is None else [_phases(checks, checks.periods)]
    found += [_beginnings(table)] if len(table := where_states_begin(checks.fit)) else _no_beginnings(checks.fit)
    return found + ([_sites(checks.stays)] if checks.stays is not None and checks.stays["site"].notna().any() else [])


def about_phases(fit: Fit) -> list[str]:
    """A sentence for each."""
    table, found = fit.summary(), []
    for phase in range(1, fit.model.n_phases + 1):
        stay = table[(table["parameter"] == "phase_dwell_days") & (table["term"] == str(phase))].iloc[0]
        added: dict[bool, list[str]] = {}
        for _, row in table[
            (table["parameter"] == "phase_beta") & table["term"].str.startswith(f"{phase}:")
        ].iterrows():
            column = fit.model.structure.encoder.columns[fit.model.terms.index(row["term"].partition(":")[2])]
            added.setdefault(column.term.by_state, []).append(f"{with_interval(row)} for {column.name}")
        sentence = f"Phase {phase} lasts {with_interval(stay, ' days')} on average."
        sentence += f" Its coefficient is {listed(added[False])}." if False in added else ""
        found.append(sentence + (f" To phase 1's coefficients it adds {listed(added[True])}." if True in added else ""))
    return found


def _date(row: Any, name: str) -> str:
    bounds = row[f"{name}_lower"], row[f"{name}_upper"]
    interval = "by positions" if pd.isna(bounds[0]) else f"{bounds[0]:%d %b} to {bounds[1]:%d %b}"
    return f"{row[f'{name}_time']:%Y-%m-%d} ({interval})"


def _phases(checks: Assessment, periods: pd.DataFrame) -> Section:
    fit, shifts, steps = checks.fit, checks.shifts, checks.fit.model.choices.steps
    paragraphs = [" ".join(["Phases are numbered by how far the animals travel in them.", *about_phases(fit)])]
    if shifts is None or not has_positions(steps):
        return Section("Phases", paragraphs)
    moved = list(shifts["animal"].unique())
    names = listed(moved) if 0 < len(moved) <= _MOST_NAMED else "see the table"
    who = f"Of {counted(len(steps.animals), 'animal')}, {len(moved)} shifted range: {names}."
    paragraphs.append(
        f"{who if moved else 'No animal shifted its range.'} A range is where an animal kept within "
        f"{number(range_radius(steps) / 1000, 2)} km of one point for {FEWEST_DAYS} days or more, or for three at "
        "an end of its track. A move is dated, with 95% intervals, by the periods of a later phase that it overlaps. "
        "Where none does closely, positions give its last day in the old range, or its first in the new."
    )
    table = shifts[["animal", "kind", "distance_km"]].assign(
        **{name: [_date(row, name) for row in shifts.to_dict("records")] for name in ("left", "arrived")}
    )
    plots = [partial(draw_phases, fit, animal, periods, shifts) for animal in steps.animals[:_MOST_ANIMALS]]
    caption = "Each animal's distance from its start, by phase."
    caption += f" The first {_MOST_ANIMALS} are shown." * (len(steps.animals) > _MOST_ANIMALS)
    return Section("Phases", paragraphs, table, picture_of(caption, plots, 2.2, 1 if len(plots) < 4 else 2))


def _no_beginnings(fit: Fit) -> list[Section]:
    model = fit.model
    names = [name for name in model.choices.landscape.rasters if name in model.structure.encoder.variables]
    if model.n_states == 1 or not names or set(names) & set(model.structure.switching.encoder.variables):
        return []
    text = (
        "Switching does not depend on habitat in this model, so it cannot say where a state begins, such as where an "
        f"animal chooses to rest. To ask that, fit again with {names[0]} in `transition_formula=`."
    )
    return [Section("Where each state begins", [text])]


def _beginnings(table: pd.DataFrame) -> Section:
    def place(row: Any, name: str) -> str:
        value = row[name] if isinstance(row[name], str) else number(float(row[name]))
        return f"in {value}" if value[:1].isalpha() else f"where {row['variable']} is {value}"

    rows = table.to_dict("records")
    sentences = [
        f"State {row['state']} begins {with_interval(row, ' times', digits=2)} as often {place(row, 'value')} as "
        f"{place(row, 'against')}."
        for row in rows
        if row["robust_lower"] > 1 or row["robust_upper"] < 1
    ]
    lead = (
        "These are ratios of the chance of entering a state, for a step that starts in another state, with robust 95% "
        "intervals. They allow for the other terms of switching."
    )
    shown = pd.DataFrame(
        [(row["state"], place(row, "value"), place(row, "against"), with_interval(row, digits=2)) for row in rows],
        columns=["state", "begins", "against", "times_as_often"],
    )
    paragraphs = [" ".join(sentences) or "No state clearly begins more often in one habitat than in another.", lead]
    return Section("Where each state begins", paragraphs, shown.sort_values("state", kind="stable"))


def _sites(stays: pd.DataFrame) -> Section:
    at_sites = stays.dropna(subset="site")
    visits = at_sites.groupby(["site", "animal"])["visit"].max().groupby("site").sum()
    table = at_sites.groupby("site").agg(
        animals=("animal", lambda own: listed(list(own.unique()))),
        steps=("n_steps", "sum"),
        hours=("hours", "sum"),
        first=("start_time", "min"),
        last=("end_time", "max"),
    )
    table = table.assign(visits=visits, **{name: table[name].dt.strftime("%Y-%m-%d") for name in ("first", "last")})
    lead = (
        f"The stays in state {at_sites['state'].iloc[0]} that kept to one place fall at {counted(len(table), 'site')} "
        f"of radius {number(stays.attrs['radius'], 2)} m, of which {(visits > 1).sum():,} had more than one visit. "
        "These held the most time. The map and stays.csv have them all."
    )
    table = table if at_sites["hours"].notna().any() else table.drop(columns=["hours", "first", "last"])
    return Section("Sites", [lead], table.head(_MOST_SITES).reset_index())
