"""Held-out steps beside their choice sets: how each ranks, and whether its habitat was foreseen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayes_ssf.analysis.checks.predictive import binned_variable, checked_variables
from bayes_ssf.inference.objective import Objective
from bayes_ssf.kernels.choices.probabilities import pick
from bayes_ssf.model.blocks import Blocks
from bayes_ssf.model.design.lookups import choice_lookup

N_RANKS, _LEVEL = 10, 0.01


@dataclass(frozen=True, eq=False)
class HeldOut:
    """``thetas[fold, group, entry]`` were fitted without the steps of each ``fold[step]``."""

    objective: Objective
    fold: np.ndarray
    thetas: np.ndarray

    def beta(self, kept: np.ndarray | float = 1.0) -> np.ndarray:
        """``[step, regime, term]``, with only some terms ``kept``."""
        by_fold = np.array([self.objective.beta(theta) for theta in self.thetas]) * kept
        return np.asarray(by_fold[self.fold, self.objective.model.chain.group])

    def states(self, kept: np.ndarray | float = 1.0) -> np.ndarray:
        """``[step, regime]``: the probabilities that those terms give. 0 for a step with no evidence."""
        model, weights = self.objective.model, np.empty((len(self.fold), self.objective.layout.process.n_regimes))
        for number, theta in enumerate(self.thetas):
            logp = model.emission.terms(self.objective.beta(theta) * kept, model.chain.group)[0]
            weights[self.fold == number] = self.objective.filter(theta, logp).weights()[self.fold == number]
        return np.asarray(weights * model.emission.evidence[:, None])


def rank_shares(held: HeldOut, is_tested: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """The share of steps in each tenth of their controls, ranked by what the tested terms add; and their effective
    number.

    The controls count by the other terms, which also decode the states. So if those suffice, every rank is as likely.
    A step counts by how much its controls differ in those terms, since a rank among equals is only noise.
    """
    model, rest = held.objective.model, ~is_tested
    state = pick(held.states(rest) + 1e-300, rng)
    beta = held.beta()[np.arange(len(state)), state]
    ranks, spread = np.empty((2, len(state)))
    for rows, chances in model.emission.choice_probabilities(beta * rest):
        lookup = choice_lookup(model.choices, model.structure.timezone, rows)
        x = model.structure.encoder.encode(lookup, np.isfinite(model.choices.offset[rows]), mask_unseen=True)[0]
        added = np.einsum("ptj,tp->tj", x[is_tested], beta[rows][:, is_tested])
        below, level = ((chances * test(added, added[:, :1])).sum(axis=1) for test in (np.less, np.equal))
        ranks[rows] = below + rng.random(len(below)) * level
        mean = (chances * added).sum(axis=1, keepdims=True)
        spread[rows] = np.sqrt((chances * (added - mean) ** 2).sum(axis=1))
    ranks, spread = ranks[model.emission.evidence], spread[model.emission.evidence]
    weight = np.minimum(spread, np.quantile(spread, 0.9)) + 1e-3 * spread.mean() + 1e-12
    counts = np.bincount((ranks * N_RANKS).astype(int).clip(0, N_RANKS - 1), weight, N_RANKS)
    return counts / counts.sum(), int(weight.sum() ** 2 / (weight**2).sum())


def rank_correlation(shares: np.ndarray) -> np.ndarray:
    """Spearman's, of ``shares[..., rank]`` with the ranks."""
    from scipy.stats import rankdata

    places, ranked = np.arange(N_RANKS) - (N_RANKS - 1) / 2, rankdata(shares, axis=-1) - (N_RANKS + 1) / 2
    return np.asarray(ranked @ places / np.sqrt((places**2).sum() * (ranked**2).sum(axis=-1) + 1e-300))


def calibration(held: HeldOut, blocks: Blocks) -> pd.DataFrame:
    """A row for each habitat variable, state and bin: the observed share, and an envelope for all the rows at once."""
    model, weights, beta = held.objective.model, held.states(), held.beta()
    rows = np.flatnonzero(model.emission.evidence)
    variables = {name: each for name, each in checked_variables(model).items() if name not in ("length", "turn")}
    binned = {
        name: binned_variable(name, each, rows)
        for name, each in variables.items()
        if not model.covariates[name].is_memory
    }
    expected = {name: np.zeros((*weights.shape, len(each.labels))) for name, each in binned.items()}
    for k in range(beta.shape[1] if binned else 0):
        for chunk, chances in model.emission.choice_probabilities(beta[:, k]):
            for name, each in binned.items():
                expected[name][chunk, k] = each.by_step(chunk, chances)
    tables = []
    for name, each in binned.items():
        seen = each.by_step(slice(None), np.ones((len(weights), 1)))[:, None]
        parts = (
            np.array(
                [seen + 0 * expected[name], expected[name], expected[name] * (1 - expected[name]) * weights[..., None]]
            )
            * weights[..., None]
        )
        for state in ["all", *range(1, model.n_states + 1)] if model.n_states > 1 else ["all"]:
            picked = slice(None) if isinstance(state, str) else slice(state - 1, None, model.n_states)
            observed, predicted, variance = parts[:, :, picked].sum(axis=2) / weights[:, picked].sum()
            # One more step's worth, for a bin that hardly any reaches.
            sd = np.sqrt(
                (np.maximum(variance.sum(axis=0), 0) + 1 / weights[:, picked].sum()) / weights[:, picked].sum()
            )
            columns = {
                "observed": observed.sum(axis=0),
                "predicted": predicted.sum(axis=0),
                "sd": sd,
                "robust_sd": blocks.sd_of_total(observed - predicted),
            }
            tables.append(
                pd.DataFrame(
                    {
                        "variable": name,
                        "state": str(state),
                        "bin": each.labels,
                        "low": each.bounds[:-1],
                        "high": each.bounds[1:],
                        **columns,
                    }
                )
            )
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
    tail = 1 - _LEVEL / 2 / len(table)
    reach = np.maximum(
        ndtri(tail) * table.pop("sd"), stdtrit(max(blocks.effective_number - 1, 3), tail) * table.pop("robust_sd")
    )
    table["excess"] = (table["observed"] - table["predicted"]).abs() / reach
    return table.assign(lower=(table["predicted"] - reach).clip(0), upper=(table["predicted"] + reach).clip(None, 1))
