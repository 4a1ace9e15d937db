"""Noting the arguments of the Python functions as options, so that a fit made with them can write settings.toml.

The translation may be imperfect, and a user may change the data between two calls. So ``preparing.repeating`` checks
the result before it is trusted.
"""

import datetime
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from bayes_ssf.settings.fitting import OPTIONS
from bayes_ssf.settings.paths import absolute

IN_MEMORY = "in_memory"  # the key that lists the arguments for which no option can stand
_OF_RASTERS = {"source": "raster", "names": "classes", "crs": "raster_crs", "dates": "raster_dates"}


def recorded[Function: Callable[..., Any]](function: Function) -> Function:
    """For a stage whose result has a ``record``."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def stage(*arguments: Any, **keywords: Any) -> Any:
        result = function(*arguments, **keywords)
        noted = result.record.settings
        given = signature.bind(*arguments, **keywords).arguments
        if given.get("controls", "lattice") != "lattice":
            given["control_seed"] = given.get("seed", signature.parameters["seed"].default)
        for name, value in given.items():
            is_unset = value is None and name not in ("interval", "control_seed")
            try:
                noted |= {} if is_unset or name in ("track", "steps", "seed") else absolute(_options(name, value))
            except (TypeError, KeyError, ValueError):
                noted[IN_MEMORY] = [*noted.get(IN_MEMORY, []), name]
        return result

    return stage  # type: ignore[return-value]


def _options(name: str, value: Any) -> dict[str, Any]:
    """Raises TypeError, KeyError or ValueError if there are none for it."""
    if name == "rasters":
        found: dict[str, Any] = {}
        for raster, source in value.items():
            for option, text in _of_raster(source).items():
                found.setdefault(option, {})[raster] = text
        return found
    if name == "targets":
        return {"target": {key: _text(each) for key, each in value.items()}}
    if name == "memory":
        return {
            key: each for own, given in _given(value).items() for key, each in _options(f"memory_{own}", given).items()
        }
    if name == "seasons":
        return {name: ",".join(f"{season}={day}" for season, day in value.items())}
    name = "files" if name == "source" else name
    field = OPTIONS[name]
    one: Any = _text if field.kind is str else os.fspath if field.kind is Path else field.kind
    if field.container is tuple:
        return {name: [one(each) for each in (value if isinstance(value, list | tuple | set) else [value])]}
    return {name: one(value)}


def _of_raster(raster: Any) -> dict[str, str]:
    given = _given(raster) if is_dataclass(raster) else {"source": raster}
    found = {"raster": os.fspath(given.pop("source"))}
    if given.pop("categorical", None) or "reference" in given:
        found["categorical"] = _text(given.pop("reference", ""))
    if given.pop("at", None) == "along":
        found["along"] = ""
    if "crs" in given:
        given["crs"] = str(given["crs"])
    found |= {_OF_RASTERS.get(name, name): _text(value) for name, value in given.items()}
    if not found.keys() <= OPTIONS.keys():
        raise KeyError
    return found


def _given(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    values = {each.name: (getattr(settings, each.name), each.default) for each in fields(settings)}
    return {
        name: value for name, (value, default) in values.items() if type(value) is not type(default) or value != default
    }


def _text(value: Any) -> str:
    """As it would be typed in the command."""
    if value is None or isinstance(value, str | os.PathLike):
        return "none" if value is None else os.fspath(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.15g}s"
    if isinstance(value, Real | datetime.date) or hasattr(value, "to_epsg"):
        return str(value)
    if isinstance(value, Mapping):
        return ",".join(f"{code}:{_text(label)}" for code, label in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return f"{os.fspath(value.raster)}:{value.value}" if hasattr(value, "raster") else os.fspath(value)
