"""What was found, and whether it can be trusted, in plain sentences."""

import math
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.assessment import Assessment
from bayes_ssf.analysis.predictive import LEVEL
from bayes_ssf.analysis.sensitivity import about_priors
from bayes_ssf.analysis.switching import clear_effects
from bayes_ssf.data.intervals import format_duration
from bayes_ssf.data.record import counted
from bayes_ssf.inference.control_error import about_controls, check_controls
from bayes_ssf.inference.doubts import REAL_MASS, label, never_used
from bayes_ssf.inference.fits import Fit, Posterior, about_intervals
from bayes_ssf.model.covariates import start_names
from bayes_ssf.report.effects import describe_selection
from bayes_ssf.report.wording import listed, with_interval


def overview(fit: Fit) -> list[str]:
    steps, n_states, table = fit.model.choices.steps, fit.model.n_states, fit.summary()
    whose = f"{len(steps.animals)} animals" if len(steps.animals) > 1 else f"one animal ({steps.animals[0]})"
    every = f" ({format_duration(steps.interval)} each)" if steps.interval else ""
    found = [
        f"The data are {len(steps):,} steps{every} by {whose}, fitted with {counted(n_states, 'state')}.",
        "Brackets hold robust intervals.",
        about_intervals(fit),
    ]
    if "mass" in fit.optima and (fit.optima["mass"].iloc[1:] >= REAL_MASS).any():
        found.append("The data allow more than one way to divide the states, so read the solutions listed below first.")
    if fit.model.structure.switching.mean:
        clear = clear_effects(fit)
        found.append(
            f"Switching clearly depends on {listed(clear)}."
            if clear
            else "No covariate has a clear effect on switching."
        )
    if len(spreads := table[table["parameter"] == "animal_sd"]):
        varying = listed(list(spreads["term"].str.replace(r"^transition:\d+$", "switching", regex=True).unique()))
        found.append(f"The animals may differ in {varying}; the figures here are the population's.")
    return found


def describe_state(fit: Fit, state: int) -> list[str]:
    table = fit.summary()
    table = table[table["state"].fillna(0) == state]
    own, found = {row["parameter"]: row for _, row in table.dropna(subset="estimate").iterrows()}, []
    if "mean_step" in own:
        found.append(f"Steps average {with_interval(own['mean_step'], ' m')}.")
    if "mean_turn" in own:
        turn = own["mean_turn"]
        way = "keep its heading" if math.cos(turn["estimate"]) > 0 else "turn back"
        found.append(
            f"The animal tends to {way}."
            if turn["robust_upper"] - turn["robust_lower"] < 3
            else "Turns have no clear direction."
        )
    if "occupancy" in own and "dwell_steps" in own:
        stay = (
            with_interval(own["dwell_hours"], " hours")
            if "dwell_hours" in own
            else with_interval(own["dwell_steps"], " steps")
        )
        share = with_interval(own["occupancy"], "%", lambda value: 100 * value, 2)
        found.append(f"The animal spends {share} of its time in this state, in stays of {stay}.")
    return found + describe_selection(fit, state, table[table["parameter"] == "beta"])


@dataclass(frozen=True)
class Verdict:
    topic: str
    ok: bool
    text: str


def _or_else(topic: str, doubts: list[str], reassurance: str) -> list[Verdict]:
    return [Verdict(topic, False, doubt) for doubt in doubts] or [Verdict(topic, True, reassurance)]


def verdicts(checks: Assessment) -> list[Verdict]:
    """The doubts first."""
    fit = checks.fit
    starts = f"{fit.search.optima[0].n_starts} of {counted(fit.search.n_starts, 'start')}"
    settled = f"The search converged. {starts} led to this optimum."
    if isinstance(fit, Posterior):
        settled = (
            "The chains agree: R-hat is at most {max_r_hat:.3f}, the draws are worth at least {min_ess_bulk:,.0f} "
            "independent ones, and none diverged."
        ).format(**fit.diagnostics)
    found = _or_else("Fitting", [doubt for doubt in fit.warnings if doubt not in check_controls(fit)], settled) + [
        Verdict("Data", False, doubt) for doubt in fit.model.record.warnings
    ]
    if (errors := checks.control_error) is not None:
        worst = errors["error_in_se"].abs().max()
        found += _or_else(
            "Controls",
            about_controls(errors),
            f"More controls would move no estimate by over {max(worst, 0.01):.2f} standard errors.",
        )
    if checks.sensitivity is not None:
        found += _or_else(
            "Priors", about_priors(checks.sensitivity), "No estimate leans on its prior, or conflicts with it."
        )
    if checks.against_mle is not None:
        found.append(_against_mle(checks.against_mle[~checks.against_mle["term"].isin(never_used(fit))]))
    return sorted(found + _model_fit(checks), key=lambda verdict: verdict.ok)


def _against_mle(table: pd.DataFrame) -> Verdict:
    rows = table[table["parameter"].isin(["beta", "transition", "transition_beta"])]
    worst = rows.loc[rows["difference_in_se"].abs().fillna(0).idxmax()]
    gap, agreement = abs(worst["difference_in_se"]), table["posterior"].iloc[-1]
    text = (
        f"The posterior means of the coefficients and transitions differ from the MLE by up to {max(gap, 0.01):.2f} "
        f"standard errors ({label(worst)}). The two likeliest sequences of states agree on {agreement:.1%} of steps."
    )
    return Verdict("MLE", bool(gap <= 1), text)


def _model_fit(checks: Assessment) -> list[Verdict]:
    found = []
    if (table := checks.predictive) is not None:
        names = {"length": "step lengths", "turn": "turns"}
        failed, every = (
            [names.get(name, f"use of {name}") for name in part["variable"].unique()]
            for part in (table[~table["ok"]], table)
        )
        advice = "The plots under Checks show by how much. More states or terms may help."
        doubts = [f"The model misses the observed {listed(failed)} by more than chance. {advice}"] if failed else []
        found += _or_else("Model", doubts, f"The model reproduces the observed {listed(every)}.")
    if (residuals := checks.residuals) is not None:
        found += _or_else(
            "Residuals", _about_residuals(checks.fit, residuals), "The residuals look normal, and uncorrelated in time."
        )
    return found


def _about_residuals(fit: Fit, residuals: xr.Dataset) -> list[str]:
    doubts, model = [], fit.model
    by_hour = "hour" in model.structure.switching.encoder.variables
    can_add_hour = model.n_states > 1 and not by_hour and "hour" in start_names(model.choices)
    advice = "switching that depends on the hour, or another state" if can_add_hour else "another state"
    for name in residuals["variable"].to_numpy():
        own = residuals.sel(variable=name)
        if own["p_normal"] < LEVEL:
            term = "I(log(step)^2)" if name == "length" else "cos(2*turn)"
            remedy = "" if model.structure.exact or term in model.formula else f"a term such as {term}, or "
            doubts.append(
                f"The {name} residuals are not normal, so the model has the wrong shape for the {name}s. Try "
                f"{remedy}another state."
            )
        if own["p_independent"] < LEVEL:
            doubts.append(
                f"The {name} residuals are correlated in time (up to {float(abs(own['autocorrelation']).max()):.2f}), "
                f"so quote the robust intervals and not the plain ones. Try {advice}."
            )
    return doubts


def headline(fit: Fit, found: list[Verdict]) -> str:
    if not fit.converged:
        return "Not yet. The fit did not converge, so do not rely on these estimates. The cautions say what to try."
    doubts = list(dict.fromkeys(verdict.topic for verdict in found if not verdict.ok))
    if not doubts:
        return "Yes, as far as these checks can tell: it passed them all."
    if set(doubts) <= {"Model", "Residuals"}:
        return "The computation is sound, but the model does not capture everything in these data."
    return "With care. The fit converged, but read the cautions below."
