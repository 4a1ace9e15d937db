"""Posterior predictive checks: would the fitted model have chosen steps like the observed ones?"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.variables import Classes, Variable, array_of, take
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import map_pieces
from bayes_ssf.inference.summary.table import TAILS
from bayes_ssf.kernels.choices.probabilities import pick_in_rows
from bayes_ssf.model.model import Model
from bayes_ssf.state_names import named
from bayes_ssf.threads import thread_map

LEVEL = 0.01
_N_BINS = 12
_SHARING_A_DRAW = 8


@dataclass(frozen=True, eq=False)
class _Binned:
    """A variable cut at ``bounds``, or split into the classes that have these ``codes``."""

    variable: Variable
    labels: list[str]
    bounds: np.ndarray
    codes: list[list[float]] | None = None

    def bins(self, rows: Any, choice: Any) -> tuple[np.ndarray, Any]:
        """``[..., point]``: the bin of each point of those choices, or the number of bins where it has none; and how
        much each point counts."""
        variable = take(self.variable, (rows, choice))
        chosen = array_of(variable)
        if self.codes is None:
            bins = np.where(np.isnan(chosen), len(self.labels), np.searchsorted(self.bounds[1:-1], chosen, "right"))
            return bins[..., None], 1.0
        shares = variable.shares if isinstance(variable, Classes) else None
        codes, bins = np.array(sorted((code, i) for i, codes in enumerate(self.codes) for code in codes)).T
        return np.append(bins, len(self.labels)).astype(int)[np.searchsorted(codes, chosen)], 1 / chosen.shape[
            -1
        ] if shares is None else shares

    def by_step(self, rows: slice, chances: np.ndarray) -> np.ndarray:
        """``[step, bin]``: the sum of ``chances[step, choice]`` in each, for the first so many choices."""
        bins, shares = self.bins(rows, slice(chances.shape[1]))
        n_bins = len(self.labels) + 1
        cells = n_bins * np.arange(len(chances))[:, None, None] + bins
        weights = np.broadcast_to(chances[..., None] * shares, cells.shape)
        return np.bincount(cells.ravel(), weights.ravel(), len(chances) * n_bins).reshape(-1, n_bins)[:, :-1]

    def counts(self, bins: np.ndarray, shares: Any, paths: np.ndarray, n_states: int) -> np.ndarray:
        """``[replicate, state, bin]`` along ``paths[replicate, step]``. The last bin is for missing values."""
        shape = len(paths), n_states, len(self.labels) + 1
        cells = ((np.arange(len(paths))[:, None] * n_states + paths) * shape[2])[..., None] + bins
        return np.bincount(cells.ravel(), np.broadcast_to(shares, cells.shape).ravel(), np.prod(shape)).reshape(shape)


def _replicate(
    objective: Objective, thetas: np.ndarray, n_draws: int, first_row: int, binned: list[_Binned], seed: int
) -> list[np.ndarray]:
    """For each variable, the counts ``[observed or predicted, replicate, state, bin]`` of one piece of the steps."""
    model = objective.model
    rows = np.flatnonzero(model.emission.evidence)
    seen = [each.bins(first_row + rows, 0 * rows) for each in binned]

    def batch(start: int) -> list[np.ndarray]:
        """These share one draw of the parameters, and so the chances of each choice in each state."""
        theta = thetas[start % len(thetas)]
        filtered = objective.filter(theta)
        beta = objective.beta(theta)[model.chain.group]
        rng = np.random.default_rng([seed, first_row, start])
        paths = np.array([filtered.draw_regimes(rng) for _ in range(min(_SHARING_A_DRAW, n_draws - start))])
        chosen = np.zeros(paths.shape, int)
        for k in range(beta.shape[1]):
            for chunk, chances in model.emission.choice_probabilities(beta[:, k]):
                step, replicate = np.nonzero(np.equal(paths[:, chunk].T, k))
                chosen[replicate, chunk.start + step] = pick_in_rows(chances, step.copy(), rng.random(len(step)))
        return [
            np.array(
                [
                    each.counts(*bins, paths[:, rows] % model.n_states, model.n_states)
                    for bins in (observed, each.bins(first_row + rows, chosen[:, rows]))
                ]
            )
            for each, observed in zip(binned, seen, strict=True)
        ]

    batches = thread_map(batch, range(0, n_draws, _SHARING_A_DRAW))
    return [np.concatenate(of_variable, axis=1) for of_variable in zip(*batches, strict=True)]


def binned_variable(name: str, variable: Variable, rows: np.ndarray) -> _Binned:
    seen = take(variable, (rows, 0))
    if not isinstance(seen, Classes) and name not in ("length", "turn") and len(np.unique(seen)) <= _N_BINS:
        classes = Classes(array_of(variable)[..., None])
        variable = classes if len(classes.present()) <= 2 * _N_BINS else variable
    if isinstance(variable, Classes):
        present = variable.present()
        return _Binned(variable, list(present), np.full(len(present) + 1, np.nan), list(present.values()))
    if name == "turn":
        bounds = np.linspace(-np.pi, np.pi, _N_BINS + 1)
    else:
        bounds = np.unique(np.nanquantile(array_of(seen), np.linspace(0, 1, _N_BINS + 1)))
    return _Binned(variable, [f"{low:.4g} to {high:.4g}" for low, high in pairwise(bounds)], bounds)


def checked_variables(model: Model) -> dict[str, Variable]:
    """Lengths, turns, every raster (in the formula or not), and the formula's other variables."""
    choices, encoder = model.choices, model.structure.encoder
    found: dict[str, Variable] = {
        name: values for name in ("length", "turn") if (values := getattr(choices, name)) is not None
    }
    kinds = zip(encoder.columns, model.structure.movement.kind, strict=True)
    habitat = {name for column, kind in kinds if kind == "habitat" for name in column.term.variables}
    for name, variable in choices.values.items():
        if (name in habitat or name in choices.landscape.rasters) and array_of(variable).shape[1] > 1:
            found.setdefault(name, variable)
    return found


def posterior_predictive(fit: Fit, *, n_draws: int = 200, seed: int | None = None) -> pd.DataFrame:
    """The shares of step lengths, turns and habitat used, observed and as the model would choose them.

    For each draw the states are sampled, and each step is chosen afresh from its own choice set.

    Returns
    -------
    DataFrame
        A row for each ``variable``, ``state`` ("all", "1", "2", ...) and ``bin``, with the bin's bounds ``low`` and
        ``high``, the ``observed`` share, and the ``predicted`` one with its 95% interval. ``p_value`` and ``ok``
        judge the variable and state as a whole, by a chi-square discrepancy at the 1% level.

    Examples
    --------
    >>> posterior_predictive(post).query("not ok")
    """
    require_fit(fit)
    if n_draws < 100:
        raise InputError("n_draws must be at least 100 to judge at the 1% level.")
    model = fit.model
    thetas = fit.thetas(n_draws)
    rows = np.flatnonzero(model.emission.evidence)
    binned = {name: binned_variable(name, variable, rows) for name, variable in checked_variables(model).items()}
    groups = ["all", *map(str, range(1, model.n_states + 1))] if model.n_states > 1 else ["all"]

    settings = list(binned.values()), fit.seed if seed is None else seed
    pieces = map_pieces(
        _replicate, fit.objective, lambda piece: (piece.own(thetas), n_draws, piece.rows.start, *settings)
    )
    tables = []
    for (name, each), *parts in zip(binned.items(), *pieces, strict=True):
        counts = np.sum(parts, axis=0)
        counts = np.concatenate([counts.sum(axis=2, keepdims=True), counts], axis=2)
        observed, predicted = counts[..., :-1] / np.maximum(counts.sum(axis=-1, keepdims=True), 1)
        centre = predicted.mean(axis=0)
        spread = predicted.std(axis=0) + 0.5 / len(rows)
        misfit, expected = ((((shares - centre) / spread) ** 2).sum(axis=-1) for shares in (observed, predicted))
        p_values = (expected[:, None] >= misfit[None]).mean(axis=(0, 1))
        lower, upper = np.quantile(predicted, TAILS, axis=0)
        for g, group in enumerate(groups):
            bins = {
                "variable": name,
                "state": group,
                "bin": each.labels,
                "low": each.bounds[:-1],
                "high": each.bounds[1:],
            }
            shares = {
                "observed": observed[:, g].mean(axis=0),
                "predicted": centre[g],
                "lower": lower[g],
                "upper": upper[g],
            }
            tables.append(pd.DataFrame(bins | shares).assign(p_value=p_values[g], ok=p_values[g] >= LEVEL))
    if not tables:
        raise InputError("This model has no lengths, turns or habitat to check.")
    table = pd.concat(tables, ignore_index=True)
    table.attrs["units"] = {name: kind.unit for name, kind in model.covariates.items() if name in binned}
    return named(table, model.structure.state_names)
