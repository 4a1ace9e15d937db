"""The lengths, turns and offsets of the choice sets. A lattice's follow from its steps, so only its masks are saved.

That makes ``controls.place`` part of the format, for lattices.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.data import on_disk, room
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.controls import Scheme, place
from bayes_ssf.store.arrays import Arrays, get
from bayes_ssf.threads import thread_map

_NAMES = ("length", "turn", "offset")


def _lattice(scheme: Scheme, table: pd.DataFrame, masked: np.ndarray, rows: slice) -> np.ndarray:
    steps = table.iloc[rows]
    found = np.array(
        place(scheme, steps["length"].to_numpy(), steps["turn"].to_numpy(), np.random.default_rng(0)), np.float32
    )
    found[2, np.unpackbits(masked[rows], axis=1, count=found.shape[2]) > 0] = -np.inf
    return found


def pack_controls(choices: Choices, arrays: Arrays) -> dict[str, Any]:
    scheme, parts = choices.scheme, list(room.chunks(*choices.offset.shape))
    if scheme and scheme.name == "lattice":
        masked = np.concatenate([np.packbits(np.isneginf(choices.offset[rows]), axis=1) for rows in parts])

        def follows(rows: slice) -> bool:
            held = [getattr(choices, name)[rows] for name in _NAMES]
            return np.array_equal(_lattice(scheme, choices.steps.table, masked, rows), held)

        if all(thread_map(follows, parts)):
            return {"masked": arrays.put("masked", masked)}
    return {name: arrays.put(name, getattr(choices, name)) for name in _NAMES}


def unpack_controls(about: dict[str, Any], arrays: xr.Dataset, scheme: Scheme | None, table: pd.DataFrame) -> list[Any]:
    if scheme is None or "masked" not in about:
        return [get(arrays, about[name]) for name in _NAMES]
    masked, shape = get(arrays, about["masked"]), (len(table), scheme.n_controls + 1)
    empty: Any = (
        np.empty if room.is_comfortable(4 * (3 + len(about["values"])) * shape[0] * shape[1]) else on_disk.empty
    )
    whole = [empty(shape, np.float32) for _ in _NAMES]

    def fill(rows: slice) -> None:
        for array, part in zip(whole, _lattice(scheme, table, masked, rows), strict=True):
            array[rows] = part

    thread_map(fill, room.chunks(*shape))
    return whole
