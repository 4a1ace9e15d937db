"""What the user may fix of an animal's memory."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayes_ssf.data.tracks.intervals import parse_duration
from bayes_ssf.errors import InputError


@dataclass(frozen=True)
class Memory:
    """How ``familiarity`` is measured. What is left out is chosen from the data, and reported.

    Parameters
    ----------
    scale : float, optional
        Metres from a past fix at which it counts a quarter.
    half_life : str or Timedelta, optional
        The age at which a fix counts half, such as ``"14d"``.
    lag : str or Timedelta
        Younger fixes do not count, since they would only restate the turn and the length of the step.

    Examples
    --------
    >>> choices = make_choices(steps, memory=Memory(scale=50, half_life="14d"))
    """

    scale: float | None = None
    half_life: Any = None
    lag: Any = "1d"

    def __post_init__(self) -> None:
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < float(self.scale) < np.inf):
            raise InputError(f"`Memory(scale=)` must be a positive number of metres, not {self.scale!r}.")
        if 0 in seconds_in(self):
            raise InputError("`Memory(half_life=)` and `Memory(lag=)` must be longer than nothing, such as 1d.")


def seconds_in(memory: Memory) -> tuple[float | None, float]:
    """Its half-life and its lag."""
    half_life = None if memory.half_life is None else parse_duration(memory.half_life, "`Memory(half_life=)`")
    return half_life, parse_duration(memory.lag, "`Memory(lag=)`")
