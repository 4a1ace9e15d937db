"""With BAYES_SSF_TEST_SEED set, every seeded generator draws other numbers: in the tests, and in their workers."""

import os
import sys

import numpy as np

_usual = np.random.default_rng


def _shifted(seed=None):
    # A saved fit relies on where rounded fixes are put within their cells.
    is_fixed = sys._getframe(1).f_globals["__name__"] == "bayes_ssf.data.tracks.rounding"
    if is_fixed or not isinstance(seed, int | np.integer | list):
        return _usual(seed)
    return _usual([*np.atleast_1d(seed).tolist(), 0, 0, int(os.environ["BAYES_SSF_TEST_SEED"])])


np.random.default_rng = _shifted
