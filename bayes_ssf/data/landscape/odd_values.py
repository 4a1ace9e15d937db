"""Values of a raster that may not be measurements: codes for no data, and codes for classes."""

import numpy as np

_USUAL_CODES = (-999, -128, -99, 255, 9999, 32767, 65535, 2**31 - 1, 2**32 - 1)
_MOST_FLAGS, _FEWEST_OTHERS, _FEWEST_CELLS, _FREQUENT = 8, 8, 5, 0.005
_FAR = {-1: 0.25, 1: 0.5}  # of the other values' range. Measurements are more often skewed upwards.
_FEWEST_CLASSES, _MOST_CLASSES = 21, 150


def far_values(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of distinct values in order, with the cells that hold each: a few at either end that lie far from the rest.

    They must be frequent, or a usual code. A gap among percentages or fractions is no sign: a canopy is 0 or dense.
    """
    found = []
    for side, share in _FAR.items():
        ordered, cells = side * values[::side], counts[::side]
        gaps = np.diff(ordered)
        if (
            len(values) > 2
            and np.isclose(values[::side][-1], _USUAL_CODES, rtol=1e-7).any()
            and gaps[-1] > gaps[:-1].sum()
        ):
            found.append(values[::side][-1])
        for n in range(min(_MOST_FLAGS, len(values) - _FEWEST_OTHERS), 0, -1):
            is_far = gaps[-n] > max(share * gaps[:-n].sum(), 4 * gaps[:-n].max())
            least = max(_FEWEST_CELLS, 2 * np.median(cells[:-n]))
            is_frequent = cells[-n:].max() >= least and cells[-n:].sum() >= _FREQUENT * cells.sum()
            if is_far and is_frequent and not (values[0] >= 0 and values[-1] <= 100):
                found += list(side * ordered[-n:])
                break
    return np.unique(found) + 0.0


def look_like_classes(values: np.ndarray, counts: np.ndarray, pairs: np.ndarray) -> bool:
    """Many whole numbers that each cover many cells, and either skip most numbers or lie side by side in no order.

    ``pairs`` are the values of neighbouring cells. Fewer classes are plain to see, and get a note.
    """
    if not _FEWEST_CLASSES <= len(values) <= _MOST_CLASSES or (values % 1).any() or np.median(counts) < 3:
        return False
    is_sparse = values[0] > 100 and len(values) < 0.4 * np.ptp(values) and bool((values % 5).any())
    ranks = np.searchsorted(values, pairs[:, np.isin(pairs, values).all(axis=0)])
    jumps = np.abs(ranks[0] - ranks[1])
    by_chance = np.abs(ranks[0] - np.sort(ranks[0])).mean() if jumps.size else 0
    is_patchy = jumps.size > 0 and 0.5 < (jumps == 0).mean() < 1 and jumps[jumps > 0].mean() > 0.8 * by_chance
    return bool(is_sparse or (is_patchy and (values[0] > 0 or values[-1] > 100) and np.ptp(values) > 100))
