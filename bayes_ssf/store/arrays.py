"""Arrays go into a dataset under generated names, and the rest of a saved fit into JSON that refers to them."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.data import on_disk, room


def fields(item: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names}


class Arrays:
    """Collects arrays under generated names, which the JSON refers to."""

    def __init__(self) -> None:
        self.dataset = xr.Dataset()

    def put(self, kind: str, array: np.ndarray | None) -> str | None:
        if array is None:
            return None
        name = f"{kind}_{len(self.dataset)}"
        self.dataset[name] = ([f"{name}_axis{axis}" for axis in range(array.ndim)], array)
        return name


def get(dataset: xr.Dataset, name: str | None) -> Any:
    return None if name is None else dataset[name].to_numpy()


def keep_choices_on_disk(unread: xr.Dataset) -> None:
    """Read the arrays of the choice sets into temporary files, if they are too large for memory."""
    kinds = ("length", "turn", "offset", "value")
    arrays = [array for name, array in unread.variables.items() if str(name).startswith(kinds) and array.ndim >= 2]
    of_lattice = sum(96 * array.size for name, array in unread.variables.items() if str(name).startswith("masked"))
    if room.is_comfortable(of_lattice + sum(array.nbytes for array in arrays)):
        return
    for array in arrays:
        values = on_disk.empty(array.shape, array.dtype)
        for rows in room.chunks(len(array), array.size // len(array)):
            values[rows] = array[rows].to_numpy()
        array.data = values
