"""Rules that keep a simulated animal at home, as a weight on each cell. None shares code with ``familiarity``."""

import numpy as np
from scipy.ndimage import gaussian_filter

SCALE, STRENGTH = 200.0, 0.7  # of the rule that is ours: metres, and the coefficient
_HALF_LIFE_STEPS, _LAG_STEPS = 168, 12
_N_BEDS = 5


class Home:
    """``rule`` is "memory", "centre", "beds" or "good places". Row 0 is the northmost."""

    def __init__(self, rule: str, start: np.ndarray, cell: float, n_cells: int, rng: np.random.Generator) -> None:
        self.rule, self.cell, self.n_cells = rule, cell, n_cells
        apart = cell * np.arange(-n_cells, n_cells)
        self.stamp = ((1 + (apart**2 + apart[:, None] ** 2) / SCALE**2) ** -2).astype(np.float32)
        self.field = np.zeros((n_cells, n_cells), np.float32)
        if rule == "centre":
            self.field = np.exp(-np.sqrt(self._kernel_at(start).astype(float) ** -0.5 - 1) * SCALE / 400)
        elif rule == "beds":
            self.field = np.sum([self._kernel_at(bed) for bed in rng.normal(start, 1200, (_N_BEDS, 2))], axis=0)
        elif rule == "good places":
            noise = gaussian_filter(rng.normal(size=self.field.shape), 3)
            self.field = np.exp(2 * noise / noise.std())

    def _cell(self, place: np.ndarray) -> tuple[int, int]:
        return int(self.n_cells - place[1] / self.cell), int(place[0] / self.cell)

    def _kernel_at(self, place: np.ndarray) -> np.ndarray:
        row, column = (self.n_cells - at for at in self._cell(place))
        return np.asarray(self.stamp[row : row + self.n_cells, column : column + self.n_cells])

    def see(self, positions: list[np.ndarray]) -> None:
        """Before each step. Newer fixes weigh more, in place of older ones weighing less."""
        if self.rule == "memory" and len(positions) > _LAG_STEPS:
            self.field += np.float32(2 ** (len(positions) / _HALF_LIFE_STEPS)) * self._kernel_at(
                positions[-1 - _LAG_STEPS]
            )

    def highest(self, place: np.ndarray, reach: float) -> float:
        (row, column), cells = self._cell(place), int(reach / self.cell) + 1
        return float(
            self.field[max(row - cells, 0) : row + cells + 1, max(column - cells, 0) : column + cells + 1].max()
        )

    def chance(self, place: np.ndarray, highest: float) -> float:
        """Of accepting a step that ends there."""
        return float(self.field[self._cell(place)] / highest) ** STRENGTH if highest else 1.0
