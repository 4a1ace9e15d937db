"""Smooths in the report: a plot of each term, its table, and a sentence for each curve."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.questions.smooths import basis_of, smooth_curve, smooth_tests
from bayes_ssf.formula.smooths import CLASSES, THIN_PLATE
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.figures import Section, picture_of
from bayes_ssf.report.plots import style
from bayes_ssf.report.plots.estimates import along
from bayes_ssf.report.text.wording import number, with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL, _STRAIGHT = 0.05, 1.5


def _owner(state: str) -> str:
    return (
        "all states" if state == "all" else f"switch {state.replace('>', ' to ')}" if ">" in state else f"state {state}"
    )


@style.naming_states
def plot_smooth(fit: Fit, term: str, *, ax: "Axes | None" = None) -> "Axes":
    """The ``smooth_curve`` of each state or switch, with its robust 95% band.

    Examples
    --------
    >>> plot_smooth(post, "s(hour, by=forest)")
    """
    table, ax = smooth_curve(fit, term), style.axes(ax)
    basis = basis_of(fit, next(each for each in fit.objective.layout.smooths if each.term == table["term"][0]))
    ax.axhline(0, color="#bbbbbb", linewidth=0.8)
    curves = [
        (rows, {"color": style.GREY if state == "all" else style.colour(str(state)[-1]), "label": _owner(str(state))})
        for state, rows in table.groupby("state", sort=False)
    ]
    for _, look in curves:
        look["linestyle"] = "--" if look["label"].startswith("switch") and len(curves) > 2 else "-"
    along(ax, curves, "estimate")
    kind = fit.model.covariates.get(basis["of"])
    what = f"coefficient of {style.plain(basis['by'], 24)}" if basis.get("by") else style.plain(table["term"][0], 30)
    ax.set(xlabel=style.axis_label(basis["of"], kind.unit if kind else ""), ylabel=f"{what}\nwith robust 95% band")
    return ax


def _sentence(test: Any, curve: pd.DataFrame, basis: dict[str, Any]) -> str:
    name, state = basis["of"], test["state"]
    lead = f"For the {_owner(state)}" if ">" in state else f"In {_owner(state)}"
    chance = "p < 0.001" if test["p_value"] < 0.001 else f"p = {test['p_value']:.2g}"
    figures = f"({test['edf']:.1f} degrees of freedom, {chance})"
    if not test["p_value"] < _LEVEL:
        return f"{lead}, {test['term']} has no clear effect {figures}."
    high, low = (curve.iloc[int(pick(curve["estimate"]))] for pick in (np.argmax, np.argmin))
    top, bottom = (row["value"] if isinstance(row["value"], str) else number(row["value"]) for row in (high, low))
    if by := basis.get("by"):
        if low["robust_upper"] >= high["robust_lower"]:
            return f"{lead}, {by} has an effect, which does not clearly change with {name} {figures}."
        return (
            f"{lead}, the coefficient of {by} goes from {with_interval(low, digits=2)} where {name} is {bottom} to "
            f"{with_interval(high, digits=2)} where it is {top} {figures}."
        )
    what = "the chance of switching" if ">" in state else "selection"
    if basis["kind"] == THIN_PLATE and test["edf"] < _STRAIGHT:
        way = "rises" if curve["estimate"].iloc[-1] > curve["estimate"].iloc[0] else "falls"
        return f"{lead}, {what} {way} with {name}, and shows no clear bend {figures}."
    near = "" if basis["kind"] == CLASSES else "about "
    return f"{lead}, {what} is highest where {name} is {near}{top}, and lowest where it is {near}{bottom} {figures}."


def of_smooths(fit: Fit) -> list[Section]:
    if not (smooths := fit.objective.layout.smooths):
        return []
    tests, terms = smooth_tests(fit), list(dict.fromkeys(each.term for each in smooths))
    curves = pd.concat(smooth_curve(fit, term) for term in terms).groupby(["term", "state"])
    sentences = [
        _sentence(test, curves.get_group((each.term, each.owner)), basis_of(fit, each))
        for each, test in zip(smooths, tests.to_dict("records"), strict=True)
    ]
    lead = (
        "Each curve's roughness was learned from the data. A straight line has one effective degree of freedom (edf). "
        "The test is of the whole term against none, and is approximate."
    )
    caption = "Each smooth, on the scale of the coefficients. The bands are pointwise."
    pictures = picture_of(caption, [partial(plot_smooth, fit, term) for term in terms], 3, min(len(terms), 2))
    return [Section("Smooths", [" ".join(sentences), lead], tests, pictures)]
