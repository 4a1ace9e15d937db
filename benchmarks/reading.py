"""Seconds to read 100,000 and 1,000,000 fixes, with times in ISO form and as a collar writes them."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ssf as ssf

FIXES_AN_ANIMAL = 10_000
ROUNDS = 3


def herd(n_fixes: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    animal, number = np.divmod(np.arange(n_fixes), FIXES_AN_ANIMAL)
    walks = rng.normal(0, 0.001, (2, n_fixes // FIXES_AN_ANIMAL, FIXES_AN_ANIMAL)).cumsum(axis=2).reshape(2, -1)
    return pd.DataFrame(
        {
            "CollarID": animal,
            "timestamp": pd.Timestamp("2020-01-01") + pd.to_timedelta(number, unit="h"),
            "Longitude": (11 + walks[0]).round(7),
            "Latitude": (46 + walks[1]).round(7),
            "FixType": rng.choice(["GPS-3D", "GPS-2D", "No Fix"], n_fixes, p=[0.8, 0.15, 0.05]),
            "Temp": rng.integers(-5, 30, n_fixes),
        }
    )


def as_collar(fixes: pd.DataFrame) -> pd.DataFrame:
    times = fixes["timestamp"].dt
    return fixes.drop(columns="timestamp").assign(UTC_Date=times.strftime("%d.%m.%Y"), UTC_Time=times.strftime("%X"))


def seconds_to_read(path: Path) -> float:
    """Processor time, which other work on the machine disturbs less than it does the clock."""
    start = time.process_time()
    ssf.read_track(path)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", ssf.SSFWarning)
    with tempfile.TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"{size}.csv") for size in (100_000, 1_000_000)}
        for form, spell in (("ISO", pd.DataFrame), ("collar", as_collar)):
            for size, path in paths.items():
                spell(herd(size)).to_csv(path, index=False)
            few, many = np.median([[seconds_to_read(path) for path in paths.values()] for _ in range(ROUNDS)], axis=0)
            print(f"{form}: {few:.2f} s and {many:.2f} s, a ratio of {many / few:.1f}")


if __name__ == "__main__":
    main()
