"""A raster as the background of a map."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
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

_PIXELS, _MOST_CORNERS = 600, 200_000
RAMP = ("#fbfbf6", "#8f9a80")  # of a continuous raster, from its least value to its greatest
# Pale, so that the states' colours stand out. A class whose name has one of these words gets its usual colour.
_LAND = {
    "water": "#c3dff0",
    "lake": "#c3dff0",
    "road": "#8c8c8c",
    "meadow": "#f7efb8",
    "decid": "#cfe3bd",
    "conif": "#eef2ec",
}
_PALE = ("#e3e0d6", "#cfe3bd", "#f7efb8", "#dcd0e8", "#e8d3bc", "#bfe3dc", "#f3cfd6", "#c9c9c9", "#b5c99a", "#d9c77e",
         "#b7b0d0", "#a9bfc9", "#e6c0a8", "#9fc9b4", "#e2e6a6", "#d6b5c4", "#bdb49c", "#d5e5f5")  # fmt: skip


@dataclass(frozen=True)
class Backdrop:
    """``values`` have the bottom row first. ``classes`` holds each one's codes and colour, unless it is continuous."""

    title: str
    values: np.ndarray
    classes: dict[str, tuple[list[float], str]] | None


def backdrop_of(name: str, grid: Layer, steps: Steps, box: Any, shape: tuple[int, int]) -> Backdrop:
    """A raster that changes is taken as the middle step read it."""
    title = name
    if isinstance(grid, Series):
        seconds = seconds_of(steps.table["start_time"])
        middle = np.quantile(seconds[~np.isnan(grid.ages(seconds))], 0.5, method="lower")
        grid, title = grid.at(middle), f"{name} on {date_of(middle)[:10]}"
    values = grid.sample(*_lattice(box, shape), steps.crs)
    distinct = pd.unique(values[np.isfinite(values)])
    if grid.labels is None and not (len(distinct) <= 12 and (distinct % 1 == 0).all()):
        return Backdrop(title, values, None)
    in_view = Classes(distinct, grid.labels or {}).present()
    shades = _shades(list(in_view), _classes_around(steps, grid))
    classes = {label if grid.labels else f"{name} {label}": (codes, shades[label]) for label, codes in in_view.items()}
    return Backdrop(title, values, classes)


def _lattice(box: Any, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    across, up = ((np.arange(n) + 0.5) / n for n in shape[::-1])
    x, y = np.meshgrid(box[0] + (box[1] - box[0]) * across, box[2] + (box[3] - box[2]) * up)
    return x, y


def _classes_around(steps: Steps, grid: Layer) -> list[str]:
    """Those under any animal's fixes, and then those between them."""
    x, y = (steps.table[name].to_numpy(float) for name in ("x_start", "y_start"))
    between = _lattice((np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)), (100, 100))
    found = [grid.sample(east, north, steps.crs) for east, north in ((x[:, None], y[:, None]), between)]
    return list(dict.fromkeys(label for codes in found for label in Classes(codes, grid.labels or {}).present()))


def _shades(in_view: list[str], of_study: list[str]) -> dict[str, str]:
    """Dealt among the classes ``of_study``, so that all maps agree. Once they run out, those not in view are reused."""
    shades: dict[str, str] = {}
    for label in dict.fromkeys([*of_study, *in_view]):
        usual = [shade for word, shade in _LAND.items() if re.search(rf"\b{word}", label.lower())]
        free = [shade for shade in (*usual, *_PALE) if shade not in shades.values()]
        uses = Counter(shades.get(each) for each in in_view)
        shades[label] = free[0] if free else min(_PALE, key=uses.__getitem__)
    return shades


def draw_habitat(ax: "Axes", name: str, grid: Layer, steps: Steps, box: Any) -> list[Any]:
    """Returns the legend's entries."""
    from matplotlib.colors import LinearSegmentedColormap, to_rgba
    from matplotlib.patches import Patch

    found = backdrop_of(name, grid, steps, box, (_PIXELS, _PIXELS))
    place: dict[str, Any] = {"extent": box, "origin": "lower", "interpolation": "nearest"}
    if found.classes is None:
        image = ax.imshow(found.values, cmap=LinearSegmentedColormap.from_list("", RAMP), **place)
        ax.figure.colorbar(image, ax=ax, shrink=0.6, label=plain(found.title))
        return []
    picture = np.ones((*found.values.shape, 4))
    entries = [Patch(visible=False, label=plain(found.title))] if found.title != name else []
    for label, (codes, shade) in found.classes.items():
        picture[np.isin(found.values, codes)] = to_rgba(shade)
        entries.append(Patch(facecolor=shade, edgecolor="#999999", label=plain(label)))
    ax.imshow(picture, **place)
    return entries


def lines_of(landscape: Landscape) -> list[tuple[str, str, list[np.ndarray], np.ndarray]]:
    """Of each target: its name, its colour, its lines and outlines, and its points. A raster's class is left out."""
    found = []
    for (name, target), shade in zip(landscape.targets.items(), itertools.cycle(("#222222", "#7b3294", "#8c510a"))):
        if isinstance(target, Shapes) and target.cells_of is None:
            points, lines, areas = (target.parts[shapely.get_dimensions(target.parts) == n] for n in range(3))
            rings = shapely.get_rings(areas) if shapely.get_num_coordinates(areas).sum() <= _MOST_CORNERS else []
            found.append(
                (name, shade, list(map(shapely.get_coordinates, [*lines, *rings])), shapely.get_coordinates(points))
            )
    return [each for each in found if each[2] or len(each[3])]


def draw_lines(ax: "Axes", landscape: Landscape) -> list[Any]:
    """Returns the legend's entries. The view stays as it is."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    entries: list[Any] = []
    for name, shade, lines, points in lines_of(landscape):
        drawn = ax.add_collection(LineCollection(lines, colors=shade, linewidths=0.6, label=plain(name)), autolim=False)
        marks = ax.add_artist(Line2D(*points.T, color=shade, marker="^", ms=5, ls="", label=plain(name), zorder=3))
        entries.append(drawn if lines else marks)
    return entries
