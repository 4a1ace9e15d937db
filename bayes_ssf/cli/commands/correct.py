"""``bayes-ssf correct``: a saved fit's estimates without GPS error."""

from pathlib import Path
from typing import Annotated

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.commands.saved import home_of
from bayes_ssf.cli.printing import say, show
from bayes_ssf.errors import InputError
from bayes_ssf.settings.options import numbers, refuse


def correct(
    folder: o.Folder,
    gps_error: Annotated[str | None, o.option(None, "M|COLUMN", "The sd of each coordinate, in metres.")] = None,
    dop: Annotated[str | None, o.option(None, "COLUMN", "Multiply the error by this column of DOP.")] = None,
    stationary: Annotated[
        Path | None, o.option(None, "FILE", "Measure the error from a collar left in one place.")
    ] = None,
    crs: Annotated[str | None, o.option(None, "CRS", "Of that file, if it is projected.", "--crs")] = None,
    seed: o.Seed = 1,
) -> None:
    """Correct a saved fit for GPS error, and write corrected.csv."""
    from bayes_ssf.report.results import add_result
    from bayes_ssf.report.text.short_steps import side_by_side
    from bayes_ssf.store.atomic import require_writable

    home = home_of(folder)
    sd: float | str
    if stationary is not None:
        refuse("with --stationary", gps_error=gps_error)
        sd = ssf.estimate_gps_error(ssf.read_track(stationary, crs), dop=dop)
        say(f"{stationary.name} gives an error of {sd:.3g} m in each coordinate{' at a DOP of 1' if dop else ''}.")
    elif gps_error is not None:
        refuse("without --stationary", crs=crs)
        metres = numbers(gps_error)
        sd = metres[0] if metres and len(metres) == 1 else gps_error
    else:
        raise InputError("Give the error with --gps-error, or a collar left in one place with --stationary.")
    fit = ssf.load(folder)
    require_writable(home)
    corrected = ssf.correct_gps_error(fit, sd, dop=dop, seed=seed)
    add_result(fit, home, "corrected", corrected, report=False)
    show("Estimates with robust 95% intervals:", side_by_side(fit, corrected))
    say(f"Wrote {home / 'corrected.csv'}. To put it in the report, run bayes-ssf report again.")
