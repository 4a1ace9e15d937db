"""Choice sets and their landscape, to and from the groups of a saved fit. See docs/saved-fits.md.

Arrays go into datasets, and the rest into plain JSON. A user's names stand only in the JSON, since netCDF does
not allow every name. Every key here is part of the format: renaming one needs a new format version.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.caution import UNCLASSIFIED, Caution
from bayes_ssf.data.choices.choices import Baseline, Choices
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.tracks.steps import Steps, past_of
from bayes_ssf.data.variables import Classes, Logical, Variable, array_of
from bayes_ssf.record import Record
from bayes_ssf.store.arrays import Arrays, fields, get
from bayes_ssf.store.stored_controls import pack_controls, unpack_controls
from bayes_ssf.store.stored_covariates import pack_added, pack_past, unpack_added, unpack_past
from bayes_ssf.store.stored_landscape import pack_landscape, unpack_landscape

_STEPS = ("step_unit", "interval", "tolerance", "n_fixes", "crs", "source_crs", "timezone", "gaps")


def pack_record(record: Record) -> dict[str, Any]:
    return fields(record, ("notes", "dropped", "settings", "analysis")) | {"cautions": pack_cautions(record.cautions)}


def unpack_record(about: dict[str, Any]) -> Record:
    later = {name: about.get(name, {}) for name in ("settings", "analysis")}
    return Record(about["notes"], unpack_cautions(about), about["dropped"], **later)


def pack_cautions(cautions: list[Caution]) -> list[dict[str, Any]]:
    return [fields(caution, ("code", "text", "serious", "retry")) for caution in cautions]


def unpack_cautions(about: dict[str, Any]) -> list[Caution]:
    """Formats 1 and 2 kept only the text."""
    if "cautions" not in about:
        return [Caution(UNCLASSIFIED, text) for text in about["warnings"]]
    return [Caution(**each) for each in about["cautions"]]


def _pack_frame(frame: pd.DataFrame, arrays: Arrays) -> list[dict[str, Any]]:
    columns = []
    for name, column in frame.items():
        about: dict[str, Any] = {"name": name, "kind": "number"}
        if column.dtype.kind == "M":
            about["kind"] = "time"
            values = column.dt.tz_localize(None).dt.as_unit("us").to_numpy().view(np.int64)
        elif pd.api.types.is_bool_dtype(column):
            about["kind"] = "logical"
            values = column.to_numpy(float, na_value=np.nan)
        elif pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy()
        else:
            classes = pd.Categorical(column)
            about["kind"] = "category" if isinstance(column.dtype, pd.CategoricalDtype) else "text"
            about["labels"] = [str(label) for label in classes.categories]
            values = classes.codes
        columns.append(about | {"array": arrays.put("column", values)})
    return columns


def _unpack_frame(columns: list[dict[str, Any]], arrays: xr.Dataset, n_rows: int) -> pd.DataFrame:
    frame = {}
    for about in columns:
        values = get(arrays, about["array"])
        if about["kind"] == "time":
            values = pd.Series(values.view("datetime64[us]")).dt.tz_localize("UTC")
        elif about["kind"] == "logical":
            values = pd.Series(values).astype("boolean")
        elif about["kind"] != "number":
            values = pd.Series(pd.Categorical.from_codes(values, about["labels"]))
            values = values.astype(str).where(values.notna()) if about["kind"] == "text" else values
        frame[about["name"]] = values
    return pd.DataFrame(frame, index=pd.RangeIndex(n_rows))


def pack_choices(choices: Choices, arrays: Arrays) -> dict[str, Any]:
    steps, landscape = choices.steps, choices.landscape
    return {
        "steps": fields(steps, _STEPS),
        "steps_record": pack_record(steps.record),
        "table": _pack_frame(steps.table, arrays),
        "extras": _pack_frame(steps.extras, arrays),
        **pack_controls(choices, arrays),
        "values": {
            name: {"array": arrays.put("value", array_of(value))}
            | (
                {
                    "labels": list(value.labels.items()),
                    "reference": value.reference,
                    "levels": value.levels,
                    "shares": arrays.put("value", value.shares),
                }
                if isinstance(value, Classes)
                else {"logical": isinstance(value, Logical)}
            )
            for name, value in choices.values.items()
        },
        "record": pack_record(choices.record),
        "scheme": choices.scheme and fields(choices.scheme, ("name", "n_controls", "parameters")),
        "baseline": fields(choices.baseline, ("shape", "rate", "kappa")),
        "aliases": choices.aliases,
        "switch_lag": choices.switch_lag,
        "seasons": steps.seasons,
        "added": pack_added(choices.added),
        "past": pack_past(steps.past, arrays),
        **pack_landscape(landscape, arrays),
    }


def unpack_choices(about: dict[str, Any], arrays: xr.Dataset) -> Choices:
    n_steps = len(arrays[about["table"][0]["array"]])
    table, extras = (_unpack_frame(about[name], arrays, n_steps) for name in ("table", "extras"))
    past = unpack_past(about["past"], arrays) if "past" in about else past_of(table)
    steps = Steps(
        table,
        extras,
        record=unpack_record(about["steps_record"]),
        past=past,
        seasons=about.get("seasons", {}),
        **about["steps"],
    )
    values: dict[str, Variable] = {}
    for name, value in about["values"].items():
        array = get(arrays, value["array"])
        if "labels" in value:
            levels, shares = tuple(value.get("levels", ())), get(arrays, value.get("shares"))
            values[name] = Classes(array, dict(value["labels"]), value["reference"], levels, shares)
        else:
            values[name] = array.view(Logical) if value.get("logical") else array
    scheme = about["scheme"] and Scheme(**about["scheme"] | {"parameters": tuple(about["scheme"]["parameters"])})
    length, turn, offset = unpack_controls(about, arrays, scheme, table)
    return Choices(
        steps,
        length,
        turn,
        offset,
        values,
        unpack_record(about["record"]),
        scheme,
        unpack_landscape(about, arrays, steps.crs),
        Baseline(**about["baseline"]),
        about["aliases"],
        about.get("switch_lag", 0),
        unpack_added(about.get("added", {})),
    )
