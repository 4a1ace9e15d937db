"""Arrays go into a dataset under generated names, and the rest of a saved fit into JSON that refers to them."""

from typing import Any

import numpy as np
import xarray as xr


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
