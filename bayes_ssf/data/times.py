"""Times as seconds since 1970, and back."""

import numpy as np
import pandas as pd


def seconds_of(times: pd.Series) -> np.ndarray:
    """Seconds since 1970, NaN where there is no time."""
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)


def times_of(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((seconds * 1e6).round().astype("datetime64[us]"), tz="UTC")
