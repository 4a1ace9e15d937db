"""What can be wrong with a fit, in plain words, with what to try."""

import math

import numpy as np
import pandas as pd

from bayes_ssf.inference.fits import Fit
from bayes_ssf.inference.search import natural_scale
from bayes_ssf.model.parameters import MEAN

MAX_R_HAT, MIN_ESS, REAL_MASS = 1.01, 400, 0.05


def has_converged(diagnostics: dict[str, float], n_draws: int) -> bool:
    """A stray divergence is reported, but does not undo a run that passes the other checks."""
    mixed = diagnostics["max_r_hat"] <= MAX_R_HAT and diagnostics["min_ess_bulk"] >= MIN_ESS
    return mixed and diagnostics["divergences"] <= 0.002 * n_draws


def label(row: pd.Series) -> str:
    """A summary row in words."""
    name = row["term"] if row["parameter"] == "beta" else f"{row['parameter']} {row['term']}".strip()
    if row["parameter"] == "animal_sd":
        name = f"sd({row['term']})"
    if row["parameter"] == "transition":
        return f"transition {row['state']} to {row['term']}"
    return str(name) if pd.isna(row["state"]) else f"{name} in state {row['state']}"


def undetermined(fit: Fit) -> np.ndarray:
    """The entries of theta whose standard error dwarfs any plausible value."""
    covariance = fit.search.optima[0].covariance
    assert covariance is not None
    return np.flatnonzero(np.sqrt(np.diag(covariance)) > 8 * natural_scale(fit.objective))


def about_search(fit: Fit) -> list[str]:
    """Doubts that hold whichever way the model was fitted."""
    model, layout, best = fit.model, fit.objective.layout, fit.search.optima[0]
    doubts = []
    for name in model.structure.separated:
        outcome = (
            "It has no finite estimate, so ignore the one shown. Remove it, merge rare classes, or use priors."
            if fit.method == "em"
            else "The data give its direction, and only the prior limits its size."
        )
        doubts.append(
            f"Separation: the observed step always has the lowest {name} of its set, or always the highest. {outcome}"
        )
    if layout.n_states > 1:
        n_steps = model.design.evidence.sum()
        for state in np.flatnonzero(best.counts < max(10, 2 * len(model.terms))):
            doubts.append(
                f"State {state + 1} is nearly empty: it explains about {best.counts[state]:.0f} of {n_steps:,} "
                "steps. Fit fewer states."
            )
        if 2 * (best.loglik - fit.search.one_state_loglik) < (layout.size - len(model.terms)) * math.log(n_steps):
            doubts.append(
                f"By BIC, {layout.n_states} states explain these steps no better than one, so the states may be "
                "alike or empty, and their labels mean little. Try --states 1."
            )
    if not best.in_order:
        doubts.append(
            "The states are not in order of step length, and cannot be relabelled because a term or prior "
            "belongs to one of them. Check that it was given to the state you meant."
        )
    if fit.method != "em" and (rivals := fit.optima["mass"].iloc[1:]).max() >= REAL_MASS:
        shown = "; ".join(_solution(fit, number) for number in (1, int(rivals.idxmax())))
        if fit.method == "nuts" and not len(layout.varying):
            reach = "The draws cover both, so the means fall between them and the intervals span them."
        else:
            reach = "The estimates describe only the first, so the intervals can be too narrow."
        doubts.append(
            f"The posterior has more than one mode. {shown}. {reach} Try another number of states, or priors that "
            "say which solution you mean."
        )
    return doubts


def _solution(fit: Fit, number: int) -> str:
    row = fit.optima.loc[number]
    parts = [f"Solution {number}: about {row['mass']:.0%} of the mass"]
    if len(means := row.filter(like=MEAN)):
        parts.append("mean steps " + " and ".join(f"{mean:,.0f} m" if mean > 10 else f"{mean:.2g} m" for mean in means))
    if len(shares := row.filter(like="occupancy")):
        parts.append(f"occupancy {' and '.join(f'{share:.0%}' for share in shares)}")
    return ", ".join(parts)


def about_estimate(fit: Fit) -> list[str]:
    layout, best, doubts = fit.objective.layout, fit.search.optima[0], []
    free = [i for i in undetermined(fit) if layout.keys[i] not in fit.model.structure.separated]
    if terms := [layout.names[i] for i in free if i < layout.n_selection]:
        doubts.append(
            f"The data do not determine {', '.join(terms)}: the likelihood is flat or still rising there "
            "(separation). Ignore those estimates. Share or remove the term, or use priors (--method nuts)."
        )
    if switches := [layout.names[i] for i in free if i >= layout.n_selection]:
        doubts.append(
            f"A switching probability is estimated at 0 or 1, or cannot be told ({', '.join(switches)}), so "
            "its interval means nothing. NUTS gives a proper one."
        )
    if not best.converged:
        doubts.append(
            "EM has not converged: the best run did not end on a peak, so the estimates and standard errors "
            "are unreliable. Raise max_iter, or fit fewer states or terms."
        )
    return doubts


def about_movement(fit: Fit) -> list[str]:
    summary = fit.summary()
    improper = summary[(summary["parameter"] == MEAN) & summary["estimate"].isna()]
    return [
        f"In state {state} the gamma shape or rate is not positive, so there is no mean step."
        for state in improper["state"]
    ]


def about_sampling(summary: pd.DataFrame, n_divergent: int, n_draws: int, target_accept: float) -> list[str]:
    doubts = []
    if summary["r_hat"].isna().all():
        return ["There are too few draws, or the chains never moved, so convergence cannot be judged. Raise --draws."]
    if (worst := summary.loc[summary["r_hat"].idxmax()])["r_hat"] > MAX_R_HAT:
        doubts.append(
            f"The chains disagree: R-hat is {worst['r_hat']:.3f} for {label(worst)}, and should be at most "
            f"{MAX_R_HAT}. Raise --tune and --draws. If it persists, the data may not tell this many states apart."
        )
    if (worst := summary.loc[summary["ess_bulk"].idxmin()])["ess_bulk"] < MIN_ESS:
        doubts.append(
            f"The draws are worth only {worst['ess_bulk']:.0f} independent ones (ESS) for {label(worst)}, and "
            f"steady intervals need {MIN_ESS}. Raise --draws."
        )
    if n_divergent:
        doubts.append(
            f"{n_divergent:,} of {n_draws:,} draws diverged: the sampler met a region that it could not follow, "
            f"so the tails may be wrong. Raise --target-accept above {target_accept:g}, tighten the priors, or "
            "fit fewer states."
        )
    return doubts
