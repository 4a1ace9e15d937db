"""What every plot shares."""

import functools
from collections.abc import Callable
from textwrap import fill
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.state_names import names_in, with_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under every common kind of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
GREY, NO_EVIDENCE = "#555555", "#999999"
UNITS = {"length": "step length (m)", "turn": "turn (radians)", "hour": "hour of day", "day_of_year": "day of year"}


def colour(state: Any) -> str:
    """Of a state counted from 1."""
    return _COLOURS[(int(state) - 1) % len(_COLOURS)]


def without_evidence(fit: Fit) -> np.ndarray:
    """``[step]``: whether its state is only a guess from its neighbours."""
    return np.asarray(~fit.model.emission.evidence & (fit.model.emission_parts is None))


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def naming_states[F: Callable[..., Any]](plot: F) -> F:
    """For a plot of a fit, or of a result that is ``named``: wherever it mentions a state, it gives its name too."""

    @functools.wraps(plot)
    def named_plot(*arguments: Any, **options: Any) -> Any:
        from matplotlib.text import Text

        ax, source = plot(*arguments, **options), next(iter([*arguments, *options.values()]))
        names = (
            source.model.structure.state_names if isinstance(source, Fit) else names_in(getattr(source, "attrs", {}))
        )
        if names := [plain(name, 20) for name in names]:
            if (rows := [each.get_text() for each in ax.get_yticklabels()]) != [
                with_names(each, names) for each in rows
            ]:
                ax.set_yticks(ax.get_yticks(), [with_names(each, names) for each in rows])
            for text in ax.figure.findobj(Text):
                text.set_text(with_names(text.get_text(), names))
        return ax

    return cast(F, named_plot)


def plain(text: Any, most: int = 48) -> str:
    """A user's text, which matplotlib must not read as mathematics. A long one loses its middle, not the plot."""
    shown = str(text)
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[1 - most // 2 :]}"
    return shown.replace("$", r"\$")


def axis_label(variable: str, unit: str = "") -> str:
    return UNITS.get(variable, plain(variable) + f" ({unit})" * bool(unit))


def legend(ax: "Axes", handles: Any = None, columns: int = 4) -> None:
    """Above the plot, where it hides nothing."""
    ax.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small",
        borderaxespad=0.2, handlelength=1.4, columnspacing=1.2,
    )  # fmt: skip


def intervals(ax: "Axes", at: Any, middle: Any, lower: Any, upper: Any, *, across: bool = False, **style: Any) -> None:
    """Points with their intervals, which run up the page or ``across`` it."""
    (ax.hlines if across else ax.vlines)(at, lower, upper, color=style["color"], linewidth=1.6)
    ax.plot(*((middle, at) if across else (at, middle)), **{"marker": "o", "linestyle": "", "markersize": 5, **style})


def beside(number: int, count: int) -> float:
    """The offset of one of several marks that share a position."""
    return 0.6 * (number - (count - 1) / 2) / count


def label_rows(ax: "Axes", labels: Any) -> None:
    ax.set_yticks(range(len(labels)), [plain(label, 72) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def label_columns(ax: "Axes", labels: Any) -> None:
    texts = [f"{label:g}" if isinstance(label, float) else plain(label, 40) for label in labels]
    texts = [fill(text, 20, break_long_words=False) for text in texts] if len(texts) <= 6 else texts
    slant: Any = {}
    if (max((len(line) for text in texts for line in text.split("\n")), default=0) + 1) * len(texts) > 34:
        slant = {"rotation": 40, "ha": "right"} if len(texts) <= 8 else {"rotation": 90, "fontsize": "x-small"}
    ax.set_xticks(range(len(texts)), texts, **slant)
    ax.set_xlim(-0.5, len(texts) - 0.5)


def mark_turns(ax: "Axes") -> None:
    ax.set_xticks([-3.1416, -1.5708, 0, 1.5708, 3.1416], ["-π", "-π/2", "0", "π/2", "π"])
