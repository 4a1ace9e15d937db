"""The page's tables: their cells as text, and each as a CSV file with its numbers in full."""

import base64
import io
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.text.labels import row_label, term_label
from bayes_ssf.report.text.questions import unit_of
from bayes_ssf.report.text.short_steps import short_states
from bayes_ssf.report.text.wording import number, with_interval
from bayes_ssf.store.tables import write_csv

_FORMATS = {
    "r_hat": "{:.3f}",
    "loglik": "{:.2f}",
    "log_posterior": "{:.2f}",
    "mass": "{:.1%}",
    "share_kept": "{:.0%}",
    "halves_agree": "{:.0%}",
    "difference_in_se": "{:+.2f}",
}
_HEADINGS = {"ess_bulk": "ESS", "r_hat": "R-hat", "robust_lower": "robust 2.5%", "robust_upper": "robust 97.5%",
             "sd": "plain sd", "lower": "plain 2.5%", "upper": "plain 97.5%", "mle": "MLE", "map": "MAP",
             "mle_sd": "MLE's se", "n_starts": "starts", "loglik": "log-likelihood",
             "converged": "search reached a peak"}  # fmt: skip
_NOT_ON_A_PHONE = ("robust_sd", "lower", "upper", "ess_bulk", "r_hat", "map", "mle_sd", "posterior_sd")


def as_table(frame: pd.DataFrame | None) -> dict[str, Any] | None:
    """The file keeps the names that the summary uses."""
    if frame is None or frame.empty:
        return None
    write_csv(frame, text := io.StringIO())
    if {"parameter", "term"} <= set(frame):
        labels = list(map(row_label, frame["parameter"], frame["term"]))
        frame = pd.concat(
            [pd.Series(labels, frame.index, name="quantity"), frame.drop(columns=["parameter", "term"])], axis=1
        )
    elif "term" in frame:
        frame = frame.assign(term=frame["term"].map(term_label))

    def cell(name: str, value: Any) -> str:
        if pd.isna(value):
            return "all" if name == "state" else ""
        return (
            _FORMATS[name].format(value)
            if name in _FORMATS
            else number(value)
            if isinstance(value, float)
            else str(value)
        )

    return {
        "headings": [
            _HEADINGS.get(name, name.replace("_", " ") + " (m)" * name.startswith(("mean_step_", "step_taken_")))
            for name in frame
        ],
        "classes": [
            " ".join(["n"] * (column.dtype.kind == "f") + ["wide"] * (name in _NOT_ON_A_PHONE and "quantity" in frame))
            for name, column in frame.items()
        ],
        "rows": [[cell(name, value) for name, value in row.items()] for row in frame.to_dict("records")],
        "csv": base64.b64encode(text.getvalue().encode("utf-8-sig")).decode(),
    }


def marked(summary: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """A range gets its unit. A class that was never used loses its rows, whose numbers only the prior sets."""
    unused = never_used(fit)
    summary = summary[
        ~summary["term"].map(lambda term: any(term == name or term.endswith(f":{name}") for name in unused))
    ]
    is_range = summary["parameter"] == "range"
    summary.loc[is_range, "parameter"] = [f"range ({unit_of(fit, term)})" for term in summary["term"][is_range]]
    return summary


def _turning(mean_turn: dict[Any, Any], concentration: float) -> str:
    """At a concentration of 0.2, 56% of the turns are within a right angle of their mean, and at 1, 78% are."""
    if concentration < 0.2 or not mean_turn["robust_upper"] - mean_turn["robust_lower"] < 3:
        return "almost any way"
    way = "onward" if np.cos(mean_turn["estimate"]) > 0 else "back"
    return f"{'slightly' if concentration < 1 else 'mostly'} {way}"


def states_at_a_glance(fit: Fit) -> pd.DataFrame:
    """A row for each state. What it selects needs sentences."""
    summary, rows = fit.summary().dropna(subset="estimate"), []
    for state in range(1, fit.model.n_states + 1):
        own = {row["parameter"]: row for row in summary[summary["state"] == state].to_dict("records")}
        cells = {"state": f"State {state}"}
        if fit.model.choices.length is not None:
            cells["steps average"] = f"{number(fit.mean_steps_taken[state - 1])} m"
        if "mean_turn" in own and state in short_states(fit):
            cells["turns"] = "too short to tell"
        elif turn := own.get("mean_turn"):
            cells["turns"] = _turning(turn, own["turn_concentration"]["estimate"])
        if "occupancy" in own and fit.model.n_states > 1:
            cells["share of time"] = with_interval(own["occupancy"], "%", lambda value: 100 * value, 2)
        if unit := next((unit for unit in ("hours", "steps") if f"dwell_{unit}" in own), None):
            cells["mean stay"] = with_interval(own[f"dwell_{unit}"], f" {unit}", digits=2)
        rows.append(cells)
    return pd.DataFrame(rows)
