"""A user's own covariates. A saved fit keeps their values, and never their code."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ssf.data.covariates.moves import History, Moves, history_at
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError


@dataclass(eq=False)
class Own(Kind):
    """``covariate`` is None in a fit that was loaded without it."""

    source: str = field()
    covariate: Any
    describes: str = field()
    remembers: bool = field()
    is_eager = True

    @classmethod
    def of(cls, name: str, covariate: Any, steps: Steps) -> "Own":
        if isinstance(covariate, type) or not callable(getattr(covariate, "measure", None)):
            raise InputError(
                f"Covariate {name!r} must be an object with a method measure(state, moves): see Covariate."
            )
        if (describes := getattr(covariate, "describes", "end")) not in ("end", "step", "start"):
            raise InputError(f"Covariate {name!r} describes 'end', 'step' or 'start', not {describes!r}.")
        first = history_at(steps, np.zeros(1, int))
        return cls(name, covariate, describes, hasattr(covariate, "start") and covariate.start(first) is not None)

    @property
    def can_measure(self) -> bool:
        return self.covariate is not None

    @property
    def _given(self) -> Any:
        if self.covariate is None:
            raise InputError(
                f"This needs to measure the covariate {self.source!r} in new places, and a saved fit holds only its "
                f"values. In Python, give it again: load(path, covariates={{{self.source!r}: ...}})."
            )
        return self.covariate

    def start(self, history: History) -> Any:
        return self._given.start(history) if self.remembers else None

    def measure(self, state: Any, moves: Moves) -> np.ndarray:
        values = np.asarray(self._given.measure(state, moves))
        wanted = moves.x.shape if self.describes == "start" else moves.length.shape
        values = values[:, None] if values.ndim == 1 and wanted[1] == 1 else values
        if values.shape != wanted or values.dtype.kind not in "fiub":
            raise InputError(
                f"Covariate {self.source!r} must give numbers of shape {wanted}, and gave {values.dtype} of shape "
                f"{values.shape}. If it has one value for all of a step's candidates, set its describes to 'start'."
            )
        return values.astype(float)

    def advance(self, state: Any, taken: Moves) -> Any:
        return self._given.advance(state, taken) if self.remembers else None
