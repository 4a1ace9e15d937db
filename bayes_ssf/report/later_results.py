"""Results that are made from a saved fit, kept beside it, and shown in its report."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.space.corridors import connections_table
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.store.geotiff import write_geotiff
from bayes_ssf.store.saving import read_tree, write_tree
from bayes_ssf.store.tables import write_csv, write_json


@dataclass(frozen=True)
class Kept:
    """The ``file`` says which fit it is of. The ``others`` are for the user. Then the ``command`` that makes it."""

    file: str
    others: tuple[str, ...]
    command: str


KEPT: dict[str, Kept] = {
    "use": Kept("use.nc", ("use.tif",), "map"),
    "corrected": Kept("corrected.json", ("corrected.csv",), "correct"),
    "forecast": Kept("forecast.nc", ("forecast.tif", "forecast.csv"), "forecast"),
    "corridor": Kept("corridor.nc", ("corridor.tif", "connections.csv"), "corridors"),
    "validation": Kept("validation.json", ("validation.csv",), "validate"),
}

type Later = Mapping[str, Any]  # by the names above: datasets, and tables with attrs


def require_of_this_fit(fit: Fit, later: Later) -> None:
    for name, result in later.items():
        if name != "use" and result.attrs.get("fit") != fit.identity:
            raise InputError(f"That {name} result was not made from this fit.")


def areas_table(result: xr.Dataset) -> pd.DataFrame:
    """The rows of forecast.csv."""
    names = [name for name in ("area_km2", "altered_area_km2") if name in result]
    return result[names].reset_coords(drop=True).to_dataframe(["animal", "level"]).reset_index()


def write_files(name: str, result: Any, folder: Path) -> None:
    kept = KEPT[name]
    if isinstance(result, xr.Dataset):
        write_tree(xr.DataTree(result), folder / kept.file)
    else:
        write_json(
            result.attrs | {"rows": result.astype(object).where(result.notna(), None).to_dict("list")},
            folder / kept.file,
        )
    for file in kept.others:
        if file.endswith(".tif"):
            write_geotiff(result, folder / file)
        else:
            table = {"forecast": areas_table, "corridor": connections_table}.get(name, pd.DataFrame)(result)
            write_csv(table, folder / file)


def read_later(fit: Fit, folder: Path, except_for: str = "") -> dict[str, Any]:
    found = {}
    for name, kept in KEPT.items():
        if name == except_for or not (path := folder / kept.file).exists():
            continue
        found[name] = read_tree(path).to_dataset() if path.suffix == ".nc" else _read_table(path)
        if found[name].attrs.get("fit") != fit.identity:
            raise InputError(f"{path} is not of this fit. Remove it, or run `bayes-ssf {kept.command}` again.")
    return found


def _read_table(path: Path) -> pd.DataFrame:
    try:
        about = json.loads(path.read_text(encoding="utf-8"))
        table = pd.DataFrame(about.pop("rows"))
    except (ValueError, KeyError, TypeError, AttributeError):
        return pd.DataFrame()
    table = table.astype({name: float for name in table if table[name].isna().all()})
    table.attrs = about
    return table
