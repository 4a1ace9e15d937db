"""The unit of a ready table's lengths, which it does not state."""

import numpy as np
import pandas as pd
from pyproj import CRS

from bayes_ssf.data.projection import GEOD, is_lonlat
from bayes_ssf.data.tracks.steps import POSITIONS
from bayes_ssf.record import Record

_LONGEST_IN_KM = 20  # a median step above this is metres
_WIDEST_IN_KM = 20_000  # no map's coordinates in kilometres go further


def _median_ratio(distances: np.ndarray, lengths: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(pd.Series(distances / lengths).dropna().median())


def _planar_ratio(lengths: np.ndarray, places: dict[str, np.ndarray]) -> float:
    """The distance between a step's positions over its length; NaN if there are none."""
    x, y, x_end, y_end = (places.get(role, np.nan) for role in POSITIONS)
    return _median_ratio(np.hypot(x_end - x, y_end - y), lengths)


def share_a_unit(lengths: np.ndarray, places: dict[str, np.ndarray]) -> bool:
    return 0.95 < _planar_ratio(lengths, places) < 1.05


def metres_per_unit(
    lengths: np.ndarray, places: dict[str, np.ndarray], crs: str | None, is_hmmssf: bool, record: Record
) -> float:
    """From the observed steps' ``lengths`` and positions."""
    if 950 < _planar_ratio(lengths, places) < 1050:
        return 1000.0
    if crs and not is_lonlat(crs) and share_a_unit(lengths, places):
        return float(CRS(crs).axis_info[0].unit_conversion_factor)
    widest = max((np.nanmax(np.abs(values), initial=0) for values in places.values()), default=0)
    if set(places) == set(POSITIONS) and widest <= 360 and not share_a_unit(lengths, places):
        lon, lat, lon_end, lat_end = (places[role] for role in POSITIONS)
        on_the_globe = _median_ratio(GEOD.inv(lon, lat, lon_end, lat_end)[2], lengths)
        for unit in (1.0, 1000.0):
            if 0.95 < on_the_globe / unit < 1.05:
                return unit
    median = pd.Series(lengths).median()
    if widest < _WIDEST_IN_KM and is_hmmssf and median < _LONGEST_IN_KM:
        record.warn(
            "length_unit",
            f"The median step is {median:.3g}, so the lengths are taken to be kilometres, as is usual in hmmSSF. "
            "Confirm that with `length_unit=1000`, or pass `length_unit=1` for metres.",
        )
        return 1000.0
    if widest < _WIDEST_IN_KM and median < 2:
        record.warn(
            "length_unit",
            f"The median step is read as {median:.3g} m. If the lengths are kilometres, pass `length_unit=1000`.",
            serious=True,
            retry={"length_unit": 1000},
        )
    return 1.0
