"""The checks that reviewers ask for."""

from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayes_ssf.analysis.held_out import held_out_loglik, modes_without
from bayes_ssf.analysis.space.forecast import scores_from
from bayes_ssf.analysis.space.onward import interval_of, last_rows
from bayes_ssf.analysis.space.simulation import world_of
from bayes_ssf.analysis.validation.choices_made import N_RANKS, HeldOut, calibration, rank_correlation, rank_shares
from bayes_ssf.data.times import seconds_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.refits import mode_near, model_without
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.inference.summary.table import TAILS
from bayes_ssf.model.blocks import Blocks, blocks_of_time, choose_blocks
from bayes_ssf.model.model import Model, habitat_columns
from bayes_ssf.progress import stage
from bayes_ssf.state_names import named

COLUMNS = ["check", "held_out", "state", "variable", "value", "lower", "upper", "passed"]
_N_FOLDS, _MOST_ANIMAL_FOLDS, _MOST_ITERATIONS = 5, 8, 40
_N_WINDOWS, _LONGEST_DAYS, _N_FIXES = 4, 30, 150_000
_DAY = 86_400


def validate(fit: Fit, *, seed: int | None = None, progress: bool = True) -> pd.DataFrame:
    """Check the model on blocks of time, and on whole animals, that it was not fitted to.

    Returns
    -------
    DataFrame
        A row for each ``check`` and each way of holding out. The ``value`` of "rank" is Spearman's correlation, beside
        the 95% range of a random control's. That of "calibration" is the share of steps in the worst bin of a
        ``variable``, beside the model's envelope. "gain" is the log score a step over movement alone, and "forecast"
        that over a kernel density, each with its 95% interval. ``attrs`` has what ``plot_validation`` draws, and
        ``attrs["not_made"]`` says which checks do not apply, and why.

    Examples
    --------
    >>> validate(post).query("not passed")
    """
    require_fit(fit)
    fit.model.priors.require_known("validate refits the model, and so")
    model, seed = fit.model, resolve_seed(fit.seed if seed is None else seed)
    rng, steps, evidence = np.random.default_rng(seed), model.choices.steps, model.emission.evidence
    is_tested = _tested_terms(model)
    in_time = blocks_of_time(steps, evidence, _N_FOLDS)
    owner = pd.factorize(steps.table["animal"])[0]
    folds = {"time": in_time.number % _N_FOLDS} | ({"animal": owner % _MOST_ANIMAL_FOLDS} if owner.any() else {})
    rows: list[tuple[Any, ...]] = []
    details: dict[str, Any] = {"fit": fit.identity, "ranks": {}, "calibration": {}, "not_made": []}
    if not is_tested.any():
        details["not_made"].append("rank and gain: the formula has only movement in it.")
    with stage("Validating", progress, 1 + 2 * len(folds)) as advance:
        mode = mode_near(model, fit)
        tested = {
            column.term.key for column, is_in in zip(model.structure.encoder.columns, is_tested, strict=True) if is_in
        }
        moving = (
            mode_near(model_without(model, lambda term: term.key in tested, keep_animals=True), fit) if tested else None
        )
        advance()
        for name, fold in folds.items():
            fold = np.unique(fold, return_inverse=True)[1]
            masks = [fold == number for number in range(fold.max() + 1)]
            held = HeldOut(mode.objective, fold, modes_without(mode, masks, _MOST_ITERATIONS))
            # A herd's animals differ by the model's own account, so only they are independent.
            by_animal = name == "animal" and model.structure.has_random_terms
            blocks = choose_blocks(steps, evidence, "animal") if by_animal else in_time
            if moving:
                shares, n_ranked = rank_shares(held, is_tested, rng)
                details["ranks"][name] = shares.tolist()
                rows.append(("rank", name, "all", "", *_rank(shares, n_ranked, rng)))
                gain = held_out_loglik(mode, fold, held.thetas) - held_out_loglik(moving, fold)
                rows.append(("gain", name, "all", "", *_gain(gain * evidence, evidence, blocks)))
            if len(bins := calibration(held, blocks)):
                details["calibration"][name] = bins.to_dict("list")
                worst = bins.loc[bins.groupby(["variable", "state"], sort=False)["excess"].idxmax()]
                rows += [
                    (
                        "calibration",
                        name,
                        each.state,
                        each.variable,
                        each.observed,
                        each.lower,
                        each.upper,
                        each.excess <= 1,
                    )
                    for each in worst.itertuples()
                ]
            advance()
            try:
                rows.append(("forecast", name, "all", "", *_forecast(mode, held if name == "animal" else None, seed)))
            except InputError as error:
                details["not_made"].append(f"forecast, by {name}: {error}")
            advance()
    if not rows:
        raise InputError(f"Nothing can be validated. {' '.join(details['not_made'])}")
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"passed": bool})
    table.attrs = details
    return named(table, model.structure.state_names)


def _tested_terms(model: Model) -> np.ndarray:
    """Habitat and the ways to targets. Memory would pass for them, so it is tested only if it is all there is."""
    habitat = {column.name for column in habitat_columns(model)}
    kinds = [[model.covariates[name] for name in column.term.variables] for column in model.structure.encoder.columns]
    is_tested = np.isin(model.terms, list(habitat)) | [any(kind.towards for kind in each) for each in kinds]
    is_tested = is_tested if is_tested.any() else np.array([any(kind.is_memory for kind in each) for each in kinds])
    return np.asarray(is_tested)


def _rank(shares: np.ndarray, n_steps: int, rng: np.random.Generator) -> tuple[float, float, float, bool]:
    at_random = rank_correlation(rng.multinomial(n_steps, np.full(N_RANKS, 1 / N_RANKS), 4000))
    value, (lower, upper) = float(rank_correlation(shares)), np.quantile(at_random, TAILS)
    return value, lower, upper, value > upper


def _gain(gain: np.ndarray, evidence: np.ndarray, blocks: Blocks) -> tuple[float, float, float, bool]:
    sd = max(blocks.sd_of_total(gain[:, None])[0], gain[evidence].std() * evidence.sum() ** 0.5) / evidence.sum()
    value, reach = gain.sum() / evidence.sum(), stdtrit(max(blocks.effective_number - 1, 3), 0.975) * sd
    return value, value - reach, value + reach, value > reach


def _forecast(mode: Fit, by_animal: HeldOut | None, seed: int) -> tuple[float, float, float, bool]:
    """Over the last few windows of each track. It passes unless it is clearly worse than the baseline."""
    model, world, interval = mode.model, world_of(mode.model), interval_of(mode.model)
    table = model.choices.steps.table
    ends = pd.Series(seconds_of(table["end_time"])).groupby(table["animal"])
    window = min(_LONGEST_DAYS * _DAY, ends.agg(np.ptp).median() / (2 * _N_WINDOWS))
    n_windows = _N_WINDOWS if ends.ngroups < 8 else 1
    starts = [last_rows(model, partial(add, -n * window)).values() for n in range(1, n_windows + 1)]
    rows = np.unique([row for of_window in starts for row in of_window]).astype(int)
    if by_animal is None:
        late = (ends.obj > ends.transform("max") - n_windows * window).to_numpy()
        thetas = modes_without(mode, [late], _MOST_ITERATIONS)[0, model.chain.group[rows]]
    else:
        thetas = by_animal.thetas[by_animal.fold[rows], model.chain.group[rows]]
    n_walkers = int(np.clip(_N_FIXES * interval / window / max(len(rows), 1), 40, 200))
    scores = scores_from(mode, world, rows, thetas[:, None].repeat(n_walkers, axis=1), window / _DAY, seed)
    if len(gains := scores["score"] - scores["baseline"]) < 3:
        raise InputError("the track is too short.")
    value, reach = gains.mean(), stdtrit(len(gains) - 1, 0.975) * gains.std() / len(gains) ** 0.5
    return value, value - reach, value + reach, value + reach > 0
