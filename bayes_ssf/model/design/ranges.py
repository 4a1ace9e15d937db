"""The range of ``decay(distance)``, which is exp(-distance / range).

It is chosen by profile. Each term with a decay then gains a twin with its derivative in the log of the range, so that
the fit moves the range to first order along with everything else, and every interval allows for that.
"""

import ast
from functools import cache
from typing import cast

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.formula.expressions import evaluate, range_key
from bayes_ssf.formula.syntax import GRAMMAR, parse_expression
from bayes_ssf.formula.terms import Formula, parse_formula
from bayes_ssf.model.design.long_steps import in_states_of
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.model.design.memory import ScreeningLogit, climb_logit, habitat_terms
from bayes_ssf.record import Record

_MOST_STEPS, _N_COARSE = 4000, 7
_CLEAR_GAIN = 3.0  # in log-likelihood, across the ranges tried
_MOST_MOVE = 5.0  # of the log of a range


def free_decays(formula: Formula) -> dict[str, ast.expr]:
    """The distance in each factor that is a decay with no range given."""
    found = {}
    for text in [*(factor for term in formula.terms for factor in term.factors), *formula.offsets]:
        for node in ast.walk(whole := parse_expression(text)):
            if (
                isinstance(node, ast.Call)
                and ast.unparse(node.func) == "decay"
                and len(node.args) == 1
                and not node.keywords
            ):
                if node is not whole or text in formula.offsets:
                    raise InputError(
                        f"In {text}, give the range, as in decay(dist_road, 300). It is estimated only for a term."
                    )
                found[text] = node.args[0]
    return found


def _slope_of(factor: str) -> str:
    return factor.replace("decay", "decay_slope", 1)


def with_slopes(text: str) -> str:
    formula = parse_formula(text)
    added = []
    for factor in free_decays(formula):
        if not any(term.factors == (factor,) for term in formula.terms):
            raise InputError(f"To estimate its range, {factor} must also stand in the formula on its own.")
        for term in (term for term in formula.terms if factor in term.factors):
            added += in_states_of(term, ":".join(_slope_of(each) if each == factor else each for each in term.factors))
    return " + ".join([text, *added])


def profile_ranges(text: str, choices: Choices, zone: str, record: Record) -> dict[str, float]:
    """As an encoder keeps them."""
    formula = parse_formula(text)
    if not (decays := free_decays(formula)):
        return {}
    if choices.length is None or choices.turn is None:
        raise InputError(
            "To estimate a range, the table needs its lengths and turns. Or give it: decay(distance, 300)."
        )
    rows = np.flatnonzero(np.isfinite(choices.offset[:, 0]) & is_regular(choices.steps))
    others = [
        term for term in habitat_terms(formula, choices) if not set(term.factors) & {*decays, *map(_slope_of, decays)}
    ]
    trial = ScreeningLogit.of(choices, rows[:: -(-len(rows) // _MOST_STEPS)], others, zone)
    return {range_key(node): _best_range(trial, factor, node, zone, record) for factor, node in decays.items()}


def _best_range(trial: ScreeningLogit, factor: str, node: ast.expr, zone: str, record: Record) -> float:
    lookup, usable = choice_lookup(trial.choices, zone), np.isfinite(trial.offset)
    beta, weights = trial.start(1, 1), np.ones((len(usable), 1))

    def decayed(log_range: float) -> np.ndarray:
        learned = {"grammar": GRAMMAR, range_key(node): np.exp(log_range)}
        return np.nan_to_num(cast(np.ndarray, evaluate(factor, lookup, learned))) * usable

    @cache
    def loglik(log_range: float) -> float:
        nonlocal beta
        beta[:, -1] = 0
        beta, found = climb_logit(trial.design(decayed(log_range)), beta, weights, slice(None))
        return float(found[0].sum())

    offered = -1e12 * np.log(decayed(np.log(1e12)).clip(1e-300))
    if not (distances := offered[usable[:, 0] & (offered[:, 0] > 0), 0]).size:
        raise InputError(f"{factor}: no step ends at any distance.")
    # Beyond the longest it is only a slope.
    least, most = np.log(np.quantile(distances, [0.02, 0.9]))
    coarse, apart = np.linspace(least, most, _N_COARSE, retstep=True)
    # Strong avoidance keeps the steps far beyond the range. Below this, hardly a control would feel it either.
    grid, shortest = list(coarse), np.log(np.quantile(offered[usable & (offered > 0)], 0.002))
    while max(grid, key=loglik) == grid[0] > shortest and apart > 0:
        grid.insert(0, max(grid[0] - apart, shortest))
    best = max(grid, key=loglik)
    for share in (1 / 2, 1 / 4, 1 / 8):
        best = max(np.clip(best + share * apart * np.array([-1, 0, 1]), grid[0], grid[-1]), key=loglik)
    if best in (grid[0], grid[-1]):
        record.warn(
            "range_at_edge",
            f"The range of {factor} was sought from {np.exp(grid[0]):.3g} to {np.exp(grid[-1]):.3g}, and the "
            f"{'shortest' if best == grid[0] else 'longest'} fits best. So the data do not bound it, and the effect at "
            "a distance of 0 is not known either. Give the range, or use the distance itself as the term.",
            serious=loglik(best) - min(map(loglik, grid)) > _CLEAR_GAIN,
        )
    return float(f"{np.exp(best):.3g}")


def ranges_of(encoder: Encoder, beta: np.ndarray, mean_step: np.ndarray) -> dict[str, np.ndarray]:
    """``[sample]`` by distance. The states count by the square of their effect, and of their steps up to the range."""
    found = {}
    for factor, node in free_decays(encoder.formula).items():
        chosen = encoder.learned[range_key(node)]
        effect, slope = (beta[..., encoder.names.index(name)] for name in (factor, _slope_of(factor)))
        weight = np.fmin(mean_step, chosen) ** 2 * effect
        move = (weight * slope).sum(axis=-1) / ((weight * effect).sum(axis=-1) + 1e-300)
        found[ast.unparse(node)] = chosen * np.exp(move.clip(-_MOST_MOVE, _MOST_MOVE))
    return found
