"""Steps whose state is known. A label makes the other states impossible there, and so fixes what the states mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import labels
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.record import Record, counted

_NOT = "not "


def labels_of(steps: Steps, column: str) -> pd.Series:
    if column not in steps.extras:
        return pd.Series(None, steps.table.index, str)
    text = labels(steps.extras[column]).str.strip()
    return text.mask(text == "")


@dataclass(frozen=True)
class Known(EmissionPart):
    """``names`` are the states'.

    A label is one of those or a state's number, or "not" and then either. Both fields are part of the saved format.
    """

    column: str
    names: Sequence[str]

    @classmethod
    def learn(cls, steps: Steps, column: str, n_states: int, names: Sequence[str], record: Record) -> "Known":
        """With no ``names``, labels that are words name the first states, in the order of their mean steps."""
        if column not in steps.extras:
            raise InputError(
                f"`known=` must be a column of the track. It has: {', '.join(steps.extras.columns) or 'none'}."
            )
        if steps.gaps == "use":
            raise InputError(
                "`known=` cannot be used with `gaps='use'`, which needs the states in order of speed. Use "
                "`gaps='bridge'`."
            )
        text = labels_of(steps, column)
        found = list(steps.table["length"].groupby(text).mean().sort_values().index)
        denials = {f"{_NOT}{each}" for each in (*found, *names, *range(1, n_states + 1))} - set(names)
        found = [label for label in found if label not in denials]
        if not 0 < len(found) <= n_states * (1 + bool(names)):
            raise InputError(
                f"{column} has {counted(len(found), 'label')} ({', '.join(found[:8])}) for "
                f"{counted(n_states, 'state')}. "
                "Each label needs a state: see `n_states=`. Leave the column blank where the state is not known."
            )
        if not names and not all(label.isdecimal() for label in found):
            names = [*found, *[""] * (n_states - len(found))]
        known = cls(column, list(names or [""] * n_states))
        counts = np.bincount(known.states_of(steps) + 1, minlength=n_states + 1)[1:]
        record.note(f"Steps known from {column}: {', '.join(f'{n:,} in state {k}' for k, n in enumerate(counts, 1))}.")
        if n_denied := text.notna().sum() - counts.sum():
            record.note(f"Steps at which {column} only rules a state out: {n_denied:,}.")
        return known

    def allowed(self, steps: Steps) -> np.ndarray:
        """``[step, state]``: whether the label, if there is one, leaves the state possible."""
        each = np.eye(len(self.names), dtype=bool)
        plain = {str(k + 1): row for k, row in enumerate(each)}
        plain |= {name: row for name, row in zip(self.names, each, strict=True) if name}
        meanings = (
            {"": each.any(axis=0)} | {_NOT + label: ~row for label, row in plain.items() if not row.all()} | plain
        )
        codes, found = pd.factorize(labels_of(steps, self.column).fillna(""))
        if strange := [label for label in found if label not in meanings]:
            raise InputError(
                f"{self.column} has the label {strange[0]!r}, which is no state's: they are {', '.join(plain)}. Name "
                "the states with `state_names=`, and leave the column blank where the state is not known."
            )
        return np.array([meanings[label] for label in found])[codes]

    def states_of(self, steps: Steps) -> np.ndarray:
        """Counted from 0, and -1 where it is not known."""
        allowed = self.allowed(steps)
        is_known = (allowed.sum(axis=1) == 1) & labels_of(steps, self.column).notna().to_numpy()
        return np.where(is_known, allowed.argmax(axis=1), -1)

    @property
    def name(self) -> str:
        return self.column

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        return {}

    @property
    def exchangeable(self) -> bool:
        return False

    def measure(self, steps: Steps, n_states: int) -> tuple[np.ndarray, np.ndarray]:
        return np.empty((len(steps), 0)), np.where(self.allowed(steps), 0.0, -np.inf)

    def natural(self, parameters: Sequence[Any], maths: Any) -> list[Any]:
        return []

    def rows(self, parameters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return {}

    def draw(self, parameters: np.ndarray, rng: np.random.Generator) -> None:
        """The model does not say which steps get a label."""
