"""report.html: one page that needs no network."""

import os
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf import __version__
from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.analysis.space.maps import about_map
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit, about_intervals, require_fit
from bayes_ssf.inference.summary.table import of_bases, of_single_animals, robust_first
from bayes_ssf.report.commands import Origin
from bayes_ssf.report.explorable.content import map_content
from bayes_ssf.report.explorable.scripts import content_policy, scripts
from bayes_ssf.report.figures import draw_all
from bayes_ssf.report.later_results import Later, require_of_this_fit
from bayes_ssf.report.plots.style import colour
from bayes_ssf.report.sections import sections
from bayes_ssf.report.text import sentences
from bayes_ssf.report.text.methods import methods_paragraph, next_steps
from bayes_ssf.report.text.questions import about_groups, about_ranges, unit_of
from bayes_ssf.report.text.short_steps import side_by_side
from bayes_ssf.report.text.verdicts import headline, verdicts
from bayes_ssf.report.text.wording import number
from bayes_ssf.spelling import spelled
from bayes_ssf.state_names import with_names
from bayes_ssf.store.atomic import staged_file

_FORMATS = {
    "r_hat": "{:.3f}",
    "loglik": "{:.2f}",
    "log_posterior": "{:.2f}",
    "mass": "{:.1%}",
    "share_kept": "{:.0%}",
    "halves_agree": "{:.0%}",
    "difference_in_se": "{:+.2f}",
}
_HEADINGS = {"ess_bulk": "ESS", "r_hat": "R-hat", "robust_lower": "robust 2.5%", "robust_upper": "robust 97.5%",
             "sd": "plain sd", "lower": "plain 2.5%", "upper": "plain 97.5%", "mle": "MLE", "map": "MAP",
             "mle_sd": "MLE's se", "n_starts": "starts", "loglik": "log-likelihood",
             "converged": "search reached a peak"}  # fmt: skip
_UNITS = {
    "mean_step": " (m)",
    "gamma_rate": " (per m)",
    "mean_turn": " (radians)",
    "animal_mean_step": " (m)",
}


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    use: xr.Dataset | None = None,
    corrected: pd.DataFrame | None = None,
    forecast: xr.Dataset | None = None,
    validation: pd.DataFrame | None = None,
    corridor: xr.Dataset | None = None,
) -> None:
    """Check a fit, and write what was found as one self-contained HTML page.

    Parameters
    ----------
    use : xarray.Dataset, optional
        Maps from ``utilisation``, to include.
    corrected : DataFrame, optional
        From ``correct_gps_error``, to show beside the estimates.
    forecast, validation, corridor : optional
        From ``forecast``, ``validate`` and ``corridors``.

    Examples
    --------
    >>> write_report(post, "report.html")
    """
    given = {"use": use, "corrected": corrected, "forecast": forecast, "validation": validation, "corridor": corridor}
    write_page(fit, path, Origin(), {name: result for name, result in given.items() if result is not None})


def write_page(fit: Fit, path: str | os.PathLike[str], origin: Origin, later: Later) -> None:
    require_fit(fit)
    require_of_this_fit(fit, later)
    with staged_file(path) as temporary:
        temporary.write_text(render(Assessment(fit), origin, later), encoding="utf-8")


def _table(frame: pd.DataFrame | None) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None

    def cell(name: str, value: Any) -> str:
        if pd.isna(value):
            return "all" if name == "state" else ""
        if name == "parameter":
            return str(value) + _UNITS.get(value, "")
        return (
            _FORMATS[name].format(value)
            if name in _FORMATS
            else number(value)
            if isinstance(value, float)
            else str(value)
        )

    return {
        "headings": [
            _HEADINGS.get(name, name.replace("_", " ") + " (m)" * name.startswith(("mean_step_", "step_taken_")))
            for name in frame
        ],
        "numeric": [column.dtype.kind == "f" for _, column in frame.items()],
        "rows": [[cell(name, value) for name, value in row.items()] for row in frame.to_dict("records")],
    }


def _marked(summary: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """A range gets its unit. A class that was never used loses its numbers, which only the prior sets."""
    summary, unused = summary.copy(), never_used(fit)
    is_unused = summary["term"].map(lambda term: any(term == name or term.endswith(f":{name}") for name in unused))
    summary.loc[is_unused, "estimate":] = np.nan
    summary.loc[is_unused, "term"] += " (not estimable: a class was never used)"
    is_range = summary["parameter"] == "range"
    summary.loc[is_range, "parameter"] = [f"range ({unit_of(fit, term)})" for term in summary["term"][is_range]]
    return summary


def render(checks: Assessment, origin: Origin, later: Later) -> str:
    use, corrected = later.get("use"), later.get("corrected")
    fit = checks.fit
    model = checks.fit.model
    summary = robust_first(checks.fit.summary()).drop(columns="sd")
    summary = summary[~of_bases(summary, model.layout)]
    individual = of_single_animals(summary)
    summary = _marked(summary, fit)
    against = checks.against_mle
    if against is not None:
        against = against[~against["term"].isin(never_used(fit)) & ~of_bases(against, model.layout)]
        against = against[against["parameter"].isin(["beta", "transition", "transition_beta", "mean_step"])]
        against = against[
            ["parameter", "state", "term", "mle", "mle_sd", "map", "posterior", "posterior_sd", "difference_in_se"]
        ]
    found = verdicts(checks, later)
    text = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")

    def naming(value: Any) -> Any:
        return with_names(value, model.structure.state_names) if type(value) is str else value

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, finalize=naming
    )
    environment.filters["spelled"] = spelled
    content = None if checks.stays is None else map_content(fit, checks.states, checks.stays)
    code = scripts() if content else []
    return environment.from_string(text).render(
        fit=fit,
        model=model,
        method=fit.title,
        version=__version__,
        overview=[*sentences.overview(fit), *about_ranges(fit), *about_groups(fit, checks.groups)],
        states=[(f"State {k}", colour(k), sentences.describe_state(fit, k)) for k in range(1, model.n_states + 1)],
        headline=headline(fit, found),
        verdicts=found,
        origin=origin,
        next_steps=next_steps(found),
        methods=methods_paragraph(fit),
        about_intervals=about_intervals(fit),
        map_content=content,
        scripts=code,
        policy=content_policy(code),
        pictures=draw_all(checks, later),
        sections=[(each, _table(each.table)) for each in sections(checks, later)],
        estimates=_table(summary[~individual]),
        animals=_table(summary[individual]),
        optima=_table(fit.optima.reset_index()),
        against_mle=_table(against),
        priors=None if fit.priors is None else repr(fit.priors),
        has_mle=checks.mle is not None,
        corrected=None if corrected is None else _table(side_by_side(fit, corrected)),
        gps_error=None if corrected is None else number(corrected.attrs["gps_error"]),
        use=use,
        map_cautions=[] if use is None else about_map(use),
    )
