"""Some of the choice sets."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data import on_disk
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.room import chunks
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import array_of, empty_like, put, take


def subset(steps: Steps, rows: Any) -> Steps:
    table, extras = (frame.iloc[rows].reset_index(drop=True) for frame in (steps.table, steps.extras))
    return replace(steps, table=table, extras=extras)


def select(choices: Choices, rows: Any) -> Choices:
    """The choice sets of some steps. Those that are on disk stay there."""

    def picked(variable: Any) -> Any:
        if variable is None:
            return None
        if isinstance(rows, slice) or not on_disk.is_on_disk(choices.offset):
            return take(variable, rows)
        part = empty_like(variable, len(rows), array_of(variable).dtype, on_disk.empty)
        for run in chunks(len(rows), choices.n_controls + 1):
            put(part, run, take(variable, rows[run]))
        return part

    arrays = {name: picked(getattr(choices, name)) for name in ("length", "turn", "offset")}
    values = {name: picked(variable) for name, variable in choices.values.items()}
    return replace(choices, steps=subset(choices.steps, rows), values=values, **arrays)


def select_runs(choices: Choices, rows: np.ndarray) -> Choices:
    """``select``, with a new segment wherever steps are left out. One run of steps shares the arrays of the whole."""
    choices = select(choices, slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows)
    return replace(choices, steps=in_new_segments(choices.steps, rows))


def in_new_segments(some: Steps, rows: np.ndarray) -> Steps:
    """For ``some`` steps that were those ``rows`` of the whole: a new segment starts wherever steps were left out."""
    is_new = (some.table["segment"].diff() != 0).to_numpy() | (np.diff(rows, prepend=-1) != 1)
    return replace(some, table=some.table.assign(segment=is_new.cumsum() - 1))
