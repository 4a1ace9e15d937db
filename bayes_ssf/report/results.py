"""A fit's folder of results."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.caution import gravest_first
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.preparing.repeating import settings_of
from bayes_ssf.progress import stage
from bayes_ssf.record import warn
from bayes_ssf.report.commands import Origin
from bayes_ssf.report.later_results import KEPT, read_later, write_files
from bayes_ssf.report.page import begun, render
from bayes_ssf.report.text.verdicts import verdicts
from bayes_ssf.settings.file import NAME as SETTINGS
from bayes_ssf.settings.file import as_toml
from bayes_ssf.spelling import spelled
from bayes_ssf.store.atomic import staged
from bayes_ssf.store.fitting_details import settings_of as sampler_settings
from bayes_ssf.store.geopackage import write_layers
from bayes_ssf.store.saving import write_fit
from bayes_ssf.store.tables import describe_fit, states_table, write_csv, write_json

RESULT_FILES = (
    *("summary.csv", "states.csv", "states.gpkg", "fit.json", "fit.nc", "report.html", "suggestions.csv", "groups.csv"),
    *("decisions.csv", "states_tried.csv", "habitat_by_model.csv", "stays.csv", "phases.csv", "range_shifts.csv"),
    *(file for kept in KEPT.values() for file in (kept.file, *kept.others)),
)


def write_results(fit: Fit, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
    """Check a fit, and write what the command does: the estimates, the states, the fit and its report.

    Those are summary.csv, states.csv, fit.json, fit.nc, settings.toml and report.html, and stays.csv and states.gpkg if
    the steps have positions. The fit's files are read again, to see that its settings repeat it.
    No file replaces an earlier one until all are complete. All that was made from an earlier fit goes with it.

    Examples
    --------
    >>> write_results(post, "out")
    """
    require_fit(fit)
    return write_folder(fit, Origin(Path(folder), *settings_of(fit, sampler_settings(fit))), report)


@contextmanager
def _optional(path: Path) -> Iterator[None]:
    """A file that is only a view of the results must not cost the others. A full disk still stops them all."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        if os.environ.get("BAYES_SSF_DEBUG"):
            raise
        path.unlink(missing_ok=True)
        warn(f"{path.name} could not be made ({type(error).__name__}: {error}). The other results are written.")


def write_folder(
    fit: Fit, origin: Origin, report: bool, command: list[str] | None = None, progress: bool = False
) -> list[Path]:
    """The ``command`` that made the fit is recorded in fit.json."""
    checks, folder = Assessment(fit), origin.folder
    assert folder is not None and origin.settings is not None
    with (
        staged(folder, RESULT_FILES if (folder / "fit.nc").exists() else ()) as draft,
        begun(checks) if report else nullcontext() as simulated,
    ):
        write_csv(fit.summary(), draft / "summary.csv")
        if origin.owns_settings:
            with _optional(draft / SETTINGS):
                (draft / SETTINGS).write_text(as_toml(origin.settings, folder, origin.remark), encoding="utf-8")
        else:
            warn(
                f"{folder / SETTINGS} was not written by a fit, so it is kept, and this fit's settings are not written."
            )
        for name, table in fit.analysis.items():
            write_csv(table.map(lambda cell: spelled(cell) if isinstance(cell, str) else cell), draft / f"{name}.csv")
        if checks.groups is not None:
            write_csv(checks.groups, draft / "groups.csv")
        with stage("Decoding the states", progress):
            write_csv(states := states_table(checks.states), draft / "states.csv")
            for name, found in {"stays": checks.stays, "phases": checks.periods, "range_shifts": checks.shifts}.items():
                if found is not None:
                    write_csv(found, draft / f"{name}.csv")
            if checks.stays is not None:
                with _optional(draft / "states.gpkg"):
                    write_layers(states, checks.stays, fit.model.choices.steps.crs, draft / "states.gpkg")
        with stage("Checking the fit", progress):
            about = describe_fit(fit, checks.mle, [caution.text for caution in checks.cautions])
            errors = checks.control_error
        with stage("Saving the fit", progress):
            write_fit(fit, draft / "fit.nc")
        if report:
            with stage("Making the report", progress), _optional(draft / "report.html"):
                (draft / "report.html").write_text(render(checks, origin, {}, simulated), encoding="utf-8")
        about["control_error_in_se"] = None if errors is None else errors["error_in_se"].abs().max()
        about["cautions"] = [
            {
                "code": each.code,
                "weight": each.weight,
                "text": spelled(each.text),
                "try": origin.retry(each) or None,
            }
            for each in (
                verdicts(checks).cautions if (draft / "report.html").exists() else gravest_first(checks.cautions)
            )
        ]
        write_json(about | {"command": command}, draft / "fit.json")
        written = [folder / name for name in (*RESULT_FILES, SETTINGS) if (draft / name).exists()]
    for caution in [*checks.of_the_fit, *checks.of_the_priors]:
        if caution not in fit.cautions:
            warn(caution.text)
    return written


def add_result(fit: Fit, folder: Path, name: str, result: Any, report: bool = True) -> list[str]:
    """Write one of the results that are ``KEPT`` to a fit's folder, and put it in the report. Returns the files."""
    with staged(folder) as draft:
        write_files(name, result, draft)
        if report:
            later = read_later(fit, folder, name) | {name: result}
            with _optional(page := draft / "report.html"):
                page.write_text(render(Assessment(fit), Origin.of(folder), later), encoding="utf-8")
            report = page.exists()
    return [*KEPT[name].others, KEPT[name].file, *["report.html"] * report]
