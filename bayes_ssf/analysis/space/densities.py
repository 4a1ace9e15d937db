"""From simulated or real fixes, as complex numbers, to a density."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.spatial.distance import cdist

from bayes_ssf.analysis.space.frame import Frame

_BANDWIDTHS = 0.6 * 2.0 ** np.arange(7)  # in cells
_TAIL = 0.01  # of every density is spread widely, so that one excursion cannot decide a score
_CELLS_ACROSS = 200
_SPARSE, _WIDE = 0.2, 6.0  # the share of the fixes that count as lying where few go, and their bandwidth in cells


def box_around(points: np.ndarray) -> np.ndarray:
    """Left, bottom, right and top, with room for smoothing."""
    low, high = np.quantile([points.real.ravel(), points.imag.ravel()], [0.001, 0.999], axis=1)
    margin = 0.3 * (high - low).max() + 1
    return np.append(low - margin, high + margin)


def cell_for(box: np.ndarray) -> float:
    return float(f"{(box[2:] - box[:2]).max() / _CELLS_ACROSS:.2g}")


def frame_around(box: np.ndarray, cell: float) -> Frame:
    """All frames of one cell size line up."""
    (left, bottom), (right, top) = np.floor(box[:2] / cell), np.ceil(box[2:] / cell)
    return Frame(left * cell, top * cell, cell, (int(top - bottom), int(right - left)))


def _usual(points: np.ndarray) -> np.ndarray:
    """Less the furthest hundredth, which may be false fixes."""
    away = np.abs(points - np.median(points.real) - 1j * np.median(points.imag))
    return np.asarray(points[away <= np.quantile(away, 0.99)])


def _tail(points: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Per square metre."""
    points = _usual(points)
    spread = max(float(points.var()), 1.0)
    return np.asarray(_TAIL / (np.pi * spread) / (1 + np.abs(at - points.mean()) ** 2 / spread) ** 2)


@dataclass(frozen=True, eq=False)
class Smoother:
    """A blend of Gaussian kernels: that with which half of the walkers best predict the others.

    Where few walkers go, the ``sparse[row, column]`` share is spread further, lest each leave an island.
    """

    frame: Frame
    spectrum: np.ndarray
    sparse: np.ndarray | float = 0.0

    @classmethod
    def of(cls, frame: Frame, points: np.ndarray) -> "Smoother":
        """``points[walker, step]``."""
        pilot = cls(frame, _gaussian(frame, _WIDE / 2))
        first, second = (pilot.counted(points[half::2]) for half in (0, 1))
        near = pilot.smoothed(first + second)
        low = np.append(near, 0)[frame.index(points.real, points.imag)]
        sparse = 1 / (1 + (near / max(np.quantile(low, _SPARSE), 1e-12)) ** 2)
        kernels = [cls(frame, _gaussian(frame, width), sparse) for width in _BANDWIDTHS]
        met = second > 0
        predicted = np.array([kernel.smoothed(first)[met] for kernel in kernels]) + 1e-14
        blend = np.full(len(kernels), 1 / len(kernels))
        for _ in range(60 * met.any()):
            blend *= predicted @ (second[met] / (blend @ predicted))
            blend /= blend.sum()
        return cls(frame, np.tensordot(blend, [kernel.spectrum for kernel in kernels], 1), sparse)

    def counted(self, points: np.ndarray) -> np.ndarray:
        cells = self.frame.index(points.real, points.imag).ravel()
        return (
            np.bincount(cells, minlength=math.prod(self.frame.shape) + 1)[:-1].reshape(self.frame.shape) / points.size
        )

    def smoothed(self, shares: np.ndarray) -> np.ndarray:
        size = _padded(self.frame)
        both = rfft2(shares * (1 - self.sparse), size) + rfft2(shares * self.sparse, size) * _gaussian(
            self.frame, _WIDE
        )
        return np.asarray(np.maximum(irfft2(both * self.spectrum, size)[: shares.shape[0], : shares.shape[1]], 0))

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Of the fixes, in each cell, less the tail."""
        return (1 - _TAIL) * self.smoothed(self.counted(points))


def _padded(frame: Frame) -> list[int]:
    return [next_fast_len(n + 64, real=True) for n in frame.shape]


def _gaussian(frame: Frame, cells: float) -> np.ndarray:
    rows, columns = _padded(frame)
    return np.asarray(
        np.exp(-2 * np.pi**2 * cells**2 * (np.fft.fftfreq(rows)[:, None] ** 2 + np.fft.rfftfreq(columns) ** 2))
    )


def tail_on(frame: Frame, points: np.ndarray) -> np.ndarray:
    shares = _tail(points, frame.centres["x"] + 1j * frame.centres["y"][:, None]) * frame.cell**2
    return np.asarray(shares * min(1, _TAIL / shares.sum()))  # a coarse cell's centre may overstate it


def summed_in(frame: Frame, finer: Frame, values: np.ndarray) -> np.ndarray:
    """The values of the cells of a finer frame, added up in those of a frame that they nest in."""
    cells = frame.index(finer.centres["x"], finer.centres["y"][:, None]).ravel()
    return np.bincount(cells, values.ravel(), math.prod(frame.shape) + 1)[:-1].reshape(frame.shape)


def forecast_score(points: np.ndarray, real: np.ndarray) -> float:
    """The mean log density of the ``real`` fixes, per square metre, under walkers' ``points[walker, step]``."""
    frame = frame_around(box := box_around(points), cell_for(box))
    shares = np.append(Smoother.of(frame, points).shares(points), 0)
    return float(np.log(shares[frame.index(real.real, real.imag)] / frame.cell**2 + _tail(points, real)).mean())


def baseline_score(earlier: np.ndarray, real: np.ndarray) -> float:
    """The same under a Gaussian kernel density of the ``earlier`` fixes.

    It gets the best, in hindsight, of Scott's bandwidth and some multiples, so that beating it means something.
    """
    return max(_kernel_score(earlier, real, multiple) for multiple in (2, 1, 1 / 2, 1 / 4, 1 / 8))


def _kernel_score(earlier: np.ndarray, real: np.ndarray, multiple: float) -> float:
    usual = _usual(earlier)
    root = np.linalg.cholesky(np.cov(usual.real, usual.imag) * len(earlier) ** (-1 / 3) * multiple**2 + np.eye(2))
    thinned = (each[:: len(each) // most + 1] for each, most in ((earlier, 5000), (real, 500)))
    sources, at = (np.linalg.solve(root, np.array([each.real, each.imag])).T for each in thinned)
    near = np.exp(-cdist(at, sources, "sqeuclidean").clip(0, 200) / 2).mean(axis=1) / (2 * np.pi * np.linalg.det(root))
    return float(np.log((1 - _TAIL) * near + _tail(earlier, real[:: len(real) // 500 + 1])).mean())


def areas_holding(points: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Square kilometres: the least that hold each share of the walkers' ``points[walker, step]``.

    Smoothing spreads a map, so its own areas are too large. Here the map of half of the walkers only ranks the cells,
    and the fixes of the other half are counted in them.
    """
    frame = frame_around(box := box_around(points), cell_for(box))
    smoother = Smoother.of(frame, points)
    first, second = (smoother.counted(points[half::2]) for half in (0, 1))
    held = [
        counted.ravel()[np.argsort(-smoother.smoothed(ranking), axis=None, kind="stable")].cumsum()
        for ranking, counted in ((first, second), (second, first))
    ]
    n_cells = np.interp(levels, np.append(0, np.mean(held, axis=0)), np.arange(first.size + 1))
    return np.asarray(n_cells * (frame.cell / 1000) ** 2)
