"""Groups and ranges, in sentences."""

import ast
import math

import pandas as pd

from bayes_ssf.inference.cautions.groups import unlike_states
from bayes_ssf.inference.cautions.of_estimates import label
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.design.ranges import free_decays
from bayes_ssf.model.parameters.layout import MEAN, SHAPE
from bayes_ssf.report.text.wording import listed, with_interval

_VAGUE = 10  # a ratio of a range's limits


def main_rows(groups: pd.DataFrame) -> pd.DataFrame:
    """Those worth showing: not the ones that only restate the lengths or the switching."""
    restates = groups["term"].isin(["log(step)", "I(-step)"]) & (groups["parameter"] == MEAN).any()
    return groups[~restates & ~groups["parameter"].isin(["transition", SHAPE])].dropna(subset="estimate")


def about_groups(fit: Fit, groups: pd.DataFrame | None) -> list[str]:
    if groups is None:
        return []
    rows = main_rows(groups[~groups["group"].isin(groups.attrs["groups"])])
    if unlike := [f"state {state}" for state in unlike_states(fit)]:
        # The shares and stays of the other states depend on where that one's bounds lie, too.
        rows = rows[~rows["state"].isin(unlike_states(fit)) & rows["parameter"].isin(["beta", MEAN])]
    left_out = (
        [f"The groups are not compared in {listed(unlike)}, or in their time budgets, since the states differ."]
        if unlike
        else []
    )
    if rows.empty:
        return left_out
    clear = rows[(rows["robust_lower"] > 0) | (rows["robust_upper"] < 0)]
    names = list(
        dict.fromkeys(
            label(row).replace("_", " ") if row["parameter"] != "beta" else label(row) for _, row in clear.iterrows()
        )
    )
    shown = names[:5] + [f"{len(names) - 5} more"] * (len(names) > 5)
    found = f"clearly differ in {listed(shown)}" if names else "differ clearly in nothing"
    return [
        f"The groups of {groups.attrs['by']} {found}. Of {len(rows)} differences, 1 in 20 may seem clear by chance.",
        *left_out,
    ]


def unit_of(fit: Fit, distance: str) -> str:
    """Only a distance that we measured, and that the formula leaves as it is, is known to be in metres."""
    kind = fit.model.covariates.get(distance)
    return kind.unit if kind and kind.unit else f"units of {distance}"


def about_ranges(fit: Fit) -> list[str]:
    table, found = fit.summary(), []
    for factor, node in free_decays(fit.model.structure.encoder.formula).items():
        row = table[(table["parameter"] == "range") & (table["term"] == ast.unparse(node))].iloc[0]
        effects = table[(table["parameter"] == "beta") & (table["term"] == factor)]
        is_clear = ((effects["robust_lower"] > 0) | (effects["robust_upper"] < 0)).any()
        if is_clear and row["robust_upper"] < _VAGUE * row["robust_lower"]:
            whose = f", in the first group of {fit.model.structure.by}" * bool(fit.model.structure.by)
            reach = with_interval(row, f" {unit_of(fit, row['term'])}", lambda value: math.log(20) * value, 2)
            found.append(f"The effect of {row['term']} has fallen to a twentieth at {reach}{whose}.")
        else:
            found.append(f"The data cannot tell how far the effect of {row['term']} reaches.")
    return found
