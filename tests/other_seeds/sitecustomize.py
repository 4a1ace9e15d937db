"""With BAYES_SSF_TEST_SEED set, every seeded generator draws other numbers: in the tests, and in their workers."""

import os
import sys

import numpy as np

_usual = np.random.default_rng
# Where rounded fixes are put within their cells, and the draws that show the uncertainty of a herd's MLE.
_SAVED_FITS_RELY_ON = ("bayes_ssf.data.tracks.rounding", "bayes_ssf.inference.fits.herd_estimate")


def _shifted(seed=None):
    is_fixed = sys._getframe(1).f_globals["__name__"] in _SAVED_FITS_RELY_ON
    if is_fixed or not isinstance(seed, int | np.integer | list):
        return _usual(seed)
    return _usual([*np.atleast_1d(seed).tolist(), 0, 0, int(os.environ["BAYES_SSF_TEST_SEED"])])


np.random.default_rng = _shifted
