"""Whether fixes were missed at random. If they were not, no treatment of the gaps makes the estimates right."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_ssf.data.tracks.steps import n_intervals
from bayes_ssf.data.variables import Classes
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.blocks import equal_runs
from bayes_ssf.model.covariates import choice_lookup

_LEVEL, _FEWEST_GAPS, _N_BLOCKS = 0.01, 20, 60
_LEAST_RATIO, _LEAST_DIFFERENCE = 1.5, 0.05  # a smaller contrast in the chance of a gap is not worth a warning
_BY_HOUR = "The time budget and selection speak more for the other hours, unless the model has the hour in it."


def about_losses(fit: Fit) -> list[str]:
    steps = fit.model.choices.steps
    if not steps.interval:
        return []
    table = steps.table
    spans = pd.Series(n_intervals(steps))
    gap_follows = ((table["segment"].diff(-1) != 0) | (spans.shift(-1) > 1)).to_numpy()
    tested = (
        (table["animal"] == table["animal"].shift(-1)).to_numpy()
        & (spans == 1).to_numpy()
        & fit.model.emission.evidence
    )
    if min(gap_follows[tested].sum(), (~gap_follows[tested]).sum()) < _FEWEST_GAPS:
        return []
    suspects = _suspects(fit)
    cautions = []
    for x, names, where, harm in suspects:
        # Loss by the hour leaves each hour's estimates right, so it takes more to matter.
        least = _LEAST_DIFFERENCE * (2 if harm == _BY_HOUR else 1)
        x = x[tested]
        chance, p_value = _regress(gap_follows[tested], x, table["animal"][tested])
        low, high = np.clip(np.quantile(chance, [0.05, 0.95]), 0, 1)
        if p_value < _LEVEL / len(suspects) and high > max(_LEAST_RATIO * low, low + least):
            worst = np.asarray(names)[tested][np.abs(chance - high).argmin()]
            cautions.append(
                f"Fixes are not missed at random: a gap is likeliest {where.format(worst)} ({high:.0%} of steps, "
                f"against {low:.0%} at the least). {harm}"
            )
    return cautions


def _suspects(fit: Fit) -> list[tuple[np.ndarray, np.ndarray, str, str]]:
    """For each: columns ``[step, column]``, a name for each step's value, where that is in words, and what suffers."""
    model, found = fit.model, []
    if model.n_states > 1:
        chances = fit.objective.smoothed(fit.centre())
        harm = "That state's occupancy and stays are probably too low, and the switching is biased."
        found.append((chances[:, 1:], chances.argmax(axis=1) + 1, "after state {}", harm))
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    for name in model.choices.landscape.rasters:
        variable = observed(name)
        harm = f"Selection of {name} is biased against where fixes are lost."
        if isinstance(variable, Classes):
            shares = {label: variable.share(codes)[:, 0] for label, codes in variable.present().items()}
            x = np.nan_to_num(np.transpose(list(shares.values())))
            common = x.mean(axis=0) > 0.03
            found.append((x[:, common], np.array(list(shares))[x.argmax(axis=1)], f"in {name} {{}}", harm))
        else:
            ranks = pd.Series(variable[:, 0]).rank(pct=True).fillna(0.5).to_numpy()
            found.append((ranks[:, None], np.where(ranks > ranks.mean(), "high", "low"), f"where {name} is {{}}", harm))
    hour = model.choices.steps.table["end_time"].dt.tz_convert(model.structure.timezone).dt.hour.to_numpy()
    waves = np.column_stack([wave(k * np.pi * hour / 12) for k in (1, 2) for wave in (np.cos, np.sin)])
    return [*found, (waves, hour, "around {}:00", _BY_HOUR)]


def _regress(gap: np.ndarray, x: np.ndarray, animal: pd.Series) -> tuple[np.ndarray, float]:
    """Each step's fitted chance of a gap, and the p-value that it differs at all.

    Collars differ, so only differences within animals count. Gaps come in runs, so the errors are by block.
    """
    both = pd.DataFrame(np.column_stack([gap, x]).astype(float))
    centred = (both - both.groupby(animal.to_numpy()).transform("mean")).to_numpy()
    basis, sizes, _ = np.linalg.svd(centred[:, 1:], full_matrices=False)
    basis = basis[:, sizes > 1e-6 * len(gap) ** 0.5]
    if not (n := basis.shape[1]):
        return np.full(len(gap), gap.mean()), 1.0
    effects = basis.T @ centred[:, 0]
    blocks = equal_runs(np.ones(len(gap), bool), min(_N_BLOCKS, len(gap)))
    sums = blocks.sums(basis * (centred[:, 0] - basis @ effects)[:, None])
    hotelling = effects @ np.linalg.pinv(sums.T @ sums) @ effects
    return gap.mean() + basis @ effects, float(
        fdtrc(n, len(blocks) - n, hotelling * (len(blocks) - n) / len(blocks) / n)
    )
