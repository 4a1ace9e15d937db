"""The report's pictures, by section."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.checks.assessment import Assessment
from bayes_ssf.analysis.selection import PHASE, HeldValueWarning, differs_by_phase, modifiers_of, reference_of
from bayes_ssf.analysis.switching import switching_curve
from bayes_ssf.analysis.typical_values import span
from bayes_ssf.data.tracks.steps import Steps, has_positions, mean_duration
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.report.plots.checks import plot_predictive, plot_residuals, plot_sensitivity
from bayes_ssf.report.plots.estimates import (
    draw_switching,
    plot_coefficients,
    plot_selection,
    plot_step_lengths,
    plot_turns,
)
from bayes_ssf.report.plots.maps import plot_states, plot_track, plot_utilisation
from bayes_ssf.report.plots.tracks import plot_actogram, plot_track_check
from bayes_ssf.store.atomic import staged_file

_WIDTH, _PRINTED_MM = 9.2, 180  # in inches as drawn, and as saved: two columns of a journal
_MOST_MARKS = 1500  # in one layer of a figure, beyond which that layer is a picture
_MOST_ANIMALS = _MOST_CLASSES = 6
_INTERVALS = "The 95% intervals are robust: they allow for a model that is not exact."


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: str
    for_print: bool = False  # on a screen, the map that can be explored takes its place


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    paragraphs: list[str]
    table: pd.DataFrame | None = None
    pictures: list[Picture] = field(default_factory=list)


def _grid(plots: Sequence[Callable[..., Any]], height: float, columns: int, as_svg: bool = True) -> bytes:
    """The plots, each ``height`` inches high, as SVG whose text stays text, or else as PNG."""
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    n_rows = -(-len(plots) // columns)
    buffer = io.BytesIO()
    with style.context(["default", {"font.size": 9.5, "svg.fonttype": "none", "svg.hashsalt": "0"}]):
        figure = Figure((_WIDTH, height * n_rows), dpi=180, layout="compressed")
        canvas = (FigureCanvasSVG if as_svg else FigureCanvasAgg)(figure)
        for place, plot in enumerate(plots, 1):
            plot(ax=figure.add_subplot(n_rows, columns, place))
        if len(figure.axes) == len(plots) and all(ax.get_aspect() == "auto" for ax in figure.axes):
            figure.set_layout_engine("tight", pad=0.4)  # which measures the text once, but cannot place maps
        if isinstance(canvas, FigureCanvasAgg):
            canvas.print_png(buffer, metadata={"Software": None})
            return buffer.getvalue()
        for layer in (layer for ax in figure.axes for layer in (*ax.lines, *ax.collections)):
            layer.set_rasterized(layer.get_rasterized() or _n_marks(layer) > _MOST_MARKS)
        canvas.print_svg(buffer, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))  # savefig draws twice
    size = f'width="{_PRINTED_MM}mm" height="{_PRINTED_MM * height * n_rows / _WIDTH:.2f}mm"'
    drawing = re.sub(rb'width="[\d.]+pt" height="[\d.]+pt"', size.encode(), buffer.getvalue(), count=1)
    return re.sub(rb"[\0-\x08\x0b\x0c\x0e-\x1f]", b"", drawing)  # which XML forbids, and a user's text may hold


def _n_marks(layer: Any) -> int:
    if hasattr(layer, "get_xydata"):
        return len(layer.get_xydata())
    return 0 if hasattr(layer, "get_coordinates") else max(len(layer.get_paths()), len(layer.get_offsets()))


def save_grid(plots: Sequence[Callable[..., Any]], path: Path, height: float, columns: int) -> None:
    with staged_file(path) as temporary:
        temporary.write_bytes(_grid(plots, height, columns, False))


def picture_of(caption: str, plots: Sequence[Callable[..., Any]], height: float, columns: int = 2) -> list[Picture]:
    return [Picture(caption, base64.b64encode(_grid(plots, height, columns)).decode())] if plots else []


def draw_all(checks: Assessment, later: Mapping[str, Any]) -> dict[str, list[Picture]]:
    return {
        "map": _track(checks),
        "estimates": _estimates(checks),
        "use": _use(later["use"]) if "use" in later else [],
        "sensitivity": _sensitivity(checks),
    }


def _track(checks: Assessment) -> list[Picture]:
    fit, steps = checks.fit, checks.fit.model.choices.steps
    # A table's "animals" may be dozens of bursts of one track.
    animals: list[Any] = steps.animals if 1 < len(steps.animals) <= _MOST_ANIMALS else [None]
    pictures = []
    for animal in animals:
        whose = f"{animal}: the" if animal else "The"
        options = {"animal": animal, "states": checks.states}
        if has_positions(steps):
            [still] = picture_of(
                f"{whose} track, coloured by the probability of each state.",
                [partial(plot_track, fit, **options)],
                5.6,
                1,
            )
            pictures.append(replace(still, for_print=True))
        if fit.model.n_states > 1 and _is_long(steps, animal):
            caption = f"The state of animal {animal or steps.animals[0]} by day and hour. Gaps are white."
            pictures += picture_of(caption, [partial(plot_actogram, fit, **options)], 3.0, 1)
        elif fit.model.n_states > 1:
            caption = f"{whose} probability of each state over time."
            pictures += picture_of(caption, [partial(plot_states, fit, **options)], 2.1, 1)
    return pictures


def _is_long(steps: Steps, animal: str | None) -> bool:
    """Whether the animal was tracked for too many days, and too finely, to show step by step."""
    times = steps.table["start_time"][steps.table["animal"] == (animal or steps.animals[0])]
    return bool(times.notna().all() and (times.max() - times.min()).days >= 10 and mean_duration(steps) < 13 * 3600)


def _estimates(checks: Assessment) -> list[Picture]:
    fit, structure, choices = checks.fit, checks.fit.model.structure, checks.fit.model.choices
    movement = [
        partial(plot, fit)
        for plot, known in ((plot_step_lengths, choices.length), (plot_turns, choices.turn))
        if known is not None
    ]
    pictures = picture_of("Each state's fitted steps, over the observed ones.", movement, 3)

    coefficients = partial(plot_coefficients, fit, None if checks.mle is fit else checks.mle)
    habitat = [
        column
        for column, kind in zip(structure.encoder.columns, structure.movement.kind, strict=True)
        if kind == "habitat" and column.name not in never_used(fit) and not column.smooth
    ]
    drawn = [column.name for column in habitat if column.term.by_state]
    moving = [
        partial(coefficients, terms=[column.name])
        for column, kind in zip(structure.encoder.columns, structure.movement.kind, strict=True)
        if kind != "habitat" and column.term.by_state and not column.smooth and not is_for_long_steps(column.term)
    ]
    pictures += picture_of(f"Movement coefficients. {_INTERVALS}", moving, 1.1 + 0.1 * fit.model.n_states)
    if drawn:
        plot = partial(coefficients, terms=drawn)
        height = 1.1 + (0.12 + 0.1 * fit.model.n_states) * len(drawn)
        pictures += picture_of(f"Selection coefficients. {_INTERVALS}", [plot], height, 1)
    variables = sorted({name for column in habitat for name in column.term.variables} & set(choices.values))
    curves = [
        plot
        for name in variables
        if fit.model.covariates[name].start_of is None and not structure.by
        for plot in _selection(fit, name)
    ]
    pictures += picture_of(
        f"How many times likelier a step is to end at each value than at the reference, which is at 1. Where "
        f"a title names two values, it is their ratio along another variable. {_INTERVALS}",
        curves,
        3.1,
    )
    switching = [
        partial(draw_switching, fit, curve, what)
        for curve in (switching_curve(fit, name) for name in structure.switching.encoder.variables)
        for what in ("transition", "occupancy")
    ]
    return pictures + picture_of(
        f"Switching along each covariate. The hour and the sun move together, and habitat is typical. {_INTERVALS}",
        switching,
        2.8,
    )


def _selection(fit: Fit, name: str) -> list[Callable[..., Any]]:
    """An effect that depends on other variables is drawn against each of them."""
    model, encoder = fit.model, fit.model.structure.encoder
    if differs_by_phase([name], encoder):
        return [partial(_saying_what_is_held, fit, name, at={PHASE: n}) for n in range(1, model.n_phases + 1)]
    if not (others := modifiers_of([name], encoder)):
        return [partial(plot_selection, fit, name)]
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    met, compared = span(name, encoder, observed), list[Any]([None])
    if name in encoder.class_variables and len(met) > 2:
        compared = [[each] for each in met if each != reference_of(name, encoder, met)][:_MOST_CLASSES]
    return [
        partial(_saying_what_is_held, fit, name, values=values, along=other) for other in others for values in compared
    ]


def _saying_what_is_held(fit: Fit, name: str, **options: Any) -> None:
    """The plot's title says so, in place of a warning."""
    with warnings.catch_warnings(action="ignore", category=HeldValueWarning):
        plot_selection(fit, name, **options)


def _use(use: xr.Dataset) -> list[Picture]:
    pictures = []
    for name, caption in (
        ("use", "Where each state's time is spent"),
        ("change", "The change on the altered landscape"),
    ):
        plots = [
            partial(plot_utilisation, use, int(k), key)
            for k in use["state"]
            for key in (name, f"{name}_sd")
            if key in use
        ]
        pictures += picture_of(f"{caption} (left), and its uncertainty (right).", plots, 3.5)
        groups: Any = use["group"].to_numpy() if f"{name}_by_group" in use else []
        plots = [partial(plot_utilisation, use, int(k), name, group=str(each)) for k in use["state"] for each in groups]
        pictures += picture_of(f"{caption}, by group.", plots, 3.5)
    return pictures


def of_simulations(checks: Assessment) -> tuple[dict[str, Any], list[Picture]]:
    """The checks that simulate from the fit, by their names in ``Assessment``, and their pictures."""
    return {name: getattr(checks, name) for name in ("predictive", "residuals", "tracks")}, _checks(checks)


def _checks(checks: Assessment) -> list[Picture]:
    pictures = []
    if (table := checks.predictive) is not None:
        groups = table["state"].unique()
        plots = [
            partial(plot_predictive, table, name, group) for name in table["variable"].unique() for group in groups
        ]
        caption = "Observed shares of steps, overall and by state, against the 95% range of the model's."
        pictures += picture_of(caption, plots, 2.5, min(max(len(groups), 2), 3) if len(groups) != 4 else 2)
    if (residuals := checks.residuals) is not None:
        names = residuals["variable"].to_numpy().tolist()
        kinds = ("quantiles", "autocorrelation")
        plots = [partial(plot_residuals, residuals, name, kind) for name in names for kind in kinds]
        pictures += picture_of("Pseudo-residuals, which should be independent standard normals.", plots, 2.4)
    if isinstance(tracks := checks.tracks, pd.DataFrame):
        plots = [partial(plot_track_check, tracks, check) for check in tracks["check"].unique()]
        pictures += picture_of(
            "The real track against the 95% range of whole tracks simulated from the fit.", plots, 2.5, 3
        )
    return pictures


def _sensitivity(checks: Assessment) -> list[Picture]:
    if (table := checks.sensitivity) is None:
        return []
    caption = "A bar past the threshold marks an estimate that depends on the prior."
    return picture_of(caption, [partial(plot_sensitivity, table)], 1 + 0.2 * len(table), 1)
