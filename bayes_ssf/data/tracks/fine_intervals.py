"""An interval so short that each step only repeats the last. The states then describe speed, and not behaviour."""

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.intervals import DEFAULT_TOLERANCE, format_duration, resample
from bayes_ssf.record import Record

_MOST_CORRELATION = 0.9  # of successive log lengths
_LEAST_CHANGE = 0.2  # their median difference. Long stays in very different states correlate too, but change by more.
_FEWEST_PAIRS = 200
_USUAL_SECONDS = [*(unit * n for unit in (1, 60) for n in (1, 2, 5, 15, 30)), *(3600 * n for n in (1, 2, 4, 6, 12, 24))]


def _repetition(fixes: pd.DataFrame, ends: np.ndarray) -> float | None:
    """The correlation if steps repeat each other, and otherwise 0. None if there are too few to tell."""
    places = (fixes["x"] + 1j * fixes["y"]).to_numpy()
    lengths = np.where(ends >= 0, np.abs(places[ends] - places), 0)
    firsts = np.flatnonzero((lengths > 0) & (lengths[ends] > 0))
    if len(firsts) < _FEWEST_PAIRS:
        return None
    logs = np.log([lengths[firsts], lengths[ends[firsts]]])
    if np.median(np.abs(logs[1] - logs[0])) > _LEAST_CHANGE or logs.std(axis=1).min() < 1e-6:
        return 0.0
    correlation = float(np.corrcoef(logs)[0, 1])
    return correlation if correlation > _MOST_CORRELATION else 0.0


def doubt_fine_interval(fixes: pd.DataFrame, ends: np.ndarray, interval: float, record: Record) -> None:
    """``ends[fix]`` is the fix that ends its step, or -1."""
    if not (correlation := _repetition(fixes, ends)):
        return
    seconds, run, retry = seconds_of(fixes["time"]), fixes["run"].to_numpy(copy=True), {}
    advice = "No longer interval that leaves enough steps mends that."
    for longer in (interval * n for n in sorted({round(each / interval) for each in _USUAL_SECONDS} - {0, 1})):
        if _repetition(fixes, resample(seconds.copy(), run, longer, DEFAULT_TOLERANCE * longer, 1)) == 0:
            rounded = format_duration(longer).replace(" ", "")
            retry = {"interval": f"{longer:g}s" if "." in rounded else rounded}
            advice = f"Try `interval={retry['interval']!r}`."
            break
    record.warn(
        "interval_too_fine",
        f"At {format_duration(interval)} each step nearly repeats the last: their log lengths correlate by "
        f"{correlation:.2f}. The model takes steps to be independent within a state, so the states will follow small "
        f"changes of speed, and not behaviour. {advice}",
        serious=True,
        retry=retry,
    )
