"""Choosing the time between fixes, and picking the fixes that keep to it. Times are in seconds."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.times import with_colon
from bayes_ssf.kernels.compiling.jit import kernel

DEFAULT_TOLERANCE = 0.1


def parse_duration(value: Any, setting: str) -> float:
    try:
        # pandas would read a bare number as nanoseconds.
        bare = re.fullmatch(r"[\d.]*[1-9][\d.]*", str(value).strip())
        text = re.sub(r"(?<=\d)\s*d$", "D", value.lower()) if isinstance(value, str) else value
        seconds = np.nan if bare else pd.Timedelta(text).total_seconds()
    except (ValueError, TypeError):
        seconds = np.nan
    if not seconds >= 0:
        raise InputError(f"{setting} {value!r} is not a duration. Write it with a unit: 10min, 1h or 2d.")
    return float(seconds)


def format_duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and (round(seconds) % size == 0 or unit != "d"):
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def commonest_interval(gaps: np.ndarray) -> float:
    """The centre of the fullest cluster of gaps, as the roundest duration within 3% of it."""
    gaps = np.sort(gaps)
    low = np.searchsorted(gaps, gaps * (1 - DEFAULT_TOLERANCE))
    high = np.searchsorted(gaps, gaps * (1 + DEFAULT_TOLERANCE), "right")
    fullest = np.argmax(high - low)
    centre = float(np.median(gaps[low[fullest] : high[fullest]]))
    for unit in (86400, 3600, 900, 300, 60, 10, 1):
        if abs(round(centre / unit) * unit - centre) <= 0.03 * centre:
            return float(round(centre / unit) * unit)
    return centre


@kernel
def resample(seconds: np.ndarray, run: np.ndarray, interval: float, tolerance: float, longest: int) -> np.ndarray:
    """For each fix, the index of the fix that ends its step, or -1.

    From a fix, the step goes to the fix nearest to one interval later, if that is within the tolerance.
    Across a gap it may span up to ``longest`` intervals. Otherwise the next fix starts afresh.
    """
    ends = np.full(len(seconds), -1)
    i = 0
    while i < len(seconds):
        j = i + 1
        for n in range(1, longest + 1):
            due = seconds[i] + n * interval
            least = np.inf
            passed = j
            while j < len(seconds) and run[j] == run[i] and seconds[j] <= due + tolerance:
                miss = abs(seconds[j] - due)
                if miss <= tolerance and miss < least:
                    ends[i], least = j, miss
                j += 1
            if ends[i] >= 0 or (n > 1 and j > passed):
                break
        i = ends[i] if ends[i] >= 0 else i + 1
    return ends


def check_timezone(zone: str, setting: str) -> str:
    zone = with_colon(zone)
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"{setting} {zone!r} is not a time zone. Write it as America/Regina or -06:00.") from None
    return zone
