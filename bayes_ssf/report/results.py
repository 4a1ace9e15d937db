"""A fit's folder of results."""

import json
import os
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.caution import gravest_first
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.progress import stage
from bayes_ssf.record import warn
from bayes_ssf.report.commands import Origin
from bayes_ssf.report.page import render
from bayes_ssf.report.text.verdicts import verdicts
from bayes_ssf.spelling import spelled
from bayes_ssf.store.atomic import staged
from bayes_ssf.store.geotiff import write_geotiff
from bayes_ssf.store.saving import read_tree, write_fit, write_tree
from bayes_ssf.store.tables import describe_fit, states_table, write_csv, write_json

RESULT_FILES = (
    "summary.csv",
    "states.csv",
    "fit.json",
    "fit.nc",
    "report.html",
    "use.nc",
    "use.tif",
    "corrected.csv",
    "corrected.json",
    "suggestions.csv",
)


def write_results(fit: Fit, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
    """Check a fit, and write what the command does: summary.csv, states.csv, fit.json, fit.nc and report.html.

    No file replaces an earlier one until all are complete. An earlier fit's report, maps and correction go with it.

    Examples
    --------
    >>> write_results(post, "out")
    """
    require_fit(fit)
    return write_folder(fit, Path(folder), report, None, progress=False)


def write_folder(fit: Fit, folder: Path, report: bool, command: list[str] | None, progress: bool) -> list[Path]:
    """The ``command`` that made the fit is recorded in fit.json."""
    checks, origin = Assessment(fit), Origin(command, folder)
    with staged(folder, RESULT_FILES if (folder / "fit.nc").exists() else ()) as draft:
        write_csv(fit.summary(), draft / "summary.csv")
        with stage("Decoding the states", progress):
            write_csv(states_table(checks.states), draft / "states.csv")
        with stage("Checking the fit", progress):
            about = describe_fit(fit, checks.mle, [caution.text for caution in checks.cautions])
            errors = checks.control_error
        with stage("Saving the fit", progress):
            write_fit(fit, draft / "fit.nc")
        if report:
            with stage("Making the report", progress):
                (draft / "report.html").write_text(render(checks, origin), encoding="utf-8")
        about["control_error_in_se"] = None if errors is None else errors["error_in_se"].abs().max()
        about["cautions"] = [
            {
                "code": each.code,
                "weight": each.weight,
                "text": spelled(each.text),
                "try": origin.retry(each.retry) or None,
            }
            for each in (verdicts(checks).cautions if report else gravest_first(checks.cautions))
        ]
        write_json(about | {"command": command}, draft / "fit.json")
        written = [folder / name for name in RESULT_FILES if (draft / name).exists()]
    for caution in [*checks.of_the_fit, *checks.of_the_priors]:
        if caution not in fit.cautions:
            warn(caution.text)
    return written


def write_maps(fit: Fit, use: xr.Dataset, folder: Path) -> None:
    """Add use.nc and use.tif to a fit's folder, and put them in its report."""
    with staged(folder) as draft:
        write_tree(xr.DataTree(use), draft / "use.nc")
        write_geotiff(use, draft / "use.tif")
        page = render(Assessment(fit), Origin.of(folder), use, read_correction(fit, folder))
        (draft / "report.html").write_text(page, encoding="utf-8")


def read_maps(fit: Fit, folder: Path) -> xr.Dataset | None:
    if not (folder / "use.nc").exists():
        return None
    use = read_tree(folder / "use.nc").to_dataset()
    if use.attrs.get("fit") != fit.identity:
        raise InputError(f"{folder / 'use.nc'} is not a map of this fit. Remove it, or run `bayes-ssf map` again.")
    return use


def write_correction(fit: Fit, corrected: pd.DataFrame, folder: Path) -> None:
    """Add corrected.csv to a fit's folder. corrected.json says what it was made from, for the report."""
    with staged(folder) as draft:
        write_csv(corrected, draft / "corrected.csv")
        about = corrected.attrs | {"rows": corrected.loc[:, "estimate":].to_dict("list")}
        write_json(about, draft / "corrected.json")


def read_correction(fit: Fit, folder: Path) -> pd.DataFrame | None:
    path = folder / "corrected.json"
    if not path.exists():
        return None
    try:
        about = json.loads(path.read_text(encoding="utf-8"))
        corrected = pd.DataFrame(about.pop("rows"), dtype=float)
    except (ValueError, KeyError, TypeError, AttributeError):
        about = {}
    if about.get("fit") != fit.identity:
        raise InputError(f"{path} is not a correction of this fit. Remove it, or run `bayes-ssf correct` again.")
    corrected.attrs = about
    return corrected
