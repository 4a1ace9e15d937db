"""Claims that hold only with some probability, and how they are judged.

A study simulates one data set from its seed, and says which claims held in it. Data sets are independent, so the number
in which a claim holds is binomial. A claim is rejected if that number is too low to be chance at its stated rate.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom

FALSE_ALARM = 0.01  # for a whole run, if every claim holds at its rate
USUALLY = 0.9  # the rate asked of any claim that has no nominal level
NARROWER = 2 / 3
STUDIES = {}


@dataclass(frozen=True)
class Trial:
    """One claim in one data set. ``held_if_narrower`` is for an interval that is a third narrower."""

    claim: str
    rate: float
    held: bool
    held_if_narrower: bool


def study(n_data_sets, **cases):
    """Register a generator of lists of trials. Each of the ``cases`` is a study too, with those further arguments."""

    def register(function):
        for case, arguments in (cases or {"": ()}).items():
            STUDIES[f"{function.__name__}:{case}".rstrip(":")] = function, arguments, n_data_sets
        return function

    return register


def claim(text, held, rate=USUALLY):
    return [Trial(text, rate, bool(held), bool(held))]


def covered(rows, truth, kind="", label=""):
    """Each row's 95% interval holds its truth. ``kind`` is "robust_" for the robust intervals.

    Wide intervals always hold. So a plain sd also claims to be at most 1.5 times too large, in which case the error
    exceeds 0.674 / 1.5 of it in at least half of the data sets. Robust intervals are meant to be wide.
    """
    assert len(rows), "no rows to judge"
    trials = []
    for number, (row, true) in enumerate(zip(rows.to_dict("records"), np.resize(truth, len(rows)), strict=True), 1):
        name = " ".join(str(row[key]) for key in ("parameter", "state", "term") if key in row)
        name, error = f"{label} {name} (row {number})".strip(), true - row["estimate"]
        below, above = (row[kind + end] - row["estimate"] for end in ("lower", "upper"))
        held = [bool(share * below <= error <= share * above) for share in (1, NARROWER)]
        trials.append(Trial(f"{name}: the {kind.replace('_', ' ')}interval holds", 0.95, *held))
        if not kind:
            trials += claim(f"{name}: the sd is not far too large", abs(error) > 0.674 / 1.5 * row["sd"], 0.5)
    return trials


def judge(data_sets, false_alarm):
    """A row for each claim of one study, from each data set's trials. The claims share the ``false_alarm`` equally."""
    for trials in data_sets:
        repeated = [text for text, count in Counter(trial.claim for trial in trials).items() if count > 1]
        assert not repeated, f"Trials of one data set are not independent: {repeated}"
    trials = pd.DataFrame([trial for each in data_sets for trial in each])
    table = trials.groupby(["claim", "rate"], sort=False).agg(
        n=("held", "size"), held=("held", "sum"), held_if_narrower=("held_if_narrower", "sum")
    )
    table = table.reset_index()
    table["needed"] = binom.ppf(false_alarm / len(table), table["n"], table["rate"]).astype(int)
    table["false_alarm"] = binom.cdf(table["needed"] - 1, table["n"], table["rate"])
    return table
