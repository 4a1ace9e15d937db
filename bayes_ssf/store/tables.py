"""Results as CSV and JSON."""

import json
import math
import re
from importlib import metadata
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf import __version__
from bayes_ssf.data.tracks.steps import POSITIONS
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.model import memory_of
from bayes_ssf.spelling import spelled
from bayes_ssf.state_names import names_in
from bayes_ssf.store.fitting_details import details_of, settings_of

_LIBRARIES = ("numpy", "numba", "pymc", "pytensor", "nutpie", "arviz")


def _as_text(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
    table = table.rename(columns=_as_text)
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.map({value: _as_text(value) for value in column.dropna().unique()})
        elif column.dtype.kind == "M":
            times = column.dt.tz_localize(None)
            unit: Any = "s" if (times.dropna().dt.microsecond == 0).all() else "ms"
            table[name] = np.where(times.isna(), "", np.datetime_as_string(times.to_numpy(), unit, "UTC"))
    table.to_csv(path, index=False, lineterminator="\n")


def states_table(states: xr.Dataset) -> pd.DataFrame:
    """The rows and columns of states.csv."""
    known = ["animal", "segment", "start_time", "end_time", *POSITIONS]
    known += [f"{axis}_{end}" for end in ("start", "end") for axis in ("lon", "lat")] + ["length", "turn"]
    table = pd.DataFrame({name: states[name].to_numpy() for name in known if name in states.coords})
    table = table.round(dict.fromkeys(POSITIONS, 3) | {name: 8 for name in known if name[:3] in ("lon", "lat")})
    for variable, prefix in (("probability", "p_state"), ("lower", "lower"), ("upper", "upper")):
        for state in states["state"].to_numpy() if variable in states else []:
            table[f"{prefix}_{state}"] = states[variable].sel(state=state).to_numpy().round(8)
    table["state"] = states["viterbi"].to_numpy()
    if names := names_in(states.attrs):
        table["state_name"] = np.array(names, object)[table["state"] - 1]
    if "likeliest_phase" in states:
        for phase in states["phase"].to_numpy():
            table[f"p_phase_{phase}"] = states["phase_probability"].sel(phase=phase).to_numpy().round(8)
        table["phase"] = states["likeliest_phase"].to_numpy()
    return table


def describe_fit(fit: Fit, mle: Estimate | None, warnings: list[str]) -> dict[str, Any]:
    """The content of fit.json. The log-likelihood and the optima are the ``mle``'s, if there is one."""
    model, best = fit.model, mle or fit
    choices, steps = model.choices, model.choices.steps
    controls, n_controls = model.emission.controls
    content: dict[str, Any] = {
        "n_fixes": steps.n_fixes,
        "n_steps": len(steps),
        "n_segments": steps.n_segments,
        "n_animals": len(steps.animals),
        "converged": fit.converged,
        "loglik": best.loglik,
        "loglik_at": "maximum likelihood" if mle else "posterior mode, animals pooled",
        **({"aic": mle.aic, "bic": mle.bic, "n_parameters": mle.n_parameters} if mle else {}),
        "optima": best.optima.to_dict("records"),
        "n_starts": best.search.n_starts,
        "n_starts_abandoned": best.search.n_abandoned,
        "blocks": {
            "number": len(model.blocks),
            "description": model.blocks.description,
            "small_sample_factor": model.blocks.small_sample_factor,
        },
        "dropped": model.record.dropped,
        "notes": [spelled(note) for note in model.record.notes],
        "warnings": [spelled(warning) for warning in warnings],
        "settings": {
            "method": fit.method,
            "formula": model.formula,
            "transition_formula": model.transition_formula,
            "states": model.n_states,
            "phases": model.n_phases,
            "by": model.structure.by,
            "streams": {stream.column: stream.family for stream in model.structure.streams},
            "known": model.structure.known and model.structure.known.column,
            "state_names": list(model.structure.state_names),
            "interval_seconds": steps.interval,
            "tolerance_seconds": steps.tolerance,
            "gaps": model.structure.gaps,
            "step_unit": steps.step_unit,
            "crs": steps.crs,
            "controls": controls,
            "n_controls": n_controls,
            "rasters": list(choices.landscape.rasters),
            "targets": list(choices.landscape.targets),
            "memory": None
            if (memory := memory_of(model)) is None
            else {"scale": memory.scale, "half_life_seconds": memory.half_life, "lag_seconds": memory.lag},
            "priors": None if fit.priors is None else repr(fit.priors).splitlines(),
            **settings_of(fit),
        },
        "seed": fit.seed,
        "versions": {"bayes-ssf": __version__} | {name: metadata.version(name) for name in _LIBRARIES},
    }
    return content | details_of(fit)


def _plain(value: Any) -> Any:
    """JSON has no NaN, and no NumPy."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
