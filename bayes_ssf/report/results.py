"""A fit's folder of results."""

import os
from pathlib import Path

from bayes_ssf.analysis.decoding import decode
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.fits import Fit
from bayes_ssf.io.atomic import staged
from bayes_ssf.io.saving import write_fit
from bayes_ssf.io.tables import describe_fit, states_table, write_csv, write_json

RESULT_FILES = ("summary.csv", "states.csv", "fit.json", "fit.nc", "report.html")


def write_results(fit: Fit, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
    """Write summary.csv, states.csv, fit.json and fit.nc. None replaces an earlier file until all are complete."""
    with staged(Path(folder)) as stage:
        write_csv(fit.summary(), stage / "summary.csv")
        write_csv(states_table(decode(fit)), stage / "states.csv")
        mle = estimate(fit.model, "em", fit.seed)
        write_json(describe_fit(fit, mle, fit.model.record.warnings + fit.warnings), stage / "fit.json")
        write_fit(fit, stage / "fit.nc")
        return [Path(folder) / file.name for file in sorted(stage.iterdir())]
