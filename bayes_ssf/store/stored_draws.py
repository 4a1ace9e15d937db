"""A posterior's draws in a saved fit. A herd's are mostly its animals' effects, which ``idata`` may hold already."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.nuts.herd import HerdDraws
from bayes_ssf.inference.nuts.smooths import SmoothDraws
from bayes_ssf.store.arrays import Arrays, get


def _coefficients(idata: xr.DataTree) -> np.ndarray:
    """``[sample, animal, state and term]``."""
    beta = idata["posterior"]["animal_beta"].to_numpy()
    return beta.reshape(beta.shape[0] * beta.shape[1], beta.shape[2], -1)


def _columns_holding(values: np.ndarray | None, idata: xr.DataTree) -> list[int] | None:
    """Of the ``_coefficients``, if those hold every effect to the last bit."""
    if values is None or "animal_beta" not in idata["posterior"]:
        return None
    shown = _coefficients(idata)
    columns = (values[0, 0, :, None] == shown[0, 0]).argmax(axis=1)
    return columns.tolist() if np.array_equal(shown[..., columns], values) else None


def pack_draws(fit: Posterior, arrays: Arrays) -> dict[str, Any]:
    kept = {name: values for name, values in vars(fit.draws).items() if values.size}
    if columns := _columns_holding(kept.get("animal_values"), fit.idata):
        del kept["animal_values"]
    return {"draws": {name: arrays.put(name, values) for name, values in kept.items()}, "animal_columns": columns}


def unpack_draws(about: dict[str, Any], arrays: xr.Dataset, idata: xr.DataTree) -> Draws:
    draws = {name: get(arrays, key) for name, key in about["draws"].items()}
    draws.setdefault("errors", np.empty((len(draws["theta"]), 0)))
    if columns := about.get("animal_columns"):
        draws["animal_values"] = _coefficients(idata).take(columns, axis=-1)
    return (HerdDraws if "sd" in draws else SmoothDraws if "smooth_sd" in draws else Draws)(**draws)
