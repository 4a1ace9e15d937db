"""Whether a raster meets the steps, in place and in time, and what is doubtful about its values there."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_ssf.data.landscape.odd_values import far_values, look_like_classes
from bayes_ssf.data.landscape.series import BETWEEN, Layer, Series, date_of
from bayes_ssf.data.projection import crs_name, reproject
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters.grids import UNDECLARED
from bayes_ssf.record import Record

_STEPS_PROBED = 2000


def check_raster(name: str, layer: Layer, steps: Steps, record: Record, is_target: bool = False) -> bool:
    """Returns whether its numbers look like the codes of classes."""
    x = steps.table["x_end"].to_numpy()
    y = steps.table["y_end"].to_numpy()
    seconds = seconds_of(steps.table["start_time"])
    if isinstance(layer, Series):
        _check_dates(name, layer, seconds, record)
    values = layer.read(x, y, steps.crs, seconds)
    if not np.isfinite(values).any():
        x, y = reproject(x, y, steps.crs, layer.crs)
        extent = "x {0:.8g} to {2:.8g}, y {1:.8g} to {3:.8g}".format
        raise InputError(
            f"Raster {name!r} misses the track, or has no data under it. In the raster's coordinates "
            f"({crs_name(layer.crs)}) it covers {extent(*layer.outline.bounds())}, and the track "
            f"{extent(x.min(), y.min(), x.max(), y.max())}. Check `crs=` and the file. "
            "If that states no coordinate system, give `Raster(crs=)`. If it has data only where something is "
            "present, such as a road, give the other cells a value with `Raster(fill=)`."
        )
    if steps.crs is None and layer.crs is not None:
        record.note(f"The track is taken to be in the coordinates of raster {name!r}, {crs_name(layer.crs)}.")
    met = np.unique(values[np.isfinite(values)])
    whole = bool((met == np.round(met)).all())
    if layer.labels is not None and not whole:
        raise InputError(f"Raster {name!r} holds fractions, so its values cannot be classes.")
    if layer.labels is None and whole and 2 < len(met) <= 20:
        record.note(
            f"Raster {name!r} has {len(met)} whole values under the track. If they are classes, write "
            f"factor({name}) or pass `Raster(categorical=True)`; plain {name} is a number."
        )
    x, y, seconds = _within_reach(steps, seconds)
    near = layer.read(x, y, steps.crs, seconds)
    _check_no_data(name, np.append(values, near), is_target, record)
    if layer.labels is not None:
        return False
    column, row = (np.floor(each) for each in layer.outline.cells(x, y, steps.crs))
    cells = pd.DataFrame({"value": near.ravel(), "column": column.ravel(), "row": row.ravel()}).drop_duplicates()
    counts = cells["value"][np.isfinite(cells["value"])].value_counts()
    counts = counts.reindex(np.union1d(counts.index, met), fill_value=1)
    met, n_cells = counts.index.to_numpy(float), counts.to_numpy()
    if len(far := far_values(met, n_cells)):
        codes, rest = [f"{code:.10g}" for code in far], np.setdiff1d(met, far)
        record.warn(
            "extreme_cell",
            f"Raster {name!r} holds {' and '.join(codes)} near the track, and otherwise {rest[0]:g} to {rest[-1]:g}. "
            "All are fitted as real values. Declare any that mark no data with `Raster(nodata=)`.",
            serious=True,
            retry={"Raster.nodata": f"{name}={','.join(codes)}"},
        )
    if not whole or isinstance(layer, Series):
        return False
    beside = layer.in_cells(column + 1, row)
    return look_like_classes(met, n_cells, np.array([near.ravel(), beside.ravel()]))


def _within_reach(steps: Steps, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places round the steps, where controls will fall, and their times."""
    every = len(steps) // _STEPS_PROBED + 1
    table = steps.table[::every]
    reach = np.repeat(steps.table["length"].quantile([0.5, 0.9, 1.0]).to_numpy(), 8)
    angle = np.arange(len(reach)) * np.pi * (3 - np.sqrt(5))
    x = table[["x_start"]].to_numpy() + reach * np.cos(angle)
    y = table[["y_start"]].to_numpy() + reach * np.sin(angle)
    return x, y, seconds[::every]


def _check_no_data(name: str, met: np.ndarray, is_target: bool, record: Record) -> None:
    if UNDECLARED in met:
        record.warn(
            "no_data_guessed",
            f"Raster {name!r} holds a code such as -9999, -32768 or -3.4e38 near the track, but does not declare it as "
            "no-data. It is taken to be no-data. If it is a real value, pass `Raster(nodata='none')`.",
        )
    if not is_target and len(only := np.unique(met[np.isfinite(met)])) == 1 and not np.isfinite(met).all():
        record.warn(
            "presence_only",
            f"Raster {name!r} holds only {only[0]:g} or no data near the track, so no term can use it. If no data "
            "means that the thing is absent, give those cells the value 0 with `Raster(fill=)`.",
            serious=True,
            retry={"Raster.fill": f"{name}=0"},
        )


def _check_dates(name: str, series: Series, seconds: np.ndarray, record: Record) -> None:
    if np.isnan(seconds).all():
        raise InputError(f"Raster {name!r} changes with time, and these steps have no times. Name them with `time=`.")
    if np.isnan(series.ages(seconds)).all():
        raise InputError(
            f"Raster {name!r} has no layer for any step. Its layers run from {series.span}, and the steps from "
            f"{date_of(np.nanmin(seconds))} to {date_of(np.nanmax(seconds))}."
        )
    record.note(
        f"Raster {name!r} has {len(series.times):,} layers, {series.span}, usually {format_duration(series.spacing)} "
        f"apart. A step reads {BETWEEN[series.between]}."
    )


def count_undated(rasters: Mapping[str, Layer], steps: Steps, record: Record) -> np.ndarray:
    """Which steps some raster has no layer for. They are counted, and those that read an old layer are warned of."""
    seconds = seconds_of(steps.table["start_time"])
    undated = np.zeros(len(steps), bool)
    for name, series in rasters.items():
        if not isinstance(series, Series):
            continue
        ages = series.ages(seconds)
        record.drop(
            "steps_without_layer",
            (np.isnan(ages) & ~undated).sum(),
            f"Steps at a time for which raster {name!r} has no layer ({series.span}; see `Raster(max_age=)`), which "
            "keep their place in the chain but give no evidence: #.",
            warn=True,
        )
        undated |= np.isnan(ages)
        if series.max_age is None and (n_stale := (ages > series.spacing).sum()):
            record.warn(
                "layers_stale",
                f"Raster {name!r} has gaps between its layers. Steps that read one over "
                f"{format_duration(series.spacing)} away, up to {np.nanmax(ages) / 86400:,.1f} days: {n_stale:,}. "
                "Set the limit with `Raster(max_age=)`.",
            )
    return undated
