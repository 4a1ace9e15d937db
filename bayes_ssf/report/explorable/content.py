"""What the map shows, as JSON. Columns of numbers are packed, and positions count from the map's corner."""

import base64
import io
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.data.landscape.series import Layer
from bayes_ssf.data.projection import crs_name
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import POSITIONS, Steps
from bayes_ssf.data.variables import Classes, Variable, take
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.report.plots.backdrop import RAMP, backdrop_of, lines_of
from bayes_ssf.report.plots.style import NO_EVIDENCE, colour, without_evidence
from bayes_ssf.report.text.wording import number
from bayes_ssf.state_names import with_names

_LONGEST_SIDE, _PIXELS_A_CELL = 1600, 4
_ALL_PIXELS = 6e6  # shared by the rasters
_SHADES = 48
_MOST_VALUES = 1_200_000  # of covariates, so that a herd's page stays small
_MARGIN = 0.08


def map_content(fit: Fit, states: xr.Dataset, stays: pd.DataFrame) -> dict[str, Any]:
    model, steps = fit.model, fit.model.choices.steps
    table = steps.table
    x, y = (table[[f"{axis}_start", f"{axis}_end"]].to_numpy() for axis in "xy")
    margin = _MARGIN * max(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y), 1)
    box = (np.nanmin(x) - margin, np.nanmax(x) + margin, np.nanmin(y) - margin, np.nanmax(y) + margin)
    corner = {"x": box[0], "y": box[2]}
    animal, animals = pd.factorize(table["animal"])
    seconds = seconds_of(table["start_time"])
    timed = bool(np.isfinite(seconds).all())
    state = states["viterbi"].to_numpy() - 1
    rasters = model.choices.landscape.rasters
    keys: list[dict[str, Any]] = [
        {"name": with_names(f"state {k}", model.structure.state_names), "colour": colour(k)}
        for k in range(1, model.n_states + 1)
    ]
    percent = np.rint(100 * states["probability"].to_numpy()[np.arange(len(state)), state])
    if (is_blind := without_evidence(fit)).any():
        keys.append({"name": "no evidence", "colour": NO_EVIDENCE, "blind": True})
        state = np.where(is_blind, model.n_states, state)
    return {
        "box": box,
        "system": crs_name(steps.crs) if steps.crs else "",
        "animals": list(animals),
        "states": keys,
        "timed": timed,
        "steps": {
            **{name: _packed(table[name] - corner[name[0]]) for name in POSITIONS},
            "time": _packed(seconds if timed else table.groupby("animal").cumcount() + 1, "<f8"),
            "animal": _packed(animal, "<u2" if len(animals) < 2**16 else "<f4"),
            "state": _packed(state, "|u1"),
            "percent": _packed(percent, "|u1"),
            "turn": _packed(np.degrees(table["turn"])),
        },
        "stays": _stays(stays, corner, timed),
        "values": _values(fit),
        "rasters": [_raster(name, grid, steps, box, len(rasters)) for name, grid in rasters.items()],
        "lines": [
            {"name": name, "colour": shade, **_joined(lines, box), "points": _joined(list(points[:, None]), box)}
            for name, shade, lines, points in lines_of(model.choices.landscape)
        ],
    }


def _stays(stays: pd.DataFrame, corner: dict[str, float], timed: bool) -> dict[str, Any]:
    """Those that have a site. The map adds up the ones that are in view of its filters."""
    stays = stays.assign(first_step=stays["n_steps"].cumsum() - stays["n_steps"]).dropna(subset="site")
    return {
        "colour": colour(stays["state"].iloc[0] if len(stays) else 1),
        **{axis: _packed(stays[axis] - corner[axis]) for axis in "xy"},
        "step": _packed(stays["first_step"], "<f4"),
        "site": _packed(stays["site"]),
        "visit": _packed(stays["visit"]),
        "size": _packed(stays["hours"] if timed else stays["n_steps"]),
    }


def _packed(values: Any, kind: str = "<f4") -> dict[str, str]:
    return {"kind": kind[1:], "bytes": base64.b64encode(np.asarray(values, kind).tobytes()).decode()}


def _values(fit: Fit) -> list[dict[str, Any]]:
    """What the model read for each observed step: its covariates, and then its streams."""
    choices = fit.model.choices
    found: dict[str, Variable] = {name: take(each, np.s_[:, :1]) for name, each in choices.values.items()}
    for stream in fit.model.structure.streams:
        found[stream.column] = choices.steps.extras[stream.column].to_numpy(float, na_value=np.nan)[:, None]
    used = {name for column in fit.model.structure.encoder.columns for name in column.term.variables}
    used |= {stream.column for stream in fit.model.structure.streams}
    columns, names = [], [name for name in found if name in used or not fit.model.covariates[name].start_of]
    for name in sorted(names, key=lambda name: name not in used)[: max(_MOST_VALUES // len(choices.steps), 1)]:
        if isinstance(variable := found[name], Classes):
            present = variable.present()
            shares = np.column_stack(
                [np.zeros(len(variable.codes)), *(variable.share(codes)[:, 0] for codes in present.values())]
            )
            mostly = np.nan_to_num(shares).argmax(axis=1)  # along a step, the class with most of it
            columns.append({"name": name, "labels": ["", *present], **_packed(mostly, "<u2")})
        else:
            columns.append({"name": name, **_packed(variable[:, 0])})
    return columns


def _raster(name: str, grid: Layer, steps: Steps, box: Any, n_rasters: int) -> dict[str, Any]:
    from matplotlib.colors import to_rgb
    from PIL import Image

    size = np.array([box[3] - box[2], box[1] - box[0]])
    column, row = grid.outline.cells(np.array(box[:2]), np.array(box[2:]), steps.crs)
    n_cells = np.nan_to_num(np.hypot(np.ptp(column), np.ptp(row)), nan=np.inf)
    longest = min(_LONGEST_SIDE, max(_PIXELS_A_CELL * n_cells, 600), np.sqrt(_ALL_PIXELS / n_rasters))
    height, width = np.ceil(longest * size / size.max()).astype(int)
    found = backdrop_of(name, grid, steps, box, (height, width))
    index = np.zeros(found.values.shape, np.uint8)
    if found.classes is None:
        low, high = np.nanmin(found.values), np.nanmax(found.values)
        index[:] = np.nan_to_num(1 + np.rint((_SHADES - 1) * (found.values - low) / ((high - low) or 1)))
        shades = np.linspace(to_rgb(RAMP[0]), to_rgb(RAMP[1]), _SHADES).tolist()
        key = list(zip(map(number, (low, high)), RAMP, strict=True))
    else:
        classes = list(found.classes.items())[:255]
        for place, (_, (codes, _)) in enumerate(classes, 1):
            index[np.isin(found.values, codes)] = place
        shades, key = [to_rgb(shade) for _, (_, shade) in classes], [(label, shade) for label, (_, shade) in classes]
    picture = Image.fromarray(index[::-1])
    picture.putpalette(np.rint(255 * np.array([(1, 1, 1), *shades])).astype(np.uint8).tobytes())
    picture.save(png := io.BytesIO(), "png", compress_level=4)
    return {"name": found.title, "key": key, "png": base64.b64encode(png.getvalue()).decode()}


def _joined(lines: list[np.ndarray], box: Any) -> dict[str, Any]:
    """Those that reach the map, end to end with a gap between each two."""
    low, high = np.array(box[::2]), np.array(box[1::2])
    near = [line for line in lines if (line.max(axis=0) >= low).all() and (line.min(axis=0) <= high).all()]
    gap = np.full((1, 2), np.nan)
    x, y = np.concatenate([gap, *(part for line in near for part in (line - low, gap))]).T
    return {"x": _packed(x), "y": _packed(y)}
