"""The files that settings name. Paths are kept absolute, and written relative to settings.toml where that helps."""

import glob
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bayes_ssf.settings.fitting import OPTIONS

_GDAL_NETCDF = re.compile(r'(?i)^netcdf:"?(.+?)"?(:[^:\\]+)$')


def is_there(path: str) -> bool:
    """Also for a pattern, and for a file that is followed by a colon and a variable or a class."""
    return any(os.path.exists(each) or glob.glob(each) for each in (path, path.rpartition(":")[0]))


def with_paths(values: Mapping[str, Any], folder: Path, change: Callable[[str], str]) -> dict[str, Any]:
    """Options by name, with ``change`` applied to every path. Relative ones are from the ``folder``."""

    def target(text: str) -> str:
        """A point, a column and a class of a named raster are no paths."""
        file = text.rpartition(":")[0] or text
        is_path = (
            os.path.isabs(text)
            or text.startswith(("./", "../"))
            or (Path(file).suffix and is_there(str(folder / text)))
        )
        return change(text) if is_path and file not in values.get("raster", {}) else text

    found = dict(values)
    for name, value in values.items():
        if name in ("raster", "raster_dates"):
            found[name] = {key: change(_GDAL_NETCDF.sub(r"\1\2", text)) for key, text in value.items()}
        elif name == "target":
            found[name] = {key: target(text) for key, text in value.items()}
        elif OPTIONS[name].kind is Path:
            found[name] = tuple(map(change, map(str, value))) if isinstance(value, tuple | list) else change(str(value))
    return found


def absolute(values: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """A link keeps its name, which may be an animal's."""

    def from_root(text: str) -> str:
        head, tail = os.path.split(folder / text)
        return os.path.join(os.path.realpath(head), tail)

    return with_paths(values, folder, from_root)


def relative(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """For a results ``folder``. A file that is likely to be moved along with it is named from there."""
    folder, here = folder.resolve(), Path.cwd().resolve()
    project = here if folder.is_relative_to(here) and here != here.parent else folder.parent

    def shortened(text: str) -> str:
        if not Path(text).is_relative_to(project):
            return text
        path = os.path.relpath(text, folder).replace(os.sep, "/")
        return path if path.startswith("../") else f"./{path}"

    return with_paths(values, folder, shortened)


def missing(values: Mapping[str, Any]) -> list[str]:
    """The paths at which there is nothing."""
    paths: list[str] = []
    with_paths(values, Path(), lambda text: paths.append(text) or text)  # type: ignore[func-returns-value]
    return [path for path in paths if not is_there(path)]
