"""What can be wrong with a fit, in plain words, with what to try."""

import math

import numpy as np
import pandas as pd

from bayes_ssf.inference.fits import Fit
from bayes_ssf.inference.rivals import WORTH_SPANNING
from bayes_ssf.model.parameters import MEAN
from bayes_ssf.model.tails import open_ends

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
    """The entries of theta on which the data set no bound."""
    return np.flatnonzero(fit._linearise(fit._probes).undetermined)


def never_used(fit: Fit) -> list[str]:
    """The terms that have no estimate because a class was never used: its own, or all that it is the reference of."""
    model, encoder = fit.model, fit.model.structure.encoder
    adrift = {factor for factor, labels in model.unused_classes.items() if encoder.reference(factor) in labels}
    return model.unused_terms + [column.name for column in encoder.columns if adrift & set(column.term.factors)]


def _about_separation(fit: Fit) -> list[str]:
    model, doubts = fit.model, []
    outcome = "The table leaves them blank." if fit.method == "em" else "Only the prior limits the numbers shown."
    if model.unused_classes:
        listed = "; ".join(f"{factor} {', '.join(labels)}" for factor, labels in model.unused_classes.items())
        doubts.append(
            f"These classes were never used, so their selection is not estimable: {listed}. Controls reach them, but "
            f"no observed step does. {outcome} "
            + (
                "One is the reference class, so name another: no class can be compared with it."
                if set(never_used(fit)) - set(model.unused_terms)
                else "The other estimates stand."
            )
        )
    if names := [name for name in model.structure.separated if name not in never_used(fit)]:
        outcome = (
            "There is no finite estimate. Remove the term, merge rare classes, or use priors."
            if fit.method == "em"
            else "The data give the direction, and only the prior limits the size."
        )
        doubts.append(
            f"Separation: the observed step always has the lowest {' and '.join(names)} of its set, or always the "
            f"highest. {outcome}"
        )
    return doubts


def about_search(fit: Fit) -> list[str]:
    """Doubts that hold whichever way the model was fitted."""
    model, layout, best = fit.model, fit.objective.layout, fit.search.optima[0]
    doubts = _about_separation(fit)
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
        doubts += _about_labels(fit)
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
    elif fit._rivals:
        rival = fit._rivals[0]
        spans = "span both" if rival.chance >= WORTH_SPANNING else "describe only the first"
        doubts.append(
            f"Another way to divide the states fits nearly as well: on other data like these it would win about "
            f"{rival.chance:.0%} of the time. {_solution(fit, 1)}; {_solution(fit, rival.number)}. The robust "
            f"intervals {spans}. The animal may have more states than this model."
        )
    return doubts


def _about_labels(fit: Fit) -> list[str]:
    summary = fit.summary()
    means = summary[summary["parameter"] == MEAN]
    gaps, errors = np.diff(means["estimate"]), np.hypot(means["sd"].to_numpy()[1:], means["sd"].to_numpy()[:-1])
    # A gap of nothing means that the states share their lengths, as the user asked.
    alike = np.flatnonzero((np.abs(gaps) < 2 * errors) & (gaps != 0) & fit.objective.exchangeable)
    return [
        f"States {k + 1} and {k + 2} have much the same mean step, so their numbers could swap in another fit. Tell "
        "them apart by their turns or their selection."
        for k in alike
    ]


def _solution(fit: Fit, number: int) -> str:
    row = fit.optima.loc[number]
    parts = [f"about {row['mass']:.0%} of the mass"] if "mass" in row else [f"log-likelihood {row['loglik']:.1f}"]
    if len(means := row.filter(like=MEAN)):
        parts.append("mean steps " + " and ".join(f"{mean:,.0f} m" if mean > 10 else f"{mean:.2g} m" for mean in means))
    if len(shares := row.filter(like="occupancy")):
        parts.append(f"occupancy {' and '.join(f'{share:.0%}' for share in shares)}")
    return f"Solution {number}: {', '.join(parts)}"


def about_estimate(fit: Fit) -> list[str]:
    layout, best, doubts = fit.objective.layout, fit.search.optima[0], []
    free = [i for i in undetermined(fit) if layout.keys[i] not in [*fit.model.structure.separated, *never_used(fit)]]
    if terms := [layout.names[i] for i in free if i < layout.n_selection]:
        doubts.append(
            f"The data do not determine {', '.join(terms)}: the likelihood is flat or still rising there "
            "(separation), so they have no estimate. Share or remove the term, or use priors (--method nuts)."
        )
    if switches := [layout.names[i] for i in free if i >= layout.n_selection]:
        doubts.append(
            f"A switching probability is estimated at 0 or 1, or cannot be told ({', '.join(switches)}), so "
            "it has no interval. NUTS gives a proper one."
        )
    if not best.converged:
        doubts.append(
            "EM has not converged: the best run did not end on a peak, so the estimates and standard errors "
            "are unreliable. Raise max_iter, or fit fewer states or terms."
        )
    return doubts


def about_movement(fit: Fit, improper: np.ndarray) -> list[str]:
    """``improper[state]`` is the share of the draws that have no mean step."""
    model, doubts = fit.model, []
    for k in np.flatnonzero(improper > 0.01):
        how_often = "" if improper[k] == 1 else f" in {improper[k]:.0%} of the draws, which mean_step leaves out"
        doubts.append(
            f"In state {k + 1} the gamma shape or rate is not positive at some or all steps, so there is no mean "
            f"step{how_often}. Such a kernel has no finite integral: simplify the terms in step."
        )
    if model.choices.scheme and not model.structure.movement.shape:
        beta = fit.objective.beta(fit.centre()).mean(axis=0)
        rows = np.flatnonzero(model.design.evidence)
        for state, end in open_ends(model.structure.encoder, model.choices, model.structure.timezone, beta, rows):
            doubts.append(
                f"In state {state} the fitted kernel does not fall away towards {end} steps, so it has no finite "
                "integral, and the estimates depend on where the controls stop. Change the terms in step."
            )
    return doubts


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
