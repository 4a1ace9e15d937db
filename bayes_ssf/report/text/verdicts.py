"""Whether a fit can be trusted: what each check found, as a caution or a reassurance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.checks.against_mle import name_of_mle
from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.analysis.checks.predictive import LEVEL
from bayes_ssf.analysis.validation.remedies import what_to_try
from bayes_ssf.caution import Caution, gravest_first
from bayes_ssf.inference.cautions.of_estimates import label, never_used
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.summary.table import of_bases
from bayes_ssf.model.design.lookups import start_names
from bayes_ssf.record import counted
from bayes_ssf.report.text.fitting import how_fitted
from bayes_ssf.report.text.short_steps import about_short_steps
from bayes_ssf.report.text.wording import listed, number

OF_MISFIT = {"predictive_misfit", "residuals_not_normal", "residuals_correlated", "tracks_misfit", "wanders_off"}


@dataclass(frozen=True)
class Verdicts:
    """The ``cautions``, gravest first, and a sentence for each check that was ``passed``."""

    cautions: list[Caution]
    passed: list[str]

    @property
    def serious(self) -> list[Caution]:
        return [caution for caution in self.cautions if caution.serious]

    @property
    def minor(self) -> list[Caution]:
        return [caution for caution in self.cautions if not caution.serious]


def verdicts(checks: Assessment, later: Mapping[str, Any] = {}) -> Verdicts:
    fit, corrected = checks.fit, later.get("corrected")
    found: list[Caution | str] = [*checks.cautions]
    codes = {caution.code for caution in checks.cautions}
    if fit.converged and "divergences" not in codes:
        found.append(how_fitted(fit).reassurance)
    if corrected is None:
        found += about_short_steps(fit)
    else:
        pointer = "The sentences above are of the track as recorded. The corrected estimates are in a table below."
        found += [Caution("swamped_by_error", text) for text in corrected.attrs["warnings"]]
        found.append(Caution("corrected", pointer))
    if (errors := checks.control_error) is not None and errors["ok"].all():
        worst = max(errors["error_in_se"].abs().max(), 0.01)
        found.append(f"More controls would move no estimate by over {worst:.2f} standard errors.")
    if checks.sensitivity is not None and not checks.of_the_priors:
        found.append("No estimate leans on its prior, or conflicts with it.")
    if checks.against_mle is not None:
        table = checks.against_mle[~of_bases(checks.against_mle, fit.model.layout)]
        found.append(_against_mle(table[~table["term"].isin(never_used(fit))], name_of_mle(fit)))
    if checks.predictive is not None:
        found.append(_predictive(checks.predictive))
    if checks.residuals is not None:
        found += _about_residuals(fit, checks.residuals) or ["The residuals look normal, and uncorrelated in time."]
    found += _whole_tracks(checks.tracks)
    found += [] if "validation" not in later else [_validation(fit, later["validation"])]
    cautions = gravest_first(each for each in found if isinstance(each, Caution))
    return Verdicts(cautions, [each for each in found if isinstance(each, str)])


def _against_mle(table: pd.DataFrame, name: str) -> Caution | str:
    rows = table[table["parameter"].isin(["beta", "transition", "transition_beta"])]
    worst = rows.loc[rows["difference_in_se"].abs().fillna(0).idxmax()]
    gap = abs(worst["difference_in_se"])
    agreement = table["posterior"].iloc[-1]
    text = (
        f"The posterior means of the coefficients and transitions differ from the {name} by up to "
        f"{max(gap, 0.01):.2f} standard errors ({label(worst)}). The two likeliest sequences of states agree on "
        f"{agreement:.1%} of steps."
    )
    return text if gap <= 1 else Caution("unlike_mle", text)


def _validation(fit: Fit, table: pd.DataFrame) -> Caution | str:
    failed = table[~table["passed"]]
    if failed.empty:
        return "It passed every check on held-out data."
    names = dict.fromkeys(
        f"{row.check}{f' of {row.variable}' * bool(row.variable)} by {row.held_out}" for row in failed.itertuples()
    )
    text = f"On held-out data the model fails these checks: {listed(list(names))}."
    return Caution("validation_failed", " ".join([text, *what_to_try(fit, table)]))


def _predictive(table: pd.DataFrame) -> Caution | str:
    names = {"length": "step lengths", "turn": "turns"}
    failed, every = (
        [names.get(name, f"use of {name}") for name in part["variable"].unique()]
        for part in (table[~table["ok"]], table)
    )
    if not failed:
        return f"The model reproduces the observed {listed(every)}."
    advice = "The plots under Checks show by how much. More states or terms may help."
    return Caution("predictive_misfit", f"The model misses the observed {listed(failed)} by more than chance. {advice}")


def _whole_tracks(table: pd.DataFrame | str | None) -> list[Caution | str]:
    if not isinstance(table, pd.DataFrame):
        return [] if table is None else [Caution("not_simulated", f"Whole tracks could not be simulated. {table}")]
    failed = list(table["check"][~table["ok"]].unique())
    found: list[Caution | str] = []
    furthest = table[table["check"] == "displacement"].iloc[-1:]
    if "displacement" in failed and (furthest["observed"] < furthest["lower"]).all():
        row = furthest.iloc[0]
        text = (
            f"Simulated animals wander off: in {row['bin']} they move {number(row['predicted'])} m, and "
            f"the real one {number(row['observed'])} m."
        )
        found.append(Caution("wanders_off", text))
        failed.remove("displacement")
    if failed:
        found.append(Caution("tracks_misfit", f"Whole tracks simulated from the fit miss the real {listed(failed)}."))
    return found or ["Whole tracks simulated from the fit are not clearly unlike the real one."]


def _about_residuals(fit: Fit, residuals: xr.Dataset) -> list[Caution]:
    cautions, model = [], fit.model
    by_hour = "hour" in model.structure.switching.encoder.variables
    can_add_hour = model.n_states > 1 and not by_hour and "hour" in start_names(model.choices)
    advice = "switching that depends on the hour, or another state" if can_add_hour else "another state"
    for name in residuals["variable"].to_numpy():
        rows = residuals.sel(variable=name)
        if rows["p_normal"] < LEVEL:
            term = "I(log(step)^2)" if name == "length" else "cos(2*turn)"
            can_add = model.emission.takes_any_term and term not in model.terms
            text = (
                f"The {name} residuals are not normal, so the model has the wrong shape for the {name}s. Try "
                f"{f'a term such as {term}, or ' * can_add}another state."
            )
            cautions.append(Caution("residuals_not_normal", text))
        if rows["p_independent"] < LEVEL:
            text = (
                f"The {name} residuals are correlated in time (up to {float(abs(rows['autocorrelation']).max()):.2f}), "
                f"so quote the robust intervals and not the plain ones. Try {advice}."
            )
            cautions.append(Caution("residuals_correlated", text))
    return cautions


def headline(fit: Fit, found: Verdicts) -> str:
    if not fit.converged:
        return "The fit did not converge, so do not rely on these estimates. The cautions say what to try."
    if found.serious:
        return f"Not sound as it stands: {counted(len(found.serious), 'serious caution')} may change the conclusion."
    if not found.cautions:
        return "The fit is sound as far as these checks can tell: it passed them all."
    if any(caution.code in OF_MISFIT for caution in found.cautions):
        return "No check found a serious fault, but the model does not capture everything in these data."
    return "No check found a serious fault. Read the minor cautions before you publish."
