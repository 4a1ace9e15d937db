"""What to say of a state whose steps are not much longer than the error of a fix."""

import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.data.tracks.steps import USUAL_ERROR, resolution_of
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.summary.table import KEYS
from bayes_ssf.report.text.wording import number, with_interval

_FEW_TIMES = 6


def short_states(fit: Fit) -> dict[int, float]:
    """Each such state's mean step, as recorded."""
    if not (fit.summary()["parameter"] == "mean_step").any():
        return {}
    limit = _FEW_TIMES * max(USUAL_ERROR, resolution_of(fit.model.choices.steps) / 2)
    means = fit.mean_steps_taken
    return {state: float(mean) for state, mean in enumerate(means, 1) if mean < limit}


def about_short_steps(fit: Fit) -> list[Caution]:
    return [
        Caution(
            "short_steps",
            f"State {state}'s steps average {number(mean)} m, within a few times a usual GPS error of "
            f"{USUAL_ERROR:g} m. Error lengthens such steps, makes them seem to turn back, and weakens selection. If "
            "you know your collar's error, use the command correct, or correct_gps_error in Python.",
        )
        for state, mean in short_states(fit).items()
    ]


def side_by_side(fit: Fit, corrected: pd.DataFrame) -> pd.DataFrame:
    """The two summaries as text, with their robust intervals."""

    def cells(table: pd.DataFrame, blank: str) -> list[str]:
        return [blank if pd.isna(row["estimate"]) else with_interval(row) for _, row in table.iterrows()]

    summary = fit.summary()
    return summary[KEYS].assign(as_recorded=cells(summary, ""), corrected=cells(corrected, "cannot be recovered"))
