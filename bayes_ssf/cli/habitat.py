"""From the command's options to rasters and targets."""

from collections.abc import Container
from pathlib import Path
from typing import Any

from bayes_ssf.cli.options import flag, named, numbers
from bayes_ssf.cli.settings.habitat import Layers
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.landscape.targets import NearestCell
from bayes_ssf.errors import InputError


def parse_rasters(layers: Layers) -> dict[str, Raster]:
    files = named(layers.raster, "raster", "NAME=FILE")
    settings = {
        "along": named(layers.along, "along", "NAME", optional=True),
        "buffer": named(layers.buffer, "buffer", "NAME=METRES"),
        "categorical": named(layers.categorical, "categorical", "NAME", optional=True),
        "classes": named(layers.classes, "classes", "NAME=1:A,2:B"),
        "band": named(layers.band, "band", "NAME=N"),
        "variable": named(layers.variable, "variable", "NAME=VARIABLE"),
        "raster_crs": named(layers.raster_crs, "raster_crs", "NAME=CRS"),
        "nodata": named(layers.nodata, "nodata", "NAME=CODE"),
        "raster_dates": named(layers.raster_dates, "raster_dates", "NAME=FILE"),
        "between": named(layers.between, "between", "NAME=RULE"),
        "max_age": named(layers.max_age, "max_age", "NAME=DURATION"),
    }
    for name, setting in settings.items():
        for unknown in sorted(set(setting) - set(files)):
            raise InputError(f"{flag(name)} {unknown}: there is no --raster of that name.")
    rasters = {}
    for name, file in files.items():
        classes = settings["classes"].get(name)
        band = settings["band"].get(name)
        nodata = settings["nodata"].get(name)
        if band and not band.isdecimal():
            raise InputError(f"For raster {name}, write --band {name}=1.")
        rasters[name] = Raster(
            file,
            categorical=name in settings["categorical"] or None,
            names=classes,
            reference=settings["categorical"].get(name) or None,
            at="along" if name in settings["along"] else "end",
            band=int(band) if band else None,
            variable=settings["variable"].get(name),
            crs=settings["raster_crs"].get(name),
            nodata=nodata and (numbers(nodata) or nodata),
            dates=settings["raster_dates"].get(name),
            between=settings["between"].get(name, "latest"),
            max_age=settings["max_age"].get(name),
            buffer=radii_of(layers).get(name, [0])[0],
        )
    return rasters


def radii_of(layers: Layers) -> dict[str, tuple[float, ...]]:
    radii = {name: numbers(text) or () for name, text in named(layers.buffer, "buffer", "NAME=METRES").items()}
    if not all(each and min(each) >= 0 for each in radii.values()):
        raise InputError("--buffer should be written NAME=METRES, or NAME=50,200 to compare radii.")
    return radii


def parse_targets(texts: list[str] | None, rasters: Container[str]) -> dict[str, Any]:
    targets: dict[str, Any] = {}
    for name, text in named(texts, "target", "NAME=X,Y or NAME=FILE").items():
        raster, _, value = text.rpartition(":")
        if "," in text and (point := numbers(text)):
            targets[name] = point
        elif raster in rasters or (Path(raster).is_file() and not Path(text).exists()):
            targets[name] = NearestCell(raster, value)
        else:
            targets[name] = text
    return targets
