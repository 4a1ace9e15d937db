"""A raster as the background of a map."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.landscape.series import Layer, Series, date_of
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Classes
from bayes_ssf.report.plots.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 600
# Pale, so that the states' colours stand out. A class whose name has one of these words gets its usual colour.
_LAND = {
    "water": "#c3dff0",
    "lake": "#c3dff0",
    "road": "#8c8c8c",
    "meadow": "#f7efb8",
    "decid": "#cfe3bd",
    "conif": "#eef2ec",
}
_PALE = ("#f2f2f2", "#cfe3bd", "#f7efb8", "#dcd0e8", "#e8d3bc", "#bfe3dc", "#f3cfd6", "#c9c9c9", "#b5c99a", "#d9c77e",
         "#b7b0d0", "#a9bfc9")  # fmt: skip


def draw_habitat(ax: "Axes", name: str, grid: Layer, steps: Steps, box: Any) -> list[Any]:
    """Returns the legend's entries. A raster that changes is drawn as the middle step read it."""
    from matplotlib.colors import LinearSegmentedColormap, to_rgba
    from matplotlib.patches import Patch

    when = ""
    if isinstance(grid, Series):
        seconds = seconds_of(steps.table["start_time"])
        middle = np.quantile(seconds[~np.isnan(grid.ages(seconds))], 0.5, method="lower")
        grid = grid.at(middle)
        when = f" on {date_of(middle)[:10]}"
    x, y = np.meshgrid(np.linspace(box[0], box[1], _PIXELS), np.linspace(box[2], box[3], _PIXELS))
    values = grid.sample(x, y, steps.crs)
    place: dict[str, Any] = {"extent": box, "origin": "lower", "interpolation": "nearest"}
    distinct = np.unique(values[np.isfinite(values)])
    if grid.labels is None and not (len(distinct) <= len(_PALE) and (distinct % 1 == 0).all()):
        image = ax.imshow(values, cmap=LinearSegmentedColormap.from_list("", ["#fbfbf6", "#8f9a80"]), **place)
        ax.figure.colorbar(image, ax=ax, shrink=0.6, label=plain(name + when))
        return []
    picture = np.ones((*values.shape, 4))
    entries = []
    for i, (label, codes) in enumerate(Classes(distinct, grid.labels or {}).present().items()):
        shade = next((shade for word, shade in _LAND.items() if word in label.lower()), _PALE[i % len(_PALE)])
        picture[np.isin(values, codes)] = to_rgba(shade)
        entries.append(
            Patch(facecolor=shade, edgecolor="#999999", label=plain(label if grid.labels else f"{name} {label}"))
        )
    ax.imshow(picture, **place)
    return [Patch(visible=False, label=plain(name + when)), *entries] if when else entries


def draw_lines(ax: "Axes", landscape: Landscape) -> list[Any]:
    """The targets that are lines. Returns the legend's entries."""
    from matplotlib.collections import LineCollection

    entries = []
    for (name, target), shade in zip(landscape.targets.items(), itertools.cycle(("#222222", "#7b3294", "#8c510a"))):
        if isinstance(target, Shapes) and len(lines := target.parts[shapely.get_dimensions(target.parts) == 1]):
            drawn = LineCollection(
                list(map(shapely.get_coordinates, lines)), colors=shade, linewidths=0.6, label=plain(name)
            )
            entries.append(ax.add_collection(drawn, autolim=False))
    return entries
