"""The covariates that come from no raster or target, and the animals' past. Every key here is part of the format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.memory.familiarity import Familiarity
from bayes_ssf.data.covariates.moves import moves_of
from bayes_ssf.data.covariates.own import Own
from bayes_ssf.data.covariates.pace import Pace
from bayes_ssf.data.covariates.protocol import Covariate, Kind
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.variables import array_of
from bayes_ssf.errors import InputError
from bayes_ssf.store.arrays import Arrays, fields, get

_KINDS: dict[str, tuple[type[Kind], tuple[str, ...]]] = {
    "memory": (Familiarity, ("scale", "half_life", "lag", "chosen")),
    "pace": (Pace, ("interval", "half_life", "mean_step", "usual")),
    "own": (Own, ("describes", "remembers")),
}


def pack_added(added: Mapping[str, Kind]) -> dict[str, Any]:
    return {
        name: {"kind": key, **fields(kind, names)}
        for name, kind in added.items()
        for key, (its_class, names) in _KINDS.items()
        if isinstance(kind, its_class)
    }


def unpack_added(about: dict[str, Any]) -> dict[str, Kind]:
    found = {}
    for name, each in about.items():
        its_class, names = _KINDS[each["kind"]]
        found[name] = its_class(*[name, None] * (its_class is Own), *map(each.get, names))
    return found


def pack_past(past: Past, arrays: Arrays) -> dict[str, Any]:
    fixes = np.vstack([np.empty((0, 3)), *past.fixes.values()])
    return {"counts": {name: len(rows) for name, rows in past.fixes.items()}, "array": arrays.put("past", fixes)}


def unpack_past(about: dict[str, Any], arrays: xr.Dataset) -> Past:
    parts = np.split(get(arrays, about["array"]), np.cumsum(list(about["counts"].values()), dtype=int))
    return Past(dict(zip(about["counts"], parts, strict=False)))


def with_own(choices: Choices, covariates: Mapping[str, Covariate]) -> Choices:
    """With the user's objects again, if they give the values that were fitted."""
    steps, added = choices.steps, dict(choices.added)
    own = [name for name, kind in added.items() if isinstance(kind, Own)]
    for name, covariate in covariates.items():
        if name not in own:
            raise InputError(f"The fit has no covariate {name!r} of your own. It has: {', '.join(own) or 'none'}.")
        added[name] = kind = Own.of(name, covariate, steps)
        rows = np.flatnonzero(np.isfinite(choices.offset[:, 0]))[:200]
        now, then = kind.along(steps, rows, moves_of(steps, rows)), array_of(choices.values[name])[rows, :1]
        if not np.allclose(array_of(now), then, rtol=1e-4, atol=1e-4 * np.nanstd(then), equal_nan=True):
            raise InputError(f"This covariate {name!r} does not give the values that the fit was made with.")
    return replace(choices, added=added)
