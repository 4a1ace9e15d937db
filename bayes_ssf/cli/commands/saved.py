"""The commands that start from a saved fit."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say, show
from bayes_ssf.errors import InputError
from bayes_ssf.settings.options import refuse
from bayes_ssf.settings.reading import Reading

OutFile = Annotated[Path, o.option(None, "FILE", "The CSV file to write.")]


def home_of(folder: Path) -> Path:
    """The folder, also if its fit.nc was named."""
    return folder if folder.is_dir() else folder.parent


def _write_csv(table: Any, out: Path, inputs: list[Path]) -> None:
    from bayes_ssf.record import counted
    from bayes_ssf.store.atomic import staged_file
    from bayes_ssf.store.tables import write_csv

    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{out} is one of the inputs. Choose another --out.")
    with staged_file(out) as temporary:
        write_csv(table, temporary)
    say(f"Wrote {counted(len(table), 'row')} to {out}.")


def report(folder: o.Folder) -> None:
    """Write report.html for a saved fit."""
    from bayes_ssf.report.commands import Origin
    from bayes_ssf.report.later_results import read_later
    from bayes_ssf.report.page import write_page

    fit = ssf.load(folder)
    home = home_of(folder)
    write_page(fit, home / "report.html", Origin.of(home), read_later(fit, home))
    say(f"Wrote {home / 'report.html'}.")


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Folders of fits to the same choice sets.")],
    folds: Annotated[int | None, o.option(None, "N", "Also cross-validate on this many blocks of time.")] = None,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Compare saved fits by leave-one-out, or by AIC and BIC."""
    from bayes_ssf.cli.cluster import executor_for

    if folds is None:
        refuse("without --folds", scheduler=scheduler)
    fits = {str(folder): ssf.load(folder) for folder in folders}
    formulas = ["formula", "transition_formula"]
    show("Best first:", ssf.compare(fits).drop(columns=formulas), index=True)
    if folds is not None:
        with executor_for(scheduler) as executor:
            table = ssf.cross_validate(fits, n_folds=folds, seed=seed, executor=executor)
        show(f"On {folds} held-out blocks of time:", table.drop(columns=formulas), index=True)


def decode(folder: o.Folder, files: o.Files, out: OutFile, reading: Reading) -> None:
    """Decode the states of a new track with a saved fit."""
    from bayes_ssf.preparing.inputs import read_data
    from bayes_ssf.store.tables import states_table

    fit = ssf.load(folder)
    zone = fit.model.choices.steps.timezone
    if zone != "UTC" and reading.place_and_time.timezone is None and reading.lengths.heading is None:
        reading = replace(reading, place_and_time=replace(reading.place_and_time, timezone=zone))
        say(f"Times that state no zone are taken to be {zone}, as the fit's were (see --timezone).")
    states = ssf.decode(fit, read_data(files, reading))
    say(*states.attrs["notes"].splitlines())
    _write_csv(states_table(states), out, [*files, folder, home_of(folder) / "fit.nc"])


def simulate(
    folder: o.Folder,
    out: OutFile,
    steps: Annotated[int | None, o.option(None, "N", "For each animal. By default as many as in the fit.")] = None,
    seed: o.Seed = 1,
) -> None:
    """Simulate a track from a saved fit, on its landscape."""
    from bayes_ssf.inference.search.optima import resolve_seed

    track = ssf.simulate_from_fit(ssf.load(folder), steps, seed=resolve_seed(seed))
    table = track.fixes.drop(columns="run").dropna(axis=1, how="all")
    _write_csv(
        table.join(track.extras.drop(columns=table.columns, errors="ignore")), out, [folder, home_of(folder) / "fit.nc"]
    )
    say(f"To read it back, pass --crs '{track.crs or 'metres'}'.")
