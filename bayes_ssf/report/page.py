"""report.html: one page that needs no network."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import resources
from typing import Any

import jinja2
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
from bayes_ssf.report.figures import Picture, draw_all, of_simulations
from bayes_ssf.report.later_results import Later, require_of_this_fit
from bayes_ssf.report.meanwhile import meanwhile
from bayes_ssf.report.plots.style import colour
from bayes_ssf.report.sections import sections
from bayes_ssf.report.tables import as_table, marked, states_at_a_glance
from bayes_ssf.report.text import sentences
from bayes_ssf.report.text.methods import methods_paragraph, next_steps
from bayes_ssf.report.text.questions import about_groups, about_ranges
from bayes_ssf.report.text.short_steps import side_by_side
from bayes_ssf.report.text.verdicts import headline, verdicts
from bayes_ssf.report.text.wording import number
from bayes_ssf.spelling import spelled
from bayes_ssf.state_names import with_names
from bayes_ssf.store.atomic import staged_file

type Simulated = Callable[[], tuple[dict[str, Any], list[Picture]]]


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


@contextmanager
def begun(checks: Assessment) -> Iterator[Simulated]:
    """The half of the page's work that needs nothing but the fit."""
    with meanwhile(partial(of_simulations, checks)) as simulated:
        yield simulated


def render(checks: Assessment, origin: Origin, later: Later, simulated: Simulated | None = None) -> str:
    if simulated is None:
        with begun(checks) as simulated:
            return render(checks, origin, later, simulated)
    use, corrected = later.get("use"), later.get("corrected")
    fit = checks.fit
    model = checks.fit.model
    summary = robust_first(checks.fit.summary()).drop(columns="sd")
    summary = summary[~of_bases(summary, model.layout)]
    summary = marked(summary, fit)
    individual = of_single_animals(summary)
    against = checks.against_mle
    if against is not None:
        against = against[~against["term"].isin(never_used(fit)) & ~of_bases(against, model.layout)]
        against = against[against["parameter"].isin(["beta", "transition", "transition_beta", "mean_step"])]
        against = against[
            ["parameter", "state", "term", "mle", "mle_sd", "map", "posterior", "posterior_sd", "difference_in_se"]
        ]
    content = None if checks.stays is None else map_content(fit, checks.states, checks.stays)
    pictures, parts = draw_all(checks, later), sections(checks, later)
    results, pictures["checks"] = simulated()
    vars(checks).update(results)
    found = verdicts(checks, later)
    text = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")

    def naming(value: Any) -> Any:
        return with_names(value, model.structure.state_names) if type(value) is str else value

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, finalize=naming
    )
    environment.filters["spelled"] = spelled
    code = scripts(with_map=content is not None)
    page = environment.from_string(text).render(
        fit=fit,
        model=model,
        method=fit.title,
        version=__version__,
        overview=[*sentences.overview(fit), *about_ranges(fit), *about_groups(fit, checks.groups)],
        states=[(f"State {k}", colour(k), sentences.describe_state(fit, k)) for k in range(1, model.n_states + 1)],
        glance=as_table(states_at_a_glance(fit)),
        headline=headline(fit, found),
        verdicts=found,
        origin=origin,
        next_steps=next_steps(found),
        methods=methods_paragraph(fit),
        about_intervals=about_intervals(fit),
        map_content=content,
        scripts=code,
        policy=content_policy(code),
        pictures=pictures,
        sections=[(each, as_table(each.table)) for each in parts],
        estimates=as_table(summary[~individual]),
        animals=as_table(summary[individual]),
        optima=as_table(fit.optima.reset_index()),
        against_mle=as_table(against),
        priors=None if fit.priors is None else repr(fit.priors),
        has_mle=checks.mle is not None,
        corrected=None if corrected is None else as_table(side_by_side(fit, corrected)),
        gps_error=None if corrected is None else number(corrected.attrs["gps_error"]),
        use=use,
        map_cautions=[] if use is None else about_map(use),
    )
    return _with_contents(page)


def _with_contents(page: str) -> str:
    """Users' text is escaped by now, so each heading that is found is the page's own."""
    titles = re.findall(r"<h2>(.*?)</h2>", page[: page.index("<script")])
    for place, title in enumerate(titles, 1):
        page = page.replace(f"\n<h2>{title}</h2>", f'\n<a id="part-{place}"></a><h2>{title}</h2>', 1)
    links = " ".join(f'<a href="#part-{place}">{title}</a>' for place, title in enumerate(titles, 1))
    return page.replace("<nav></nav>", f'<nav aria-label="Contents">{links}</nav>', 1)
