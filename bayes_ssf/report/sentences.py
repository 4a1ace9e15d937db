"""What was found, and whether it can be trusted, in plain sentences."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_ssf.analysis.assessment import Assessment
from bayes_ssf.analysis.control_error import about_controls
from bayes_ssf.analysis.sensitivity import about_priors
from bayes_ssf.data.intervals import format_duration
from bayes_ssf.inference.doubts import REAL_MASS, label
from bayes_ssf.inference.fits import Fit, Posterior
from bayes_ssf.model.formula import Term


def number(value: Any, digits: int = 3) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _with_interval(row: Any, unit: str = "", scale: Any = lambda value: value, digits: int = 3) -> str:
    middle, lower, upper = (number(scale(row[name]), digits) for name in ("estimate", "lower", "upper"))
    return f"{middle}{unit} ({lower} to {upper})"


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _clear(rows: Any) -> Any:
    return (rows["lower"] > 0) | (rows["upper"] < 0)


def overview(fit: Fit) -> list[str]:
    steps, n_states, table = fit.model.choices.steps, fit.model.n_states, fit.summary()
    whose = f"{len(steps.animals)} animals" if len(steps.animals) > 1 else steps.animals[0]
    every = f" ({format_duration(steps.interval)} each)" if steps.interval else ""
    found = [
        f"The data are {len(steps):,} steps{every} by {whose}, fitted with {n_states} state{'s' * (n_states > 1)}.",
        "Brackets hold 95% intervals.",
    ]
    if "mass" in fit.optima and (fit.optima["mass"].iloc[1:] >= REAL_MASS).any():
        found.append("The data allow more than one way to divide the states, so read the solutions listed below first.")
    switches = table[table["parameter"] == "transition_beta"]
    if len(switches):
        slopes = switches[~switches["term"].str.endswith(":Intercept")]
        clear = list(dict.fromkeys(term.partition(":")[2] for term in slopes["term"][_clear(slopes)]))
        found.append(
            f"Switching clearly depends on {_listed(clear)}."
            if clear
            else "No covariate has a clear effect on switching."
        )
    if len(spreads := table[table["parameter"] == "animal_sd"]):
        varying = _listed(list(spreads["term"].str.replace(r"^transition:\d+$", "switching", regex=True).unique()))
        found.append(f"The animals may differ in {varying}; the figures here are the population's.")
    return found


def describe_state(fit: Fit, state: int) -> list[str]:
    table = fit.summary()
    table = table[table["state"].fillna(0) == state]
    own, found = {row["parameter"]: row for _, row in table.dropna(subset="estimate").iterrows()}, []
    if "mean_step" in own:
        found.append(f"Steps average {_with_interval(own['mean_step'], ' m')}.")
    if "mean_turn" in own:
        turn = own["mean_turn"]
        way = "keep its heading" if math.cos(turn["estimate"]) > 0 else "turn back"
        found.append(
            f"The animal tends to {way}." if turn["upper"] - turn["lower"] < 3 else "Turns have no clear direction."
        )
    if "occupancy" in own:
        stay = (
            _with_interval(own["dwell_hours"], " hours")
            if "dwell_hours" in own
            else _with_interval(own["dwell_steps"], " steps")
        )
        share = _with_interval(own["occupancy"], "%", lambda value: 100 * value, 2)
        found.append(f"The animal spends {share} of its time in this state, in stays of {stay}.")
    return found + _selection(fit, table[table["parameter"] == "beta"])


def _class_name(term: Term, label: str) -> str:
    return label if label[:1].isalpha() else f"{' and '.join(sorted(term.variables))} {label}"


def _selection(fit: Fit, rows: pd.DataFrame) -> list[str]:
    structure, found, unclear, curved = fit.model.structure, [], [], []
    for _, row in rows.iterrows():
        p = fit.model.terms.index(row["term"])
        column, name = structure.encoder.columns[p], row["term"]
        if len(column.picks) == 1 and isinstance(column.picks[0], str):
            name = _class_name(column.term, column.picks[0])
        if name.startswith("cos(to_") and len(column.picks) == 1 and _clear(row):
            found.append(f"It heads {'towards' if row['estimate'] > 0 else 'away from'} {name[7:-1]}.")
        elif structure.movement.kind[p] != "habitat" and not name.startswith("cos(to_"):
            continue
        elif any(isinstance(pick, int) for pick in column.picks):
            curved.append(column.term.name)
        elif not _clear(row):
            unclear.append(name)
        elif structure.is_indicator(p) and len(column.picks) == 1:
            odds = _with_interval(row, " times", lambda value: math.exp(min(value, 50)), 2)
            base, verb = structure.encoder.reference(column.term.name), "selects" if row["estimate"] > 0 else "avoids"
            against = "elsewhere" if base is None else f"in {_class_name(column.term, base)}"
            found.append(f"It {verb} {name}: a step is {odds} as likely to end there as {against}.")
        else:
            way = "higher" if row["estimate"] > 0 else "lower"
            found.append(f"It selects {way} {name}, with coefficient {_with_interval(row)}.")
    found += [f"There is no clear effect of {_listed(unclear)}."] if unclear else []
    return found + ([f"For {_listed(list(dict.fromkeys(curved)))}, see the selection curves."] if curved else [])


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
    settled = (
        f"The search converged. {fit.search.optima[0].n_starts} of {fit.search.n_starts} starts led to this optimum."
    )
    if isinstance(fit, Posterior):
        settled = (
            "The chains agree: R-hat is at most {max_r_hat:.3f}, the draws are worth at least {min_ess_bulk:,.0f} "
            "independent ones, and none diverged."
        ).format(**fit.diagnostics)
    found = _or_else("Fitting", fit.warnings, settled) + [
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
        found.append(_against_mle(checks.against_mle))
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
        doubts = [f"The model misses the observed {_listed(failed)} by more than chance. {advice}"] if failed else []
        found += _or_else("Model", doubts, f"The model reproduces the observed {_listed(every)}.")
    if (residuals := checks.residuals) is not None:
        doubts = [
            f"The {name} residuals are correlated in time (up to {float(abs(own['autocorrelation']).max()):.2f}), so "
            "the intervals are probably too narrow. Try switching that depends on the hour, or another state."
            for name in residuals["variable"].to_numpy()
            if (own := residuals.sel(variable=name))["p_independent"] < 0.01
        ]
        found += _or_else("Residuals", doubts, "The residuals show no correlation in time.")
    return found


def headline(fit: Fit, found: list[Verdict]) -> str:
    if not fit.converged:
        return "Not yet. The fit did not converge, so do not rely on these estimates. The cautions say what to try."
    doubts = list(dict.fromkeys(verdict.topic for verdict in found if not verdict.ok))
    if not doubts:
        return "Yes, as far as these checks can tell: it passed them all."
    if set(doubts) <= {"Model", "Residuals"}:
        return "The computation is sound, but the model does not capture everything in these data."
    return "With care. The fit converged, but read the cautions below."
