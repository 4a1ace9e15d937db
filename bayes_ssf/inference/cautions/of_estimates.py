"""What can be wrong with a fit, in plain words, with what to try."""

import math

import numpy as np
import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.inference.advice import for_several_modes, with_states
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search.ordering import is_movement_alone, order_like
from bayes_ssf.inference.summary.close_optima import WORTH_SPANNING
from bayes_ssf.model.design.tails import open_ends
from bayes_ssf.model.parameters.layout import MEAN

REAL_MASS = 0.05
_SAME_STEPS, _LARGEST_RATIO = 0.95, 2.0  # a share of steps in the same state, and a ratio of mean steps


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
    return np.flatnonzero(fit.uncertainty.linearise(fit.uncertainty.probes).undetermined)


def never_used(fit: Fit) -> list[str]:
    """The terms that have no estimate because a class was never used: its own, or all that it is the reference of."""
    model, encoder = fit.model, fit.model.structure.encoder
    adrift = {factor for factor, labels in model.unused_classes.items() if encoder.reference(factor) in labels}
    return model.unused_terms + [column.name for column in encoder.columns if adrift & set(column.term.factors)]


def _about_separation(fit: Fit) -> list[Caution]:
    model, cautions = fit.model, []
    outcome = "The table leaves them blank." if fit.priors is None else "Only the prior limits the numbers shown."
    if model.unused_classes:
        listed = "; ".join(f"{factor} {', '.join(labels)}" for factor, labels in model.unused_classes.items())
        cautions.append(
            Caution(
                "unused_classes",
                f"These classes were never used, so their selection is not estimable: {listed}. Controls reach them, "
                f"but no observed step does. {outcome} "
                + (
                    "One is the reference class, so name another: no class can be compared with it."
                    if set(never_used(fit)) - set(model.unused_terms)
                    else "The other estimates stand."
                ),
                bool(set(never_used(fit)) - set(model.unused_terms)),
            )
        )
    if names := [name for name in model.structure.separated if name not in never_used(fit)]:
        outcome = (
            "There is no finite estimate. Remove the term, merge rare classes, or use priors."
            if fit.priors is None
            else "The data give the direction, and only the prior limits the size."
        )
        cautions.append(
            Caution(
                "separation",
                f"Separation: the observed step always has the lowest {' and '.join(names)} of its set, or always the "
                f"highest. {outcome}",
                True,
            )
        )
    return cautions


def beats_one_state(fit: Fit) -> bool:
    """By BIC."""
    gain, n_more = (
        fit.search.optima[0].loglik - fit.search.one_state_loglik,
        int((~fit.objective.layout.is_penalised).sum() - (~fit.model.structure.encoder.is_penalised).sum()),
    )
    return bool(2 * gain >= n_more * math.log(fit.model.emission.evidence.sum()))


def about_search(fit: Fit) -> list[Caution]:
    """Cautions that hold whichever way the model was fitted."""
    model = fit.model
    layout = fit.objective.layout
    best = fit.search.optima[0]
    cautions = _about_separation(fit)
    if layout.n_states > 1:
        n_steps = model.emission.evidence.sum()
        for state in np.flatnonzero(best.counts < max(10, 2 * (~model.structure.encoder.is_penalised).sum())):
            cautions.append(
                Caution(
                    "empty_state",
                    f"State {state + 1} is nearly empty: it explains about {best.counts[state]:.0f} of {n_steps:,} "
                    "steps. Fit fewer states.",
                    True,
                    with_states(model, layout.n_states - 1),
                )
            )
        if not model.structure.held and not beats_one_state(fit):
            cautions.append(
                Caution(
                    "no_better_than_one",
                    f"By BIC, {layout.n_states} states explain these steps no better than one, so the states may be "
                    "alike or empty, and their labels mean little. Try `n_states=1`.",
                    True,
                    with_states(model, 1),
                )
            )
        cautions += _about_labels(fit)
    if not best.in_order:
        cautions.append(
            Caution(
                "states_out_of_order",
                "The states are not in order of step length, and cannot be relabelled because a term or prior "
                "belongs to one of them. Check that it was given to the state you meant.",
                True,
            )
        )
    cautions += _about_steps_taken(fit)
    remedy, retry = for_several_modes(model)
    if fit.priors is not None and (rivals := fit.optima["mass"].iloc[1:]).max() >= REAL_MASS:
        shown = "; ".join(_solution(fit, number) for number in (1, int(rivals.idxmax())))
        if fit.uncertainty.covers_other_modes:
            reach = "The draws cover both, so the means fall between them and the intervals span them."
        else:
            reach = "The estimates describe only the first, so the intervals can be too narrow."
        if twin := _about_a_twin(fit, int(rivals.idxmax()), reach, not fit.uncertainty.covers_other_modes):
            return [*cautions, twin]
        cautions.append(
            Caution(
                "several_modes",
                f"The posterior has more than one mode. {shown}. {reach} {remedy}",
                True,
                retry,
            )
        )
    elif fit.uncertainty.close_optima:
        rival = fit.uncertainty.close_optima[0]
        spans = "span both" if rival.chance >= WORTH_SPANNING else "describe only the first"
        if twin := _about_a_twin(fit, rival.number, f"The robust intervals {spans}.", False):
            return [*cautions, twin]
        cautions.append(
            Caution(
                "several_modes",
                f"Another way to divide the states fits nearly as well: on other data like these it would win about "
                f"{rival.chance:.0%} of the time. {_solution(fit, 1)}; {_solution(fit, rival.number)}. The robust "
                f"intervals {spans}. {remedy}",
                rival.chance >= WORTH_SPANNING,
                retry,
            )
        )
    return cautions


def _about_a_twin(fit: Fit, number: int, reach: str, serious: bool) -> Caution | None:
    """If that optimum has the same states as the best one, and so differs only in some coefficient."""
    objective, (best, other) = fit.objective, (fit.search.optima[n] for n in (0, number - 1))
    ones, others = objective.smoothed(best.theta), objective.smoothed(other.theta)
    order = order_like(others, ones) if objective.exchangeable else np.arange(objective.layout.n_states)
    if (share := np.mean(ones.argmax(axis=1) == others[:, order].argmax(axis=1))) < _SAME_STEPS:
        return None
    assert best.covariance is not None
    apart = np.abs(other.relabelled(objective.layout, order).theta - best.theta) / np.sqrt(np.diag(best.covariance))
    text = (
        f"Solution {number} fits nearly as well as solution 1, and puts {share:.0%} of the steps in the same states. "
        f"They differ most in {objective.layout.names[apart.argmax()]}, by {apart.max():.1f} standard errors. {reach}"
    )
    return Caution("several_modes", text, serious)


def _about_steps_taken(fit: Fit) -> list[Caution]:
    summary = fit.summary()
    if is_movement_alone(fit.model) or not len(means := summary["estimate"][summary["parameter"] == MEAN]):
        return []
    return [
        Caution(
            "mean_step_not_taken",
            f"State {state}'s steps averaged {taken:,.0f} m. Its mean_step of {mean:,.0f} m is what they would be with "
            "no habitat or familiar places to choose, so quote the first. States are numbered by the steps taken.",
        )
        for state, (mean, taken) in enumerate(zip(means, fit.mean_steps_taken, strict=True), 1)
        if max(mean, taken) > _LARGEST_RATIO * min(mean, taken)
    ]


def _about_labels(fit: Fit) -> list[Caution]:
    summary = fit.summary()
    means = summary[summary["parameter"] == MEAN]
    # As ratios: a long mean step that is poorly known is still far from a short one.
    differences, relative = np.diff(np.log(means["estimate"])), (means["sd"] / means["estimate"]).to_numpy()
    errors = np.hypot(relative[1:], relative[:-1])
    # A difference of zero means that the states share their lengths, as the user asked.
    alike = np.flatnonzero((np.abs(differences) < 2 * errors) & (differences != 0) & fit.objective.exchangeable)
    return [
        Caution(
            "states_alike_in_length",
            f"The data do not show which of states {k + 1} and {k + 2} has the longer mean step, so their numbers "
            "could swap in another fit. Tell them apart by their turns or their selection.",
        )
        for k in alike
    ]


def _solution(fit: Fit, number: int) -> str:
    row = fit.optima.loc[number]
    phrases = [f"about {row['mass']:.0%} of the mass"] if "mass" in row else [f"log-likelihood {row['loglik']:.1f}"]
    if len(means := row.filter(like=MEAN if is_movement_alone(fit.model) else "step_taken")):
        phrases.append(
            "mean steps " + " and ".join(f"{mean:,.0f} m" if mean > 10 else f"{mean:.2g} m" for mean in means)
        )
    if len(shares := row.filter(like="occupancy")):
        phrases.append(f"occupancy {' and '.join(f'{share:.0%}' for share in shares)}")
    return f"Solution {number}: {', '.join(phrases)}"


def about_estimate(fit: Fit) -> list[Caution]:
    layout = fit.objective.layout
    cautions = []
    free = [i for i in undetermined(fit) if layout.keys[i] not in [*fit.model.structure.separated, *never_used(fit)]]
    if terms := [layout.names[i] for i in free if i < layout.n_selection]:
        cautions.append(
            Caution(
                "separation",
                f"The data do not determine {', '.join(terms)}: the likelihood is flat or still rising there "
                "(separation), so they have no estimate. Share or remove the term, or use priors (`sample()`).",
                True,
                {"method": "nuts"},
            )
        )
    reported = layout.switch_index[..., : 1 + len(fit.model.structure.switching.terms)]
    if switches := [layout.names[i] for i in free if i in reported]:
        cautions.append(
            Caution(
                "switch_at_bound",
                f"A switching probability is estimated at 0 or 1, or cannot be told ({', '.join(switches)}), so "
                "it has no interval. NUTS gives a proper one.",
            )
        )
    if not fit.converged:
        cautions.append(
            Caution(
                "not_converged",
                "EM has not converged: the best run did not end on a peak, so the estimates and standard errors "
                "are unreliable. Raise max_iter, or fit fewer states or terms.",
                True,
                {"method": "nuts"},
            )
        )
    return cautions


def about_movement(fit: Fit, improper: np.ndarray) -> list[Caution]:
    """``improper[state]`` is the share of the draws that have no mean step."""
    model, cautions = fit.model, []
    for k in np.flatnonzero(improper > 0.01):
        how_often = "" if improper[k] == 1 else f" in {improper[k]:.0%} of the draws, which mean_step leaves out"
        cautions.append(
            Caution(
                "no_finite_integral",
                f"In state {k + 1} the gamma shape or rate is not positive at some or all steps, so there is no mean "
                f"step{how_often}. Such a kernel has no finite integral: simplify the terms in step.",
                bool(improper[k] > 0.05),
            )
        )
    if not model.choices.is_ready_table and not model.structure.movement.shape:
        beta = fit.objective.beta(fit.centre()).mean(axis=0)
        rows = np.flatnonzero(model.emission.evidence)
        for state, end in open_ends(model.structure.encoder, model.choices, model.structure.timezone, beta, rows):
            cautions.append(
                Caution(
                    "no_finite_integral",
                    f"In state {(state - 1) % model.n_states + 1} the fitted kernel does not fall away towards {end} "
                    "steps, so it has no finite integral, and the estimates depend on where the controls stop. Change "
                    "the terms in step.",
                    True,
                )
            )
    return cautions
