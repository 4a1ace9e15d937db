"""One data set of one study, in any process."""

import time
import traceback
import warnings
import zlib

import numpy as np

import bayes_ssf as ssf
from tests.calibration import (  # noqa: F401
    analysing,
    checks,
    gaps,
    gps_error,
    habitat,
    herds,
    memory,
    movement,
    phases,
    smooths,
    switching,
)
from tests.calibration.claims import STUDIES, claim


def seed_of(run, name, number):
    return int(np.random.SeedSequence([run, zlib.crc32(name.encode()), number]).generate_state(1)[0] >> 1)


def one_data_set(name, seed):
    """Its trials, or the traceback of a crash; and the seconds that it took."""
    (function, arguments, _), began = STUDIES[name], time.monotonic()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = [trial for trials in function(seed, *arguments) for trial in trials]
        result += claim("there is a result", True)
    except ssf.FitError:
        result = claim("there is a result", False)
    except Exception:
        result = f"CRASHED {name}, with the data set's seed {seed}:\n{traceback.format_exc()}"
    return result, time.monotonic() - began
