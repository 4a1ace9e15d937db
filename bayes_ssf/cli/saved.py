"""The commands that start from a saved fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say, show
from bayes_ssf.errors import InputError

OutFile = Annotated[Path, o.option(None, "FILE", "The CSV file to write.")]


def _home(folder: Path) -> Path:
    """The folder, also if its fit.nc was named."""
    return folder if folder.is_dir() else folder.parent


def _write_csv(table: Any, out: Path, inputs: list[Path]) -> None:
    from bayes_ssf.data.record import counted
    from bayes_ssf.io.atomic import staged_file
    from bayes_ssf.io.tables import write_csv

    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{out} is one of the inputs. Choose another --out.")
    with staged_file(out) as temporary:
        write_csv(table, temporary)
    say(f"Wrote {counted(len(table), 'row')} to {out}.")


def report(folder: o.Folder) -> None:
    """Write report.html for a saved fit."""
    from bayes_ssf.report.results import read_maps

    fit, home = ssf.load(folder), _home(folder)
    ssf.write_report(fit, home / "report.html", use=read_maps(fit, home))
    say(f"Wrote {home / 'report.html'}.")


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Folders of fits to the same choice sets.")],
    folds: Annotated[int | None, o.option(None, "N", "Also cross-validate on this many blocks of time.")] = None,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Compare saved fits by leave-one-out, or by AIC and BIC."""
    from bayes_ssf.inference.parallel import executor_for

    if folds is None:
        o.refuse({"scheduler": scheduler}, "scheduler", "without --folds")
    fits = {str(folder): ssf.load(folder) for folder in folders}
    formulas = ["formula", "transition_formula"]
    show("Best first:", ssf.compare(fits).drop(columns=formulas), index=True)
    if folds is not None:
        with executor_for(scheduler) as executor:
            table = ssf.cross_validate(fits, n_folds=folds, seed=seed, executor=executor)
        show(f"On {folds} held-out blocks of time:", table.drop(columns=formulas), index=True)


def decode(
    folder: o.Folder,
    files: o.Files,
    out: OutFile,
    start: o.Start = None,
    before: o.Before = None,
    max_speed: o.MaxSpeed = None,
    keep_distant: o.KeepDistant = False,
    crs: o.Crs = None,
    x: o.X = None,
    y: o.Y = None,
    time: o.Time = None,
    animal: o.Animal = None,
    timezone: o.Timezone = None,
    date_order: o.DateOrder = None,
    repeated_hour: o.RepeatedHour = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.SheetName = None,
    stratum: o.Stratum = None,
    case: o.Case = None,
    length: o.Length = None,
    length_unit: o.LengthUnit = None,
    turn: o.Turn = None,
    heading: o.Heading = None,
    offset: o.Offset = None,
    tentative_gamma: o.TentativeGamma = None,
    tentative_kappa: o.TentativeKappa = None,
) -> None:
    """Decode the states of a new track with a saved fit."""
    options = dict(locals())
    from bayes_ssf.cli.inputs import read_data
    from bayes_ssf.io.tables import states_table

    fit = ssf.load(folder)
    if timezone is None and heading is None and (zone := fit.model.choices.steps.timezone) != "UTC":
        options["timezone"] = zone
        say(f"Times that state no zone are taken to be {zone}, as the fit's were (see --timezone).")
    states = ssf.decode(fit, read_data(files, options))
    say(*states.attrs["notes"].splitlines())
    _write_csv(states_table(states), out, [*files, folder, _home(folder) / "fit.nc"])


def simulate(
    folder: o.Folder,
    out: OutFile,
    steps: Annotated[int | None, o.option(None, "N", "For each animal. By default as many as in the fit.")] = None,
    seed: o.Seed = 1,
) -> None:
    """Simulate a track from a saved fit, on its landscape."""
    from bayes_ssf.inference.search import resolve_seed

    track = ssf.simulate_from_fit(ssf.load(folder), steps, seed=resolve_seed(seed))
    table = track.fixes.drop(columns="run").dropna(axis=1, how="all")
    _write_csv(
        table.join(track.extras.drop(columns=table.columns, errors="ignore")), out, [folder, _home(folder) / "fit.nc"]
    )
    say(f"To read it back, pass --crs '{track.crs or 'metres'}'.")


def map_use(
    folder: o.Folder,
    raster: Annotated[list[str] | None, o.option(None, "NAME=FILE", "Also map the change with this raster.")] = None,
    cell_size: Annotated[float | None, o.option(None, "METRES", "By default about 80 cells across.")] = None,
    extent: Annotated[str | None, o.option(None, "LEFT,BOTTOM,RIGHT,TOP", "By default round the track.")] = None,
    draws: Annotated[int | None, o.option(None, "N", "Posterior draws. Default 40.")] = None,
    walkers: Annotated[int | None, o.option(None, "N", "For each draw. Default 16.")] = None,
    steps: Annotated[int | None, o.option(None, "N", "For each walker. Default 1000.")] = None,
    seed: o.Seed = 1,
) -> None:
    """Map each state's use of the landscape: use.tif, use.nc, and a section of the report."""
    from bayes_ssf.inference.search import resolve_seed
    from bayes_ssf.io.atomic import require_writable
    from bayes_ssf.report.results import write_maps

    fit, home = ssf.load(folder), _home(folder)
    require_writable(home)
    sizes = o.given({"n_draws": draws, "n_walkers": walkers, "n_steps": steps}, "n_draws n_walkers n_steps")
    box: Any = None if extent is None else o.numbers(extent) or ()
    rasters = o.named(raster, "raster", "NAME=FILE")
    write_maps(
        fit, ssf.utilisation(fit, rasters, cell_size=cell_size, extent=box, seed=resolve_seed(seed), **sizes), home
    )
    say(f"Wrote use.tif, use.nc and report.html to {home}.")
