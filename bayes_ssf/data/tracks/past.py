"""Where each animal has been."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import reproject

type Fixes = np.ndarray  # [fix, (seconds since 1970, x, y)], in order of time


@dataclass(frozen=True, eq=False)
class Past:
    """A simulated walker ``continues`` a real animal, whose earlier fixes are its own too."""

    fixes: Mapping[str, Fixes] = field(default_factory=dict)
    continues: Mapping[str, str] = field(default_factory=dict)
    workspace: dict[Any, Any] = field(default_factory=dict, repr=False)  # for what is made from the fixes once

    @classmethod
    def of(cls, animal: Any, seconds: Any, x: Any, y: Any, spacing: float = 0.0) -> "Past":
        """Of fixes less than ``spacing`` seconds apart the first is kept, so that a burst counts as its time does."""
        table = pd.DataFrame({"animal": np.asarray(animal), "seconds": seconds, "x": np.asarray(x), "y": np.asarray(y)})
        table = table.dropna().drop_duplicates(["animal", "seconds"]).sort_values("seconds", kind="stable")
        fixes = {str(name): rows.iloc[:, 1:].to_numpy(float) for name, rows in table.groupby("animal")}
        return cls({name: rows[_spaced(rows[:, 0], spacing)] for name, rows in fixes.items()})

    def until(self, animal: str, seconds: float = np.inf) -> Fixes:
        own = self.fixes.get(animal, np.empty((0, 3)))
        if animal in self.continues and len(own):
            own = np.vstack([self.until(self.continues[animal], own[0, 0] - 1e-3), own])
        return own[: np.searchsorted(own[:, 0], seconds + 1e-4)]

    def projected(self, source: str | None, target: str | None) -> "Past":
        def moved(rows: Fixes) -> Fixes:
            return np.column_stack([rows[:, 0], *reproject(rows[:, 1], rows[:, 2], source, target)])

        return Past({name: moved(rows) for name, rows in self.fixes.items()})


def _spaced(seconds: np.ndarray, spacing: float) -> Any:
    if (np.diff(seconds) >= spacing).all():
        return slice(None)
    following, kept = np.searchsorted(seconds, seconds + spacing).tolist(), [0]
    while following[kept[-1]] < len(seconds):
        kept.append(following[kept[-1]])
    return kept
