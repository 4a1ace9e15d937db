"""Where the sun is. It needs no time zone, and is right in a polar summer."""

import numpy as np
import pandas as pd


def sun_elevation(times: pd.Series, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Degrees of the sun's centre above the horizon, without refraction, at UTC ``times``."""
    from pvlib.solarposition import ephemeris

    elevation = np.full(len(times), np.nan)
    known = times.notna().to_numpy() & np.isfinite(lon) & np.isfinite(lat)
    if known.any():
        elevation[known] = ephemeris(pd.DatetimeIndex(times[known]), lat[known], lon[known])["elevation"]
    return elevation
