"""Coordinates as given, to metres on a plane that does not distort the track."""

from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError

from bayes_ssf.errors import InputError

LONLAT = "EPSG:4326"
GEOD = Geod(ellps="WGS84")
MAX_DISTORTION = 0.02
_MANY, _DEGREE, _CLOSE = 20_000, 5, 1e-5


def parse_crs(crs: Any) -> str:
    """Check a CRS given in any form that pyproj knows, and return it as text."""
    try:
        parsed = CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{crs!r} is not a coordinate system. Give `crs=` a code such as EPSG:32613, EPSG:4326 for "
            "longitude and latitude, or 'metres' for a plane with no place on the map."
        ) from None
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(f"{crs!r} is neither a geographic nor a projected coordinate system.")
    return str(parsed.to_string())


@lru_cache(maxsize=32)
def is_lonlat(crs: str | None) -> bool:
    return crs is not None and CRS(crs).is_geographic


def crs_name(crs: str | None) -> str:
    if crs is None:
        return "metres, no CRS"
    parsed = CRS(crs)
    parsed = parsed.source_crs if parsed.is_bound and parsed.source_crs else parsed
    if parsed.name != "unknown":
        return str(parsed.name)
    method = parsed.coordinate_operation.method_name if parsed.coordinate_operation else "longitude and latitude"
    return crs if len(crs) < 100 else f"an unnamed {method} system"


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer | None:
    if CRS(source).equals(target, ignore_axis_order=True):
        return None
    return Transformer.from_crs(source, target, always_xy=True)


def same_plane(first: str | None, second: str | None) -> bool:
    """Whether coordinates pass unchanged from one to the other."""
    return not (first and second) or _transformer(first, second) is None


def reproject(x: Any, y: Any, source: str | None, target: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Points that cannot be transformed become infinite. With either CRS unknown, nothing changes."""
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    transformer = _transformer(source, target) if source and target else None
    return (x, y) if transformer is None else transformer.transform(x, y)


def reproject_many(
    x: np.ndarray, y: np.ndarray, source: str | None, target: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """As ``reproject``.

    Where most points lie, a polynomial stands in for it if that is right to a hundredth of a millimetre.
    """
    if np.size(x) < _MANY or np.shape(x) != np.shape(y) or same_plane(source, target) or is_lonlat(source):
        return reproject(x, y, source, target)
    points = np.array([x.ravel(), y.ravel()])
    low, high = np.nanquantile(points[:, :: points.shape[1] // 997], [0.01, 0.99], axis=1)[..., None]
    centre, half = (low + high) / 2, high - low + 1
    nodes = np.array(np.meshgrid(*[np.cos(np.linspace(0, np.pi, 3 * _DEGREE))] * 2)).reshape(2, -1)
    placed = centre + half * nodes
    exact, at_nodes = np.array(reproject(placed[0], placed[1], source, target)), _powers(nodes)
    if not np.isfinite(exact).all():
        return reproject(x, y, source, target)
    origin = exact.mean(axis=1, keepdims=True)
    weights = np.linalg.lstsq(at_nodes.T, (exact - origin).T)[0].T
    if np.abs(origin + weights @ at_nodes - exact).max() > _CLOSE / 2 * (np.ptp(exact, axis=1) / half[:, 0]).min():
        return reproject(x, y, source, target)
    scaled, found = (points - centre) / half, np.empty(points.shape)
    for start in range(0, points.shape[1], 4096):
        part = np.s_[:, start : start + 4096]
        found[part] = origin + weights @ _powers(np.nan_to_num(scaled[part]).clip(-1, 1))
    far = ~(np.abs(scaled) <= 1).all(axis=0)
    found[:, far] = reproject(points[0, far], points[1, far], source, target)
    return found[0].reshape(x.shape), found[1].reshape(x.shape)


def _powers(points: np.ndarray) -> np.ndarray:
    """``[product, point]``, up to the ``_DEGREE``."""
    powers, last = np.ones(((_DEGREE + 1) * (_DEGREE + 2) // 2, points.shape[1])), 0
    for degree in range(1, _DEGREE + 1):
        np.multiply(powers[last : last + degree], points[0], out=powers[last + degree : last + 2 * degree])
        np.multiply(powers[last + degree - 1], points[1], out=powers[last + 2 * degree])
        last += degree
    return powers


def distortion(x: np.ndarray, y: np.ndarray, crs: str) -> float:
    """The largest relative error of a short distance, in any direction, near the given points."""
    every = max(1, len(x) // 200)
    x = x[::every]
    y = y[::every]
    start = reproject(x, y, crs, LONLAT)
    ends = [reproject(x + np.cos(a), y + np.sin(a), crs, LONLAT) for a in np.arange(4) * np.pi / 4]
    return float(np.max([np.abs(GEOD.inv(*start, *end)[2] - 1) for end in ends]))


def is_mirrored(x: np.ndarray, y: np.ndarray, crs: str) -> bool:
    """Whether a left turn on the ground is a right turn on this grid, as on Krovak's southing and westing."""
    start = reproject(x[:1], y[:1], crs, LONLAT)
    along_x = GEOD.inv(*start, *reproject(x[:1] + 1, y[:1], crs, LONLAT))[0]
    along_y = GEOD.inv(*start, *reproject(x[:1], y[:1] + 1, crs, LONLAT))[0]
    return bool(np.sin(np.radians(along_x - along_y))[0] < 0)


def metres_per_unit(crs: str | None) -> float:
    """Of a projected system's axes."""
    return 1.0 if crs is None else float(CRS(crs).axis_info[0].unit_conversion_factor)


def local_crs(lon: np.ndarray, lat: np.ndarray) -> str:
    """The UTM zone of a compact track; for a wide or polar one, an azimuthal plane centred on it."""
    # The circular mean keeps a track across the antimeridian in one piece.
    centre = float(np.degrees(np.angle(np.exp(1j * np.radians(lon)).mean())))
    zone = int((centre + 180) // 6) % 60 + 1
    from_meridian = (lon - (6 * zone - 183) + 180) % 360 - 180
    if np.abs(from_meridian).max() <= 5 and np.abs(lat).max() <= 80:
        return f"EPSG:{(32600 if lat.mean() >= 0 else 32700) + zone}"
    return f"+proj=aeqd +lat_0={lat.mean():.2f} +lon_0={centre:.2f} +datum=WGS84 +units=m +type=crs"


def true_east(x: np.ndarray, y: np.ndarray, crs: str | None) -> np.ndarray:
    """The direction of east at each point, in radians anticlockwise from the plane's x axis."""
    if crs is None:
        return np.zeros(np.shape(x))
    lon, lat = reproject(x, y, crs, LONLAT)
    here, ahead = (reproject(each, lat, LONLAT, crs) for each in (lon, lon + 1e-5))
    return np.asarray(np.arctan2(ahead[1] - here[1], ahead[0] - here[0]))
