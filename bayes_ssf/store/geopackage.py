"""The decoded steps as lines, and the stays as points, for a GIS."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayes_ssf.data.tracks.steps import POSITIONS


def write_layers(steps: pd.DataFrame, stays: pd.DataFrame, crs: str | None, path: Path) -> None:
    """The tables are those of states.csv and stays.csv. Their times are in UTC, and their positions in ``crs``."""
    lines = shapely.linestrings(steps[["x_start", "y_start", "x_end", "y_end"]].to_numpy().reshape(-1, 2, 2))
    points = shapely.points(stays[["x", "y"]].to_numpy())
    # GDAL gives marks such as ! in a path a meaning, and SQLite's locks fail on some network drives.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        local = Path(folder) / "states.gpkg"
        _write(steps.drop(columns=[*POSITIONS, *steps.filter(regex="^(lon|lat)_")]), lines, "steps", crs, local)
        _write(stays.drop(columns=["x", "y"]), points, "stays", crs, local)
        shutil.copyfile(local, path)


def _write(table: pd.DataFrame, shapes: np.ndarray, layer: str, crs: str | None, path: Path) -> None:
    from pyogrio import raw

    times = [name for name, column in table.items() if column.dtype.kind == "M"]
    table = table.assign(**{str(name): table[name].dt.tz_localize(None).dt.as_unit("ms") for name in times})
    is_whole = [column.dtype == "Int64" for _, column in table.items()]
    columns = list(zip((column for _, column in table.items()), is_whole, strict=True))
    raw.write(
        path,
        shapely.to_wkb(shapes),
        [column.to_numpy(int, na_value=0) if whole else column.to_numpy() for column, whole in columns],
        list(table.columns),
        [column.isna().to_numpy() if whole else None for column, whole in columns],
        layer=layer,
        driver="GPKG",
        geometry_type=shapes[0].geom_type,
        crs=crs,
        gdal_tz_offsets={name: np.full(len(table), 100) for name in times},  # GDAL's code for UTC
        dataset_options={"VERSION": "1.2"},  # which older QGIS opens without a warning
    )
