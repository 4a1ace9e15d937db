"""A stream in each state."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.model.emissions.streams import Stream, values_of
from bayes_ssf.report.plots.checks import require_among
from bayes_ssf.report.plots.style import axes, colour, legend, naming_states, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_DRAWS, _N_BINS = 100_000, 30


@naming_states
def plot_stream(fit: Fit, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A stream's values in each state (bars), and the fitted shares (lines). By default the first stream.

    Examples
    --------
    >>> plot_stream(post, "activity")
    """
    require_fit(fit)
    layout, theta = fit.objective.layout, fit.objective.by_group(fit.centre())
    streams = {
        part.name: (part, at)
        for part, at in zip(layout.parts, layout.part_index, strict=True)
        if isinstance(part, Stream)
    }
    require_among("name", name := name or next(iter(streams), ""), list(streams))
    (stream, index), ax = streams[name], axes(ax)
    values = values_of(fit.model.choices.steps, name)
    weights, values = fit.objective.smoothed(theta)[known := ~np.isnan(values)], values[known]
    low, high = np.quantile(values, [0, 1 if stream.is_discrete else 0.995])
    edges = (
        np.arange(low - 0.5, high + 1, (high - low) // _N_BINS + 1)
        if stream.is_discrete
        else np.linspace(low, high, _N_BINS + 1)
    )
    for k, weight in enumerate(weights.T):
        drawn = stream.draw(np.tile(theta[0, index[k]], (_N_DRAWS, 1)), np.random.default_rng(0))
        ax.stairs(
            np.histogram(values, edges, weights=weight)[0] / weight.sum(),
            edges,
            fill=True,
            color=colour(k + 1),
            alpha=0.3,
        )
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            np.histogram(drawn, edges)[0] / _N_DRAWS,
            color=colour(k + 1),
            label=f"state {k + 1}",
        )
    ax.set(xlabel=plain(name), ylabel="share of the state's steps")
    legend(ax)
    return ax
