"""Plots of the checks. Each takes the result of the function that it is named after."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayes_ssf.analysis.checks.sensitivity import THRESHOLD
from bayes_ssf.errors import InputError
from bayes_ssf.report.plots import style
from bayes_ssf.report.plots.style import GREY, axes, colour, legend, naming_states
from bayes_ssf.report.text.labels import row_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_among(name: str, value: Any, options: Sequence[Any]) -> None:
    if value not in list(options):
        raise InputError(f"{name} must be one of {', '.join(map(str, options))}, not {value!r}.")


def _row_name(row: pd.Series) -> str:
    return row_label(row["parameter"], row["term"]) + (
        "" if pd.isna(row["state"]) else f", in state {row['state']:.0f}"
    )


@naming_states
def plot_sensitivity(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """The result of ``prior_sensitivity``, by power-scaling or from refits.

    Examples
    --------
    >>> plot_sensitivity(prior_sensitivity(post))
    """
    ax = axes(ax)
    if "priors" in table:
        table = table[table["parameter"].isin(["beta", "mean_step", "occupancy", "transition_beta", "animal_sd"])]
        original = table[table["priors"] == "original"]
        n_sets = table["priors"].nunique()
        for number, (name, rows) in enumerate(table.groupby("priors", sort=False)):
            columns = rows[["estimate", "lower", "upper"]].to_numpy() - original[["estimate"]].to_numpy()
            at = np.arange(len(rows)) + style.beside(number, n_sets)
            look = {
                "color": "black" if number else "#aaaaaa",
                "marker": "osD^vP"[number % 6],
                "label": style.plain(name),
            }
            style.intervals(ax, at, *(columns / original[["sd"]].to_numpy()).T, across=True, **look)
        ax.set_xlabel("change from the original (posterior sds)")
        table = original
    else:
        at = np.arange(len(table), dtype=float)
        ax.barh(at, table["prior"], 0.6, color=[GREY if pd.isna(state) else colour(state) for state in table["state"]])
        ax.plot(table["likelihood"], at, "o", color="black", fillstyle="none", markersize=4, label="likelihood")
        ax.plot([], [], "s", color=GREY, label="prior (bars)")
        ax.axvline(THRESHOLD, color="black", linestyle="--", linewidth=0.8, label="threshold")
        ax.set_xlabel("sensitivity to power-scaling")
    style.label_rows(ax, [_row_name(row) for _, row in table.iterrows()])
    legend(ax)
    return ax


def plot_prior_predictive(draws: xr.Dataset, variable: str = "length", *, ax: "Axes | None" = None) -> "Axes":
    """One variable of ``prior_predictive``, by state.

    Examples
    --------
    >>> plot_prior_predictive(prior_predictive(model), "dwell_hours")
    """
    require_among("variable", variable, list(draws.data_vars))
    ax = axes(ax)
    values = draws[variable]
    if variable == "turn":
        edges = np.linspace(-np.pi, np.pi, 31)
        style.mark_turns(ax)
    else:
        low, high = values.where(values > 0).quantile([0.02, 0.995]).to_numpy()
        edges = (
            np.geomspace(low, high, 31)
            if variable == "length"
            else 0.75 * low * 2.0 ** np.arange(np.log2(high / low) + 2)
        )
        ax.set_xscale("log")
    for state in draws["state"].to_numpy():
        shares = np.histogram(values.sel(state=state), edges)[0] / draws.sizes["draw"]
        ax.stairs(shares, edges, color=colour(state), linewidth=2, label=f"state {state}")
    names = style.UNITS | {"dwell_steps": "stay in the state (steps)", "dwell_hours": "stay in the state (hours)"}
    ax.set(xlabel=names[variable], ylabel="share of prior draws")
    legend(ax)
    return ax


@naming_states
def plot_predictive(
    table: pd.DataFrame, variable: str = "length", state: int | str = "all", *, ax: "Axes | None" = None
) -> "Axes":
    """One variable of ``posterior_predictive``: observed shares against the predicted ones and their intervals.

    Examples
    --------
    >>> plot_predictive(posterior_predictive(post), "turn", state=2)
    """
    require_among("variable", variable, table["variable"].unique())
    require_among("state", str(state), table["state"].unique())
    ax = axes(ax)
    rows = table[(table["variable"] == variable) & (table["state"] == str(state))]
    at = np.arange(len(rows))
    shade = GREY if state == "all" else colour(state)
    name = "predicted" if state == "all" else f"predicted, state {state}"
    ax.bar(at, rows["upper"] - rows["lower"], 0.8, rows["lower"], color=shade, alpha=0.35, label=name)
    ax.hlines(rows["predicted"], at - 0.4, at + 0.4, color=shade)
    ax.plot(at, rows["observed"], "ko", markersize=4, label="observed")
    if rows["low"].isna().all():
        style.label_columns(ax, rows["bin"])
    else:
        bounds = np.append(rows["low"], rows["high"].iloc[-1])
        marks = np.arange(0, len(bounds), 3 if len(bounds) > 7 else 1)
        ax.set_xticks(
            marks - 0.5, [f"{float(f'{bound:.3g}'):g}" if abs(bound) > 1e-9 else "0" for bound in bounds[marks]]
        )
    ax.set(
        xlabel=style.axis_label(variable, table.attrs.get("units", {}).get(variable, "")),
        ylabel="share of steps",
        ylim=(0, 1.08 * rows[["upper", "observed"]].max(axis=None)),
    )
    legend(ax)
    return ax


def plot_residuals(
    residuals: xr.Dataset, variable: str = "length", kind: str = "autocorrelation", *, ax: "Axes | None" = None
) -> "Axes":
    """The "autocorrelation" of ``pseudo_residuals``, or their "quantiles" against a normal's.

    Examples
    --------
    >>> plot_residuals(pseudo_residuals(post), "length", "quantiles")
    """
    require_among("variable", variable, residuals["variable"].to_numpy().tolist())
    require_among("kind", kind, ["autocorrelation", "quantiles"])
    ax = axes(ax)
    chosen = residuals.sel(variable=variable)
    if kind == "quantiles":
        ordered = np.sort(chosen["residual"].dropna("step"))
        shown = np.unique(np.linspace(0, len(ordered) - 1, 3000).astype(int))
        ax.plot(ndtri((shown + 0.5) / len(ordered)), ordered[shown], ".", color=GREY, markersize=3, label="residuals")
        ax.axline((0, 0), slope=1, color="black", linewidth=0.8, label="expected")
        ax.set(xlabel="normal quantile", ylabel=f"{variable} residual")
    else:
        ax.fill_between(chosen["lag"], -chosen["band"], chosen["band"], color="#dddddd", label="95% if independent")
        ax.bar(chosen["lag"], chosen["autocorrelation"], 0.4, color=GREY)
        ax.set(xlabel="lag (steps)", ylabel=f"autocorrelation, {variable}")
    legend(ax)
    return ax


def plot_comparison(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """The result of ``compare`` or ``cross_validate``.

    Examples
    --------
    >>> plot_comparison(compare({"2": post, "3": post3}))
    """
    ax = axes(ax)
    at = np.arange(len(table))
    ax.axvline(0, color="#bbbbbb", linewidth=0.8)
    if "dse" in table:
        gap = table["elpd_diff"]
        reach = 2 * table["dse"]
        style.intervals(
            ax, at, gap, gap - reach, gap + reach, across=True, color="black", label="with two standard errors"
        )
        ax.set_xlabel("predictive log density, less the best (higher is better)")
    else:
        for name, marker in (("aic", "o"), ("bic", "x")):
            ax.plot(table[f"{name}_diff"], at, f"k{marker}", fillstyle="none", label=name.upper())
        ax.set_xlabel("criterion, less the best (lower is better)")
    style.label_rows(ax, table.index)
    legend(ax)
    return ax


def plot_ranks(ranks: pd.DataFrame, parameter: str, *, ax: "Axes | None" = None) -> "Axes":
    """A histogram of one parameter's ``calibration_ranks``, which is flat if the posterior is calibrated.

    Examples
    --------
    >>> plot_ranks(calibration_ranks(200), "mean_step[1]")
    """
    from scipy.stats import binom

    require_among("parameter", parameter, list(ranks.select_dtypes("number")))
    ax = axes(ax)
    known = ranks[parameter].dropna()
    ax.axhspan(*binom.interval(0.99, len(known), 0.1), color="#dddddd", label="99% if calibrated")
    ax.stairs(*np.histogram(known, 10, (0, 1)), color="black", linewidth=1.5)
    ax.set(xlabel=f"rank of the true {parameter}", ylabel="replicates", xlim=(0, 1))
    legend(ax)
    return ax
