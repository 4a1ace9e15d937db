"""The map of a forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_ssf.analysis.space.forecast import LEVELS
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.plots.backdrop import draw_lines
from bayes_ssf.report.plots.checks import require_among
from bayes_ssf.report.plots.maps import in_kilometres
from bayes_ssf.report.plots.style import axes, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_DASHES: Any = ("-", "--")


def plot_forecast(
    result: xr.Dataset,
    animal: str | None = None,
    variable: str = "use",
    *,
    fit: Fit | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One animal's map from ``forecast``: its "use" or "altered" use with the 50% and 95% areas, or the "change".

    With the ``fit``, its targets are drawn too, such as fences.

    Examples
    --------
    >>> plot_forecast(forecast(post, days=30))
    """
    from matplotlib.colors import PowerNorm
    from matplotlib.lines import Line2D

    animal = str(result["animal"].to_numpy()[0]) if animal is None else animal
    require_among("animal", animal, result["animal"].to_numpy().tolist())
    require_among("variable", variable, [str(name) for name, values in result.data_vars.items() if values.ndim == 3])
    own, ax = result.sel(animal=animal), axes(ax)
    shown = sum(own[name] > _height(own[name].to_numpy(), 0.97) for name in ("use", "altered") if name in own) > 0
    own = own.isel(
        {
            axis: slice(*np.flatnonzero(np.any(shown, axis=other))[[0, -1]] + [0, 2])
            for axis, other in (("y", 1), ("x", 0))
        }
    )
    per_km2 = 100 / (result.attrs["cell_size"] / 1000) ** 2
    values = own[variable].to_numpy() * per_km2
    top = float(np.quantile(np.abs(values), 0.999)) or 1.0
    is_use = variable in ("use", "altered")
    look: dict[str, Any] = (
        {"cmap": "YlGnBu", "norm": PowerNorm(0.5, 0, top)} if is_use else {"cmap": "PuOr_r", "vmin": -top, "vmax": top}
    )
    image = ax.pcolormesh(own["x"], own["y"], values, rasterized=True, **look)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=f"{variable.replace('_', ' ')} (% of fixes per km²)")
    entries = ax.plot(
        own["start_x"],
        own["start_y"],
        "o",
        color="#D55E00",
        markeredgecolor="white",
        label=f"{plain(animal, 20)}: start",
    )
    for level, dashes in zip(LEVELS * is_use, _DASHES, strict=False):
        area = own["area_km2" if variable == "use" else "altered_area_km2"].sel(level=level).item()
        ordered = np.sort(result[variable].sel(animal=animal), axis=None)[::-1]
        height = ordered[int(np.fmin(area * per_km2 / 100, len(ordered) - 1))] * per_km2  # which encloses that area
        ax.contour(own["x"], own["y"], values, [height], colors="black", linewidths=0.8, linestyles=dashes)
        entries.append(Line2D([], [], color="black", linewidth=0.8, linestyle=dashes, label=f"{level:.0%}"))
    entries += [] if fit is None else draw_lines(ax, fit.model.choices.landscape)
    in_kilometres(ax, None)
    legend(ax, entries)
    return ax


def _height(shares: np.ndarray, level: float) -> float:
    """Of the contour that holds that share."""
    ordered = np.sort(shares, axis=None)[::-1]
    return float(ordered[min(int(np.searchsorted(ordered.cumsum(dtype=float), level)), len(ordered) - 1)])
