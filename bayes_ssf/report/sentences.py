"""What was found, and whether it can be trusted, in plain sentences."""

import math
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.assessment import Assessment
from bayes_ssf.analysis.predictive import LEVEL
from bayes_ssf.analysis.sensitivity import about_priors
from bayes_ssf.analysis.switching import clear_effects
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.inference.cautions import REAL_MASS, label, never_used
from bayes_ssf.inference.control_error import about_controls, check_controls
from bayes_ssf.inference.fits.fit import Fit, about_intervals
from bayes_ssf.model.covariates import start_names
from bayes_ssf.record import counted
from bayes_ssf.report.effects import describe_selection
from bayes_ssf.report.short_steps import about_short_steps, short_states
from bayes_ssf.report.wording import listed, number, with_interval


def overview(fit: Fit) -> list[str]:
    steps = fit.model.choices.steps
    n_states = fit.model.n_states
    table = fit.summary()
    whose = f"{len(steps.animals)} animals" if len(steps.animals) > 1 else f"one animal ({steps.animals[0]})"
    every = f" ({format_duration(steps.interval)} each)" if steps.interval else ""
    found = [
        f"The data are {len(steps):,} steps{every} by {whose}, fitted with {counted(n_states, 'state')}.",
        "Brackets hold robust intervals.",
        about_intervals(fit),
    ]
    if "mass" in fit.optima and (fit.optima["mass"].iloc[1:] >= REAL_MASS).any():
        found.append("The data allow more than one way to divide the states, so read the solutions listed below first.")
    if fit.model.structure.switching.terms:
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
    rows = {row["parameter"]: row for _, row in table.dropna(subset="estimate").iterrows()}
    found = []
    if "mean_step" in rows:
        found.append(f"Steps average {with_interval(rows['mean_step'], ' m')}.")
    if {"mean_turn", "mean_cos_turn"} & set(rows) and state in short_states(fit):
        found.append("They are so short that GPS error may account for the turns, which are not read as behaviour.")
    elif "mean_turn" in rows:
        turn = rows["mean_turn"]
        way = "keep its heading" if math.cos(turn["estimate"]) > 0 else "turn back"
        found.append(
            f"The animal tends to {way}."
            if turn["robust_upper"] - turn["robust_lower"] < 3
            else "Turns have no clear direction."
        )
    elif "mean_cos_turn" in rows:
        found.append(
            f"The cosine of a turn averages {with_interval(rows['mean_cos_turn'], digits=2)}: 1 is straight "
            "on, and -1 straight back."
        )
    if "occupancy" in rows and "dwell_steps" in rows:
        stay = (
            with_interval(rows["dwell_hours"], " hours")
            if "dwell_hours" in rows
            else with_interval(rows["dwell_steps"], " steps")
        )
        share = with_interval(rows["occupancy"], "%", lambda value: 100 * value, 2)
        found.append(f"The animal spends {share} of its time in this state, in stays of {stay}.")
    return found + describe_selection(fit, state, table[table["parameter"] == "beta"])


@dataclass(frozen=True)
class Verdict:
    topic: str
    ok: bool
    text: str


def _or_else(topic: str, cautions: list[str], reassurance: str) -> list[Verdict]:
    return [Verdict(topic, False, caution) for caution in cautions] or [Verdict(topic, True, reassurance)]


def verdicts(checks: Assessment, corrected: pd.DataFrame | None = None) -> list[Verdict]:
    """The cautions first."""
    fit = checks.fit
    settled = fit._reassurance()
    found = _or_else(
        "Fitting", [caution for caution in fit.warnings if caution not in check_controls(fit)], settled
    ) + [Verdict("Data", False, caution) for caution in fit.model.record.warnings]
    if corrected is None:
        found += [Verdict("GPS error", False, caution) for caution in about_short_steps(fit)]
    else:
        pointer = "The sentences above are of the track as recorded. The corrected estimates are in a table below."
        found += [Verdict("GPS error", False, caution) for caution in [*corrected.attrs["warnings"], pointer]]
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
    return sorted(found + _model_fit(checks) + _whole_tracks(checks.tracks), key=lambda verdict: verdict.ok)


def _against_mle(table: pd.DataFrame) -> Verdict:
    rows = table[table["parameter"].isin(["beta", "transition", "transition_beta"])]
    worst = rows.loc[rows["difference_in_se"].abs().fillna(0).idxmax()]
    gap = abs(worst["difference_in_se"])
    agreement = table["posterior"].iloc[-1]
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
        cautions = [f"The model misses the observed {listed(failed)} by more than chance. {advice}"] if failed else []
        found += _or_else("Model", cautions, f"The model reproduces the observed {listed(every)}.")
    if (residuals := checks.residuals) is not None:
        found += _or_else(
            "Residuals", _about_residuals(checks.fit, residuals), "The residuals look normal, and uncorrelated in time."
        )
    return found


def _whole_tracks(table: pd.DataFrame | str | None) -> list[Verdict]:
    if not isinstance(table, pd.DataFrame):
        return [] if table is None else [Verdict("Tracks", False, f"Whole tracks could not be simulated. {table}")]
    failed, found = list(table["check"][~table["ok"]].unique()), []
    furthest = table[table["check"] == "displacement"].iloc[-1:]
    if "displacement" in failed and (furthest["observed"] < furthest["lower"]).all():
        row = furthest.iloc[0]
        text = (
            f"Simulated animals wander off: in {row['bin']} they move {number(row['predicted'])} m, and "
            f"the real one {number(row['observed'])} m."
        )
        found.append(Verdict("Range", False, text))
        failed.remove("displacement")
    if failed:
        found.append(Verdict("Tracks", False, f"Whole tracks simulated from the fit miss the real {listed(failed)}."))
    return found or [
        Verdict("Tracks", True, "Whole tracks simulated from the fit are not clearly unlike the real one.")
    ]


def _about_residuals(fit: Fit, residuals: xr.Dataset) -> list[str]:
    cautions, model = [], fit.model
    by_hour = "hour" in model.structure.switching.encoder.variables
    can_add_hour = model.n_states > 1 and not by_hour and "hour" in start_names(model.choices)
    advice = "switching that depends on the hour, or another state" if can_add_hour else "another state"
    for name in residuals["variable"].to_numpy():
        rows = residuals.sel(variable=name)
        if rows["p_normal"] < LEVEL:
            term = "I(log(step)^2)" if name == "length" else "cos(2*turn)"
            remedy = (
                f"a term such as {term}, or " if model.emission.takes_any_term and term not in model.formula else ""
            )
            cautions.append(
                f"The {name} residuals are not normal, so the model has the wrong shape for the {name}s. Try "
                f"{remedy}another state."
            )
        if rows["p_independent"] < LEVEL:
            cautions.append(
                f"The {name} residuals are correlated in time (up to {float(abs(rows['autocorrelation']).max()):.2f}), "
                f"so quote the robust intervals and not the plain ones. Try {advice}."
            )
    return cautions


def headline(fit: Fit, found: list[Verdict]) -> str:
    if not fit.converged:
        return "Not yet. The fit did not converge, so do not rely on these estimates. The cautions say what to try."
    cautions = list(dict.fromkeys(verdict.topic for verdict in found if not verdict.ok))
    if not cautions:
        return "Yes, as far as these checks can tell: it passed them all."
    if set(cautions) <= {"Model", "Residuals", "Tracks", "Range"}:
        return "The computation is sound, but the model does not capture everything in these data."
    return "With care. The fit converged, but read the cautions below."
