"""Plots of what was estimated."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.selection import selection_curve
from bayes_ssf.analysis.switching import occupancy_meaning, switching_curve
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.report.plots import style
from bayes_ssf.report.plots.style import axes, colour, legend, naming_states
from bayes_ssf.report.text.labels import term_label
from bayes_ssf.threads import thread_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _fitted_over_data(fit: Fit, name: str, ax: "Axes | None") -> "Axes":
    """The fitted curves are what the model would choose from the observed choice sets, habitat and targets included."""
    require_fit(fit)
    model = fit.model
    theta = fit.centre()
    if (values := getattr(model.choices, name)) is None:
        raise InputError(f"This table has no column of step {name}s to plot.")
    used = model.emission.evidence & np.isfinite(values[:, 0])
    seen = values[used, 0]
    n_bins = int(np.clip(used.sum() ** 0.5, 10, 40))
    edges = np.linspace(-np.pi, np.pi, n_bins + 1)
    if name == "length":
        edges = np.geomspace(np.quantile(seen, 0.001) / 1.5, 1.5 * seen.max(), n_bins + 1)
    middles = np.sqrt(edges[1:] * edges[:-1]) if name == "length" else (edges[1:] + edges[:-1]) / 2
    ax = axes(ax)
    sets = model.emission.choice_probabilities
    total = np.zeros(n_bins)
    ax.stairs(np.histogram(seen, edges)[0] / len(seen), edges, fill=True, color="#d4d4d4", label="observed")
    weights = fit.objective.weights(theta) * used[:, None] / len(seen)

    def even(of: np.ndarray) -> Any:
        """Bins of equal width need no sorting."""
        return np.log(np.maximum(of, 1e-30)) if name == "length" else of

    def of_state(k: int) -> Any:
        return sum(
            np.histogram(even(values[rows]), n_bins, even(edges[[0, -1]]), weights=chances * weights[rows, k, None])[0]
            for rows, chances in sets(fit.objective.beta(theta)[model.chain.group, k])
        )

    of_regimes = thread_map(of_state, range(weights.shape[1]), worthwhile=fit.objective.threaded)
    for k, shares in enumerate(model.layout.process.states_from(np.transpose(of_regimes)).T):
        ax.plot(middles, shares, color=colour(k + 1), linewidth=2, label=f"state {k + 1}")
        total += shares
    if model.n_states > 1:
        ax.plot(middles, total, "k--", linewidth=1, label="all states")
    ax.set(xlabel=style.UNITS[name], ylabel="share of steps")
    legend(ax)
    return ax


@naming_states
def plot_step_lengths(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Each state's fitted step lengths, over a histogram of the observed ones.

    Examples
    --------
    >>> plot_step_lengths(post)
    """
    ax = _fitted_over_data(fit, "length", ax)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    return ax


@naming_states
def plot_turns(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Each state's fitted turns, over a histogram of the observed ones.

    Examples
    --------
    >>> plot_turns(post)
    """
    ax = _fitted_over_data(fit, "turn", ax)
    style.mark_turns(ax)
    return ax


@naming_states
def plot_coefficients(
    fit: Fit, mle: Fit | None = None, *, terms: Sequence[str] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each state's coefficients with robust 95% intervals, and an ``mle``'s as crosses, or arrows if off the scale.

    Examples
    --------
    >>> plot_coefficients(post, mle, terms=["forest"])
    """
    require_fit(fit)
    terms = fit.model.terms if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if unknown := sorted(set(terms) - set(fit.model.terms)):
        raise InputError(f"There is no term {unknown[0]!r}. The terms are: {', '.join(fit.model.terms)}.")

    def placed(source: Fit) -> pd.DataFrame:
        rows = source.summary().query("parameter == 'beta' and term in @terms", local_dict={"terms": terms})
        return rows.assign(at=rows["term"].map(terms.index) + style.beside(rows["state"] - 1, fit.model.n_states))

    ax = axes(ax)
    ax.axvline(0, color="#bbbbbb", linewidth=0.8)
    for state, rows in placed(fit).groupby("state"):
        columns = (rows[name].astype(float) for name in ("at", "estimate", "robust_lower", "robust_upper"))
        style.intervals(ax, *columns, across=True, color=colour(state), label=f"state {state}")
    if mle is not None:
        # An MLE that has run off to infinity must not squeeze the rest out of sight.
        rows = placed(mle)
        left, right = ax.get_xlim()
        ax.set_xlim(left, right)
        value = rows["estimate"].to_numpy(float)
        at = rows["at"].to_numpy(float)
        for marker, shown in (("x", (left <= value) & (value <= right)), ("<", value < left), (">", value > right)):
            if shown.any():
                label = "MLE" if marker == "x" else "MLE off the scale"
                ax.plot(value[shown].clip(left, right), at[shown], f"k{marker}", ms=6, label=label, clip_on=False)
    style.label_rows(ax, list(map(term_label, terms)))
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel("coefficient, with robust 95% interval")
    legend(ax, columns=5)
    return ax


def along(ax: "Axes", curves: list[tuple[pd.DataFrame, dict[str, Any]]], column: str) -> None:
    """Lines with bands along a gradient, or points with intervals for classes."""
    for number, (rows, look) in enumerate(curves):
        lower = rows["robust_lower"]
        upper = rows["robust_upper"]
        if len(rows) > 20 and pd.api.types.is_numeric_dtype(rows["value"]):
            ax.fill_between(rows["value"], lower, upper, color=look["color"], alpha=0.2, linewidth=0)
            ax.plot(rows["value"], rows[column], linewidth=2, **look)
        else:
            at = np.arange(len(rows)) + style.beside(number, len(curves))
            style.intervals(ax, at, rows[column], lower, upper, color=look["color"], label=look["label"])
            style.label_columns(ax, rows["value"])
    legend(ax, columns=4 if len(curves) <= 4 else 3)


@naming_states
def plot_selection(fit: Fit, variable: str, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
    """Each state's ``selection_curve``, which takes the other options.

    Examples
    --------
    >>> plot_selection(post, "elevation")
    """
    from matplotlib.ticker import LogLocator, NullFormatter

    table = selection_curve(fit, variable, **options)
    ax = axes(ax)
    bounded = table.assign(
        **{name: table[name].clip(1e-100, 1e100) for name in ("rss", "robust_lower", "robust_upper")}
    )
    ax.axhline(1, color="#bbbbbb", linewidth=0.8)
    along(ax, [(rows, {"color": colour(k), "label": f"state {k}"}) for k, rows in bounded.groupby("state")], "rss")
    label = style.axis_label(shown := table["variable"][0], fit.model.covariates[shown].unit)
    about = [table[name][0] for name in ("compared", "held") if name in table and table[name][0]]
    ax.set_title(
        style.plain(", at ".join(about) if "compared" in table else f"at {''.join(about)}" * bool(about), 70),
        size="medium",
        pad=20,  # above the legend
    )
    ax.set(xlabel=label, ylabel="relative selection strength\nwith robust 95% interval", yscale="log")
    # A curve that goes further runs off the plot.
    reach = np.clip([bounded["robust_lower"].min(), bounded["robust_upper"].max()], 1e-4, 1e4)
    low, high = np.fmin(reach[0], 1) / 1.2, np.fmax(reach[1], 1) * 1.2
    ax.set_ylim(low, high)
    ratio = high / low
    ax.yaxis.set_major_locator(
        LogLocator(subs=(1,) if ratio > 500 else (1, 2, 5) if ratio > 8 else (1, 1.5, 2, 3, 5, 7))
    )
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    return ax


def plot_switching(
    fit: Fit, variable: str, parameter: str = "transition", *, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """The ``switching_curve``, which takes the other options: its "transition" probabilities or its "occupancy".

    A switch has the colour of the state that it leads to.

    Examples
    --------
    >>> plot_switching(post, "hour", "occupancy")
    """
    if parameter not in ("transition", "occupancy"):
        raise InputError(f"parameter must be 'transition' or 'occupancy', not {parameter!r}.")
    return draw_switching(fit, switching_curve(fit, variable, **options), parameter, ax=ax)


@naming_states
def draw_switching(fit: Fit, curve: pd.DataFrame, parameter: str, *, ax: "Axes | None" = None) -> "Axes":
    """One parameter of a ``switching_curve`` that is already known."""
    ax, variable = axes(ax), curve["variable"].iloc[0]
    table = curve[curve["parameter"] == parameter]
    if variable == "hour" and parameter == "occupancy":
        # A state lasts for its whole step, so it is drawn at the step's middle.
        half = np.nan_to_num(mean_duration(fit.model.choices.steps) / 7200)
        table = table[table["value"] < 24].assign(value=lambda rows: (rows["value"] + half) % 24).sort_values("value")
    dashes = ("-", "--", ":", "-.")
    if parameter == "occupancy":
        curves = [(rows, {"color": colour(k), "label": f"state {k}"}) for k, rows in table.groupby("state")]
    else:
        curves = [
            (rows, {"color": colour(j), "label": f"{i} to {j}", "linestyle": dashes[(i - 1 - (i > j)) % 4]})
            for (i, j), rows in table.groupby(["state", "to_state"])
            if i != j
        ]
    along(ax, curves, "estimate")
    share = f"share of time\n{occupancy_meaning(fit.model, variable)}"
    ylabel = share if parameter == "occupancy" else "probability of switching\nwith robust 95% interval"
    ax.set(xlabel=style.axis_label(variable, fit.model.covariates[variable].unit), ylabel=ylabel, ylim=(0, 1))
    if variable == "hour":
        ax.set(xlabel=f"hour of day ({fit.model.structure.timezone})", xticks=range(0, 25, 6))
    return ax
