"""From settings to rasters and targets."""

from collections.abc import Container
from pathlib import Path
from typing import Any

from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.landscape.targets import NearestCell
from bayes_ssf.errors import InputError
from bayes_ssf.files.geometries import is_vector
from bayes_ssf.settings.habitat import Layers
from bayes_ssf.settings.options import ByName, changed, flag, numbers


def parse_rasters(layers: Layers) -> dict[str, Raster]:
    for option, by_name in changed(layers).items():
        if unknown := sorted(set(by_name) - set(layers.raster)):
            raise InputError(f"{flag(option)} {unknown[0]}: there is no --raster of that name.")
    rasters = {}
    for name, file in layers.raster.items():
        band, nodata = layers.band.get(name), layers.nodata.get(name)
        if band and not band.isdecimal():
            raise InputError(f"For raster {name}, write --band {name}=1.")
        fill = numbers(layers.fill[name]) if name in layers.fill else (None,)
        if not fill or len(fill) > 1:
            raise InputError(f"For raster {name}, write --fill {name}=0.")
        rasters[name] = Raster(
            file,
            categorical=name in layers.categorical or None,
            names=layers.classes.get(name),
            reference=layers.categorical.get(name) or None,
            at="along" if name in layers.along else "end",
            band=int(band) if band else None,
            variable=layers.variable.get(name),
            crs=layers.raster_crs.get(name),
            nodata=nodata and (numbers(nodata) or nodata),
            fill=fill[0],
            dates=layers.raster_dates.get(name),
            between=layers.between.get(name, "latest"),
            max_age=layers.max_age.get(name),
            buffer=radii_of(layers).get(name, [0])[0],
        )
    return rasters


def radii_of(layers: Layers) -> dict[str, tuple[float, ...]]:
    radii = {name: numbers(text) or () for name, text in layers.buffer.items()}
    if not all(each and min(each) >= 0 for each in radii.values()):
        raise InputError("--buffer should be written NAME=METRES, or NAME=50,200 to compare radii.")
    return radii


def parse_targets(texts: ByName, rasters: Container[str]) -> dict[str, Any]:
    targets: dict[str, Any] = {}
    for name, text in texts.items():
        raster, _, value = text.rpartition(":")
        if "," in text and (point := numbers(text)):
            targets[name] = point
        elif raster in rasters or (Path(raster).is_file() and not Path(text).exists() and not is_vector(raster)):
            targets[name] = NearestCell(raster, value)
        else:
            targets[name] = text
    return targets
