"""Where the sun is. It needs no time zone, and is right in a polar summer."""

from functools import lru_cache

import numpy as np

from bayes_ssf.data.times import times_of

_SPACING, _N_KNOTS = 3 * 3600, 256  # between these pvlib's positions are interpolated, to 0.001 degrees


@lru_cache(maxsize=1024)
def _overhead(period: int) -> np.ndarray:
    """``[knot, 2]``: the latitude under the sun, and how far its longitude is from the mean sun's, in radians."""
    from pvlib.solarposition import ephemeris

    seconds = (period * _N_KNOTS + np.arange(_N_KNOTS + 1.0)) * _SPACING
    # The sines of its elevation at these three places are its direction from the Earth's centre.
    lat, lon = np.repeat([[0.0, 0.0, 90.0], [0.0, 90.0, 0.0]], len(seconds), axis=1)
    elevation = ephemeris(times_of(np.tile(seconds, 3)), lat, lon)["elevation"].to_numpy()
    x, y, z = np.sin(np.radians(elevation)).reshape(3, -1)
    return np.column_stack([np.arcsin(z), np.angle((x + 1j * y) * np.exp(-1j * _mean_longitude(seconds)))])


def _mean_longitude(seconds: np.ndarray) -> np.ndarray:
    return np.asarray(np.pi - 2 * np.pi * (seconds % 86_400) / 86_400)


def sun_elevation(seconds: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Degrees of the sun's centre above the horizon, without refraction, at ``seconds`` since 1970."""
    period, place = np.divmod(seconds / _SPACING, _N_KNOTS)
    overhead = np.full((2, len(seconds)), np.nan)
    for each in np.unique(period[np.isfinite(period)]):
        rows = period == each
        overhead[:, rows] = [np.interp(place[rows], np.arange(_N_KNOTS + 1), part) for part in _overhead(int(each)).T]
    lat, angle = np.radians(lat), np.radians(lon) - _mean_longitude(seconds) - overhead[1]
    sine = np.sin(lat) * np.sin(overhead[0]) + np.cos(lat) * np.cos(overhead[0]) * np.cos(angle)
    return np.asarray(np.degrees(np.arcsin(sine.clip(-1, 1))))
