"""The decoded steps as lines, for a GIS."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayes_ssf.data.tracks.steps import POSITIONS


def write_steps(table: pd.DataFrame, crs: str | None, path: Path) -> None:
    """``table`` is that of states.csv. Its times are in UTC, and its positions in ``crs``."""
    from pyogrio import raw

    lines = shapely.linestrings(table[["x_start", "y_start", "x_end", "y_end"]].to_numpy().reshape(-1, 2, 2))
    table = table.drop(columns=[*POSITIONS, *table.filter(regex="^(lon|lat)_")])
    times = [name for name, column in table.items() if column.dtype.kind == "M"]
    table = table.assign(**{str(name): table[name].dt.tz_localize(None).dt.as_unit("ms") for name in times})
    # GDAL gives marks such as ! in a path a meaning, and SQLite's locks fail on some network drives.
    whole = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        raw.write(
            whole,
            shapely.to_wkb(lines),
            [column.to_numpy() for _, column in table.items()],
            list(table.columns),
            layer="steps",
            driver="GPKG",
            geometry_type="LineString",
            crs=crs,
            gdal_tz_offsets={name: np.full(len(table), 100) for name in times},  # GDAL's code for UTC
            dataset_options={"VERSION": "1.2"},  # which older QGIS opens without a warning
        )
    path.write_bytes(whole.getvalue())
