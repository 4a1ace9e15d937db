"""Maps of use as GeoTIFF."""

import itertools
import os

import numpy as np
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.state_names import names_in
from bayes_ssf.store.atomic import staged_file


def write_geotiff(use: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write the result of ``utilisation``: a band for each map and state, described as ``use_state_1`` and so on.

    That of ``forecast`` has a band for each animal, named after it, and then any others, such as ``Ada: change``.

    Examples
    --------
    >>> write_geotiff(utilisation(post), "use.tif")
    """
    import rasterio

    if not isinstance(use, xr.Dataset) or "cell_size" not in use.attrs:
        raise InputError("write_geotiff takes the result of utilisation, forecast or corridors.")
    bands = {
        _described(str(name), str(values.dims[0]), label): band
        for name, values in use.data_vars.items()
        if values.ndim == 3
        for label, band in zip(values[values.dims[0]].to_numpy(), values, strict=True)
    }
    bands |= {
        f"{group}: {name}_state_{state}": values.sel(group=group, state=state)
        for name, values in use.data_vars.items()
        if values.ndim == 4
        for group, state in itertools.product(values["group"].to_numpy(), values["state"].to_numpy())
    }
    cell = use.attrs["cell_size"]
    crs = use.attrs["crs"]
    profile = {
        "transform": rasterio.Affine(cell, 0, float(use["x"][0]) - cell / 2, 0, -cell, float(use["y"][0]) + cell / 2),
        "crs": None if crs == "none" else crs,
        "height": use.sizes["y"],
        "width": use.sizes["x"],
        "count": len(bands),
    }
    with rasterio.MemoryFile() as memory:  # since GDAL gives marks such as ! in a path a meaning
        with memory.open("GTiff", dtype="float32", compress="deflate", **profile) as file:
            file.write(np.array(list(bands.values()), np.float32))
            file.descriptions = tuple(bands)
            file.update_tags(**{f"state_{k}": name for k, name in enumerate(names_in(use.attrs), 1)})
            if "date" in use.attrs:
                file.update_tags(date=use.attrs["date"])
        with staged_file(path) as part:
            part.write_bytes(memory.read())


def _described(name: str, dimension: str, label: object) -> str:
    if dimension == "state":
        return f"{name}_state_{label}"
    return str(label) if name == "use" else f"{label}: {name}"
