"""One look at every column while the design is built: its spread, and whether it can be estimated."""

import numpy as np

from bayes_ssf.errors import InputError


class ColumnCheck:
    """Accumulates over chunks of ``x[column, step, choice]``."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.gram = np.zeros((len(names), len(names)))
        self.weight = 0.0
        self.below, self.above, self.size = np.zeros((3, len(names)))
        self.binary = np.ones(len(names), bool)

    def add(self, x: np.ndarray, usable: np.ndarray, nearness: np.ndarray | float) -> None:
        """``nearness`` weighs down the controls that are too long to matter, lest they set the scale."""
        weight = usable * nearness
        total, root = np.maximum(weight.sum(axis=1), 1e-300), np.sqrt(weight)
        apart = np.empty(x.shape)
        for p, (values, own) in enumerate(zip(x, apart, strict=True)):
            np.subtract(values, values[:, :1], out=own)
            own *= usable
            self.below[p], self.above[p] = min(self.below[p], own.min()), max(self.above[p], own.max())
            self.binary[p] = self.binary[p] and ((values == 0) | (values == 1)).all()
            own -= (np.einsum("tj,tj->t", own, weight) / total)[:, None]
            own *= root
        self.size = np.maximum(self.size, np.abs(x[..., 0]).max(axis=1))
        flat = apart.reshape(len(x), -1)
        self.gram += flat @ flat.T
        self.weight += weight.sum()

    def join(self, other: "ColumnCheck") -> None:
        self.gram, self.weight = self.gram + other.gram, self.weight + other.weight
        self.below, self.above = np.minimum(self.below, other.below), np.maximum(self.above, other.above)
        self.size, self.binary = np.maximum(self.size, other.size), self.binary & other.binary

    @property
    def covariance(self) -> np.ndarray:
        """Within choice sets."""
        return np.asarray(self.gram / self.weight)

    @property
    def separated(self) -> list[str]:
        """Columns in which no control is ever above, or ever below, the observed step."""
        return [name for name, low, high in zip(self.names, self.below, self.above, strict=True) if low * high == 0]

    def require_estimable(self, present: np.ndarray) -> None:
        """Refuse columns that no data could estimate. ``present[state, column]`` says which are fitted together."""
        for name, spread, size, used in zip(self.names, self.above - self.below, self.size, present.T, strict=True):
            if used.any() and spread <= 1e-12 * size:
                raise InputError(
                    f"{name} is constant within every choice set, so it cannot explain which step was chosen. "
                    f"Use it in an interaction, such as log(step):{name}, or in `transition_formula=`."
                )
        for used in np.unique(present, axis=0):
            require_independent(self.gram[np.ix_(used, used)], list(np.array(self.names)[used]))


def require_independent(gram: np.ndarray, names: list[str]) -> None:
    scale = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    if len(values) and values[0] < 1e-9:
        tied = [name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 1e-3]
        raise InputError(
            f"The terms {' and '.join(tied)} are collinear: each follows from the others, so their effects "
            "cannot be told apart. Remove one."
        )
