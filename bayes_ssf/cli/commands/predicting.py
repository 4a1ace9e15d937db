"""The commands that simulate from a saved fit, or test it: each adds its result to the folder and the report."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.commands.saved import home_of
from bayes_ssf.cli.printing import say, show
from bayes_ssf.progress import stage
from bayes_ssf.settings.options import NONE, ByName, Option, numbers

if TYPE_CHECKING:
    from bayes_ssf.inference.fits.fit import Fit


@dataclass(frozen=True)
class Scenario:
    raster: Annotated[ByName, Option(None, "NAME=FILE", "Also find the change with this raster.")] = NONE
    target: Annotated[ByName, Option(None, "NAME=WHERE", "Or with this target, or with none.")] = NONE


@dataclass(frozen=True)
class Mapping:
    cell_size: Annotated[float | None, Option(None, "METRES", "By default about 80 cells across.")] = None
    extent: Annotated[str | None, Option(None, "LEFT,BOTTOM,RIGHT,TOP", "By default round the track.")] = None
    draws: Annotated[int, Option(None, "N", "Posterior draws. Default 40.")] = 40
    walkers: Annotated[int, Option(None, "N", "For each draw. Default 16.")] = 16
    steps: Annotated[int | None, Option(None, "N", "For each walker. Default 1000.")] = None
    by: Annotated[str | None, Option(None, "COLUMN", "Also map each group of a fit that was made with --by.")] = None
    date: Annotated[str | None, Option(None, "DATE", "Hold rasters that change as they are on this date.")] = None


def _opened(folder: Path, seed: int) -> "Fit":
    from bayes_ssf.inference.search.optima import resolve_seed
    from bayes_ssf.store.atomic import require_writable

    resolve_seed(seed)
    fit = ssf.load(folder)
    require_writable(home_of(folder))
    return fit


def _add(fit: "Fit", folder: Path, name: str, result: Any, no_report: bool) -> None:
    from bayes_ssf.report.results import add_result

    say(f"Wrote {', '.join(add_result(fit, home_of(folder), name, result, not no_report))} to {home_of(folder)}.")


def _alterations(fit: "Fit", scenario: Scenario) -> dict[str, Any]:
    from bayes_ssf.preparing.habitat import parse_targets

    return {
        "altered_rasters": dict(scenario.raster),
        "altered_targets": parse_targets(scenario.target, fit.model.choices.landscape.rasters),
    }


def map_use(
    folder: o.Folder, scenario: Scenario, mapping: Mapping, seed: o.Seed = 1, no_report: o.NoReport = False
) -> None:
    """Map each state's use of the landscape: use.tif, use.nc, and a section of the report."""
    fit = _opened(folder, seed)
    extent: Any = None if mapping.extent is None else numbers(mapping.extent) or ()
    n_steps: dict[str, Any] = {} if mapping.steps is None else {"n_steps": mapping.steps}
    use = ssf.utilisation(
        fit,
        cell_size=mapping.cell_size,
        extent=extent,
        date=mapping.date,
        by=mapping.by,
        n_draws=mapping.draws,
        n_walkers=mapping.walkers,
        seed=seed,
        **_alterations(fit, scenario),
        **n_steps,
    )
    _add(fit, folder, "use", use, no_report)


def forecast(
    folder: o.Folder,
    scenario: Scenario,
    days: Annotated[float, o.option(None, "N", "From the end of each track. Default 30.")] = 30,
    cell_size: Annotated[float | None, o.option(None, "METRES", "By default about 200 cells across.")] = None,
    walkers: Annotated[int | None, o.option(None, "N", "For each animal.")] = None,
    seed: o.Seed = 1,
    no_report: o.NoReport = False,
) -> None:
    """Map where each animal will be: forecast.tif, forecast.csv, and a section of the report."""
    from bayes_ssf.report.later_results import areas_table

    fit = _opened(folder, seed)
    with stage("Forecasting", True):
        result = ssf.forecast(
            fit, days, cell_size=cell_size, n_walkers=walkers, seed=seed, **_alterations(fit, scenario)
        )
    show(f"The least area that holds each share of the next {days:g} days' fixes:", areas_table(result))
    scores = result[["score", "baseline"]].reset_coords(drop=True).to_dataframe()
    show(
        "Its mean log density on the track's own last days, beside a kernel density's (higher is better):",
        scores,
        index=True,
    )
    _add(fit, folder, "forecast", result, no_report)


def corridors(
    folder: o.Folder,
    scenario: Scenario,
    source: Annotated[str, o.option(None, "WHERE", "X,Y, a vector file or RASTER:CLASS.", "--from")],
    destination: Annotated[str, o.option(None, "WHERE", "Written as --from is.", "--to")],
    days: Annotated[float, o.option(None, "N", "How long the walkers have. Default 30.")] = 30,
    within: Annotated[
        float | None,
        o.option(None, "METRES", "How near counts as there. Default the mean step for a point, or else 0."),
    ] = None,
    resident: Annotated[bool, o.switch(None, "--resident", "Walkers keep the tracked animals' memory.")] = False,
    walkers: Annotated[int, o.option(None, "N", "Default 1000.")] = 1000,
    seed: o.Seed = 1,
    no_report: o.NoReport = False,
) -> None:
    """Map the ways from one place to another: corridor.tif, connections.csv, and a section of the report."""
    from bayes_ssf.analysis.space.corridors import connections_table
    from bayes_ssf.preparing.habitat import parse_targets

    fit = _opened(folder, seed)
    places = parse_targets({"from": source, "to": destination}, fit.model.choices.landscape.rasters)
    with stage("Releasing walkers", True):
        result = ssf.corridors(
            fit,
            places["from"],
            places["to"],
            days,
            within=within,
            resident=resident,
            n_walkers=walkers,
            seed=seed,
            **_alterations(fit, scenario),
        )
    show(f"The probability of arriving within {days:g} days:", connections_table(result))
    _add(fit, folder, "corridor", result, no_report)


def validate(folder: o.Folder, seed: o.Seed = 1, no_report: o.NoReport = False) -> None:
    """Check a saved fit on blocks of time and animals that it did not see, and write validation.csv."""
    from bayes_ssf.analysis.validation.remedies import what_to_try

    fit = _opened(folder, seed)
    table = ssf.validate(fit, seed=seed)
    show("On held-out data:", table)
    say(*(f"Not made: {why}" for why in table.attrs["not_made"]), *what_to_try(fit, table))
    _add(fit, folder, "validation", table, no_report)
