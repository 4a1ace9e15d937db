"""What the command prints. Results go to standard output, and warnings and errors to standard error."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bayes_ssf.spelling import with_flags
from bayes_ssf.state_names import with_names

if TYPE_CHECKING:
    import pandas as pd

    from bayes_ssf.inference.fits.fit import Fit

_SHOWN = ("beta", "transition", "transition_beta", "mean_step", "gamma_shape", "turn_concentration", "mean_turn",
          "mean_cos_turn", "occupancy", "dwell_hours", "animal_sd", "range", "stream_mean", "stream_sd",
          "smooth_edf", "phase_beta", "phase_transition_beta", "phase_dwell_days")  # fmt: skip


def say(*sentences: str, file: Any = None) -> None:
    file = file or sys.stdout
    for sentence in map(with_flags, sentences):
        if file.isatty():
            width = shutil.get_terminal_size().columns
            sentence = textwrap.fill(sentence, width, subsequent_indent="  ", break_on_hyphens=False)
        print(sentence, file=file, flush=True)


def warn(sentences: Iterable[str]) -> None:
    say(*(f"Warning: {sentence}" for sentence in sentences), file=sys.stderr)


def show(title: str, table: "pd.DataFrame", *, index: bool = False) -> None:
    def number(value: float) -> str:
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"

    exact = {"r_hat": "{:.3f}".format, "ess_bulk": "{:,.0f}".format}
    exact |= dict.fromkeys(["loglik", "log_posterior", "aic", "bic", "elpd_loo", "elpd"], "{:.2f}".format)
    text = table.to_string(index=index, float_format=number, formatters=exact, na_rep="")
    print(f"\n{title}\n{text.replace('<NA>', ' all')}\n", flush=True)


def show_estimates(fit: "Fit") -> None:
    from bayes_ssf.inference.fits.fit import about_intervals
    from bayes_ssf.inference.summary.table import of_bases, robust_first

    summary = robust_first(fit.summary()).drop(columns=["robust_sd", "sd"])
    summary = summary[~of_bases(summary, fit.model.layout)]
    meaning = "if all habitat were alike" if fit.model.structure.movement.shape else "as observed"
    show(f"Estimates with 95% intervals (mean_step in metres, {meaning}):", summary[summary["parameter"].isin(_SHOWN)])
    if names := fit.model.structure.state_names:
        say(with_names(f"These are {', '.join(f'state {k + 1}' for k in range(len(names)))}.", names))
    say(f"{about_intervals(fit)} Quote those: lower and upper hold only if it is exact.")
    if len(fit.optima) > 1:
        show("The distinct optima found:", fit.optima, index=True)


def show_convergence(fit: "Fit") -> None:
    from bayes_ssf.report.text.fitting import how_fitted

    say(how_fitted(fit).figures)
