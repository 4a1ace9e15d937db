"""Whether the states last as behaviours do: longer than a step, and not for weeks."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bayes_ssf.caution import Caution
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.inference.advice import for_better_states, with_states
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.summary.derived import derive

_N_DRAWS = 100
_LEAST_PERSISTENCE, _CLEAR = 0.1, 3.0  # a difference of probabilities, and in its standard errors
_LEVEL = 0.001
_LONGEST_HOURS, _LONGEST_STEPS = 48.0, 12.0  # of the time that the chain takes to forget its state


def about_persistence(fit: Fit) -> list[Caution]:
    if fit.model.n_states == 1:
        return []
    summary = fit.summary()
    matrix = summary["estimate"][summary["parameter"] == "transition"].to_numpy().reshape(fit.model.n_states, -1)
    return _about_mixtures(fit, matrix) + _about_seasons(fit, matrix) if np.isfinite(matrix).all() else []


def _persistence(matrices: np.ndarray, i: int, j: int) -> np.ndarray:
    """How much likelier state i is after i than after j, among the steps in either."""
    pair = matrices[..., [i, j], :][..., [i, j]]
    shares = pair[..., 0] / pair.sum(axis=-1)
    return np.asarray(shares[..., 0] - shares[..., 1])


def _follows_covariates(fit: Fit, i: int, j: int) -> bool:
    """States that follow the clock, say, mean something even if neither lasts."""
    main, n_terms = fit.main_optimum(), len(fit.model.structure.switching.terms)
    if not n_terms or main.covariance is None:
        return False
    entries = fit.objective.layout.switch_index[[i, j], [j, i], 1 : 1 + n_terms].ravel()
    slopes = main.theta[entries]
    wald = slopes @ np.linalg.pinv(main.covariance[np.ix_(entries, entries)]) @ slopes
    return bool(chdtrc(len(entries), wald) < _LEVEL)


def _about_mixtures(fit: Fit, matrix: np.ndarray) -> list[Caution]:
    model, cautions = fit.model, []
    drawn = derive(fit.objective, fit.population(_N_DRAWS))["transition"].to_numpy()
    for i, j in combinations(range(model.n_states), 2):
        least = np.fmax(_LEAST_PERSISTENCE, _CLEAR * np.nanstd(_persistence(drawn, i, j)))
        if abs(_persistence(matrix, i, j)) > least or _follows_covariates(fit, i, j):
            continue
        retry: dict[str, Any] = with_states(model, model.n_states - 1)
        if model.emission.takes_any_term and "log(step) + I(-step)" in model.formula:
            retry["formula"] = model.formula.replace("log(step) + I(-step)", "lognormal(step)", 1)
        text = (
            f"States {i + 1} and {j + 1} show no persistence: a step is in state {i + 1} {matrix[i, i]:.0%} of the "
            f"time after a step in that state, and {matrix[j, i]:.0%} after one in state {j + 1}, which is no clear "
            "difference. So they may be only a mixture of step lengths, and not behaviours. Try fewer states, with "
            "another distribution of lengths."
        )
        cautions.append(Caution("no_persistence", text, True, retry))
    return cautions[:1]


def _about_seasons(fit: Fit, matrix: np.ndarray) -> list[Caution]:
    model = fit.model
    hours = mean_duration(model.choices.steps) / 3600
    if not hours > 0:
        return []
    # One long state between brief ones is no season, so it is the slowest change of the whole chain that counts.
    memory = 1 / max(1 - np.sort(np.linalg.eigvals(matrix).real)[-2], 1e-12)
    if memory < max(_LONGEST_STEPS, _LONGEST_HOURS / hours):
        return []
    table = model.choices.steps.table
    animals = ", or the animals," if table["animal"].nunique() > 1 else ""
    stays = fit.summary().query("parameter == 'dwell_steps'")["estimate"].to_numpy() * hours / 24
    lasting = (
        f"stays average {stays[0]:,.0f} and {stays[1]:,.0f} days"
        if model.n_states == 2
        else f"the chain takes {memory * hours / 24:,.0f} days to forget its state"
    )
    text = (
        f"The states last too long to be behaviours: {lasting}. They tell seasons{animals} apart, so read each "
        "as a period, and not as resting or travelling. To look for behaviours, "
    )
    if changes := for_better_states(model):
        return [Caution("seasons", f"{text}allow for the animal's recent pace and the daily rhythm.", True, changes)]
    text += "fit a short period at a time."
    middle = table["start_time"].quantile(0.5, interpolation="lower")
    period = {"start": middle - np.timedelta64(30, "D"), "before": middle + np.timedelta64(30, "D")}
    is_shorter = np.ptp(table["start_time"]) > np.timedelta64(90, "D") and not model.choices.is_ready_table
    retry = {name: f"{time:%Y-%m-%d}" for name, time in period.items()} if is_shorter else {}
    return [Caution("seasons", text, True, retry)]
