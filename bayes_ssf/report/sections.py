"""The report's sections that only some fits have."""

from functools import partial

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.analysis.checks.without_memory import WithoutMemory
from bayes_ssf.analysis.questions.crossings import count_crossings
from bayes_ssf.analysis.space.corridors import about_corridors, connections_table
from bayes_ssf.analysis.space.forecast import LEVELS, about_forecast
from bayes_ssf.inference.cautions.labels import held_out_labels
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.design.groups import groups_in
from bayes_ssf.model.model import memory_of
from bayes_ssf.record import counted
from bayes_ssf.report.figures import Section, picture_of
from bayes_ssf.report.later_results import Later
from bayes_ssf.report.places import of_places
from bayes_ssf.report.plots.forecasts import plot_forecast
from bayes_ssf.report.plots.questions import plot_corridor, plot_groups
from bayes_ssf.report.plots.streams import plot_stream
from bayes_ssf.report.plots.validation import plot_validation
from bayes_ssf.report.smooths import of_smooths
from bayes_ssf.report.text.questions import main_rows
from bayes_ssf.report.text.wording import listed, number, with_interval
from bayes_ssf.spelling import spelled

_MOST_MAPS = 6


def sections(checks: Assessment, later: Later) -> list[Section]:
    found = of_smooths(checks.fit) + of_places(checks) + _of_analysis(checks.fit.analysis)
    found += [] if checks.groups is None else [_groups(checks.fit, checks.groups)]
    found += [_streams(checks.fit)] if checks.fit.model.structure.streams else []
    found += [] if (labels := held_out_labels(checks.fit)) is None else [_known(labels)]
    found += [_crossings(counts)] if len(counts := count_crossings(checks.fit)) else []
    found += [_memory(checks.fit, checks.without_memory)] if checks.without_memory else []
    found += [_forecast(checks.fit, later["forecast"])] if "forecast" in later else []
    found += [_validation(later["validation"])] if "validation" in later else []
    return found + ([_corridor(checks.fit, later["corridor"])] if "corridor" in later else [])


def _of_analysis(tables: dict[str, pd.DataFrame]) -> list[Section]:
    if not tables:
        return []
    decisions = tables["decisions"]
    decisions = decisions.assign(**{name: decisions[name].map(spelled) for name in ("change", "reason")})
    lead = (
        "Each change was tried on top of those that were taken before it. Its gain is in log-likelihood a step, on "
        "blocks of time that were held out, and the share kept is that of the steps that stayed in their state. The "
        "habitat terms were never chosen among. The intervals on this page do not allow for the choice of model."
    )
    found = [Section("How the model was chosen", [lead], decisions.loc[:, (decisions != "").any()])]
    lead = (
        "These models have movement alone. One more state nearly always predicts better, so the gain over one state "
        "fewer cannot decide. States count as distinct if each has steps at least twice as long as the last (or, for "
        "two states, clearly different turns), holds a tenth of the steps, and persists or follows the clock, and if "
        "fits of the two halves of the data put 80% of the steps in the same state. Steps are in metres."
    )
    found.append(Section("The number of states", [lead], tables["states_tried"].astype({"states": str})))
    if len(rows := tables["habitat_by_model"]):
        rows = rows[rows["outcome"] != "refused"]
        cells = rows.assign(cell=[with_interval(row) for _, row in rows.iterrows()], state=rows["state"].astype(str))
        table = cells.pivot_table("cell", ["term", "state"], "model", "first", sort=False).sort_index().reset_index()
        lead = (
            "The habitat coefficients with robust 95% intervals: under the plain model, after each change that was "
            "taken, and in the final fit. Where the states differ, so does what a row means."
        )
        found.append(Section("Habitat under each model", [lead], table.fillna("")))
    return found


def _groups(fit: Fit, groups: pd.DataFrame) -> Section:
    rows, steps, by = main_rows(groups), fit.model.choices.steps, groups.attrs["by"]
    names = rows["term"].where(rows["parameter"] == "beta", rows["parameter"])
    cells = rows.assign(quantity=names, cell=[with_interval(row) for _, row in rows.iterrows()])
    table = cells.pivot_table("cell", ["state", "quantity"], "group", "first", sort=False).sort_index(
        level=0, sort_remaining=False
    )
    members = steps.table["animal"].groupby(groups_in(steps, by).codes.ravel()).agg(["nunique", "size"])
    sizes = [
        f"{name} has {counted(n, 'step')} by {counted(k, 'animal')}"
        for name, (k, n) in zip(groups.attrs["groups"], members.to_numpy(), strict=True)
    ]
    lead = (
        f"One model gives every group of {by} its own coefficients: "
        f"{listed(sizes)}. The robust 95% intervals compare {fit.model.blocks.description}. A mean step is in metres, "
        "if all habitat were alike."
    )
    plots = [partial(plot_groups, groups, name) for name in names.unique()]
    return Section(
        "Groups",
        [lead],
        table.rename(columns=lambda name: f"{by} {name}" if name in table.index.names else name).reset_index(),
        picture_of("Each group in each state, with robust 95% intervals.", plots, 2.5, 3),
    )


def _streams(fit: Fit) -> Section:
    streams = fit.model.structure.streams
    lead = (
        f"{listed([f'{each.column} ({each.family})' for each in streams])}: each has its own distribution in each "
        "state, and is "
        "taken to be independent of the step once the state is known. If a line misses its bars, try another family."
    )
    plots = [partial(plot_stream, fit, each.column) for each in streams]
    return Section(
        "Streams",
        [lead],
        None,
        picture_of("The values in each state (bars), and the fitted shares (lines).", plots, 3, min(len(plots), 2)),
    )


def _known(labels: pd.DataFrame) -> Section:
    lead = (
        "The labels were cut into runs, and each run predicted by a fit without it. The table has the share of each "
        "state's labels that were found again, and the area under the ROC curve, which is 0.5 by chance and 1 at best."
    )
    return Section("Known behaviour", [lead], labels)


def _crossings(counts: pd.DataFrame) -> Section:
    lead = (
        "The steps that crossed, beside the number expected from the same starting points: by the fit, and if the line "
        "had no effect. A step is taken to be straight, so a crossing there and back between two fixes is not seen."
    )
    return Section("Crossings", [lead], counts)


def _corridor(fit: Fit, result: xr.Dataset) -> Section:
    about = result.attrs
    arrived = f"came within {number(about['within'])} m of" if about["within"] else "reached"
    lead = (
        f"Of {about['n_walkers']:,} walkers released at {about['from']}, the share that {arrived} "
        f"{about['to']} in {about['days']:g} days, with its 95% interval. That shows "
        "what the fit leaves uncertain if its model is exact. The error is the simulation's own, and no interval is "
        "narrower than it allows. The walkers move as the tracked animals did, and do not know where they are going."
    )
    plots = [partial(plot_corridor, result, str(name), fit=fit) for name in result["scenario"].to_numpy()]
    pictures = picture_of(
        "Where those that arrived spent their time on the way. Any lines are those of the observed landscape.",
        plots,
        3.8 if len(plots) > 1 else 5,
        min(len(plots), 2),
    )
    return Section(
        "Corridor", [lead, *about_corridors(result)], connections_table(result).drop(columns=["from", "to"]), pictures
    )


def _memory(fit: Fit, other: WithoutMemory) -> Section:
    pooled = " Both fits here pool the animals." * fit.model.structure.has_random_terms
    paragraphs = [
        f"Familiarity has {memory_of(fit.model)}, and gains {other.gain:.2g} in log-likelihood a step.{pooled} It "
        "shows returning, not why: good places that no map shows look just like remembered ones."
    ]
    if not other.same_states:
        now, before = (listed([f"{number(mean)} m" for mean in means]) for means in other.mean_steps)
        paragraphs.append(
            f"The term changes what the states are. Their steps average {now} with it, and {before} without, and only "
            f"{other.share_alike:.0%} of steps keep their state. So the two fits' habitat coefficients cannot "
            "be compared."
        )
    if not other.same_states or other.habitat.empty:
        return Section("Returning", paragraphs)
    paragraphs.append(
        "With familiarity, a coefficient compares places that an animal knows equally well. Without it, a coefficient "
        "describes where an animal goes, and includes the pull of home towards whatever habitat lies there. Use the "
        "first to ask what it seeks at each step, and to simulate. A preference that chose the home itself shows more "
        "in the second."
    )
    rows = other.habitat
    without = rows[["estimate_without", "robust_lower_without", "robust_upper_without"]].set_axis(
        ["estimate", "robust_lower", "robust_upper"], axis=1
    )
    cells = {
        name: [with_interval(row) for _, row in each.iterrows()]
        for name, each in (("with_familiarity", rows), ("without_it", without))
    }
    return Section("Habitat, with and without returning", paragraphs, rows[["state", "term"]].assign(**cells))


def _forecast(fit: Fit, result: xr.Dataset) -> Section:
    table = pd.DataFrame({"animal": result["animal"], "from": result["start_time"].dt.strftime("%Y-%m-%d")})
    for name, scenario in (("area_km2", ""), ("altered_area_km2", "altered ")):
        for level in LEVELS if name in result else ():
            table[f"{scenario}{level:.0%} area (km²)"] = result[name].sel(level=level).to_numpy()
    table["score over a kernel density"] = (result["score"] - result["baseline"]).to_numpy()
    days = f"{result.attrs['days']:g} days"
    lead = (
        f"Where fixes are expected over the {days} after each track ends. The score tests the same forecast on the "
        f"track's own last {days}, in log density a fix. Above 0, it beat a kernel density of the earlier fixes."
    )
    variables = [name for name in ("use", "change") if name in result]
    plots = [
        partial(plot_forecast, result, str(animal), name, fit=fit)
        for animal in table["animal"][:_MOST_MAPS]
        for name in variables
    ]
    caption = "The forecast" + ", and its change on the altered landscape" * (len(variables) > 1) + "."
    caption += f" The first {_MOST_MAPS} animals are shown." * (len(table) > _MOST_MAPS)
    return Section(
        "Forecast",
        [lead, *about_forecast(result)],
        table,
        picture_of(caption, plots, 3.8 if len(plots) > 1 else 5, min(len(plots), 2)),
    )


def _validation(table: pd.DataFrame) -> Section:
    lead = (
        "Each check is made on blocks of time, or whole animals, that the fit did not see. A rank should beat the "
        "range of a random control's, and a calibration's worst bin should lie in its envelope. A gain over movement "
        "alone should be clearly above 0, and a forecast's over a kernel density not clearly below it."
    )
    checks = [
        partial(plot_validation, table, check) for check in ("rank", "gain", "forecast") if check in set(table["check"])
    ]
    bins = [
        partial(
            plot_validation,
            table,
            "calibration",
            held_out=row["held_out"],
            variable=row["variable"],
            state=row["state"],
        )
        for row in table[table["check"] == "calibration"].to_dict("records")
    ]
    pictures = picture_of("Skill on held-out data.", checks, 2.5, 3)
    pictures += picture_of("The habitat at held-out steps, against the envelope that the model predicts.", bins, 2.5, 3)
    shown = table.assign(passed=table["passed"].map({True: "yes", False: "NO"}))
    return Section("Validation", [lead, *(f"Not made: {why}" for why in table.attrs["not_made"])], shown, pictures)
