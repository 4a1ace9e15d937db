"""Whether the chains can be trusted."""

from typing import Any

import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.inference.cautions.of_estimates import label

MAX_R_HAT, MIN_ESS = 1.01, 400
_MOST_DIVERGENT = 0.002


def has_converged(diagnostics: dict[str, float], n_draws: int) -> bool:
    """A stray divergence is reported, but does not undo a run that passes the other checks."""
    mixed = diagnostics["max_r_hat"] <= MAX_R_HAT and diagnostics["min_ess_bulk"] >= MIN_ESS
    return mixed and diagnostics["divergences"] <= _MOST_DIVERGENT * n_draws


def about_sampling(summary: pd.DataFrame, n_divergent: int, n_draws: int, settings: dict[str, Any]) -> list[Caution]:
    cautions, target_accept = [], settings["target_accept"]
    longer = {"draws": max(3 * settings["draws"], 1000), "tune": max(2 * settings["tune"], 300)}
    if summary["r_hat"].isna().all():
        text = "There are too few draws, or the chains never moved, so convergence cannot be judged. Raise `draws=`."
        return [Caution("not_converged", text, True, longer)]
    if (worst := summary.loc[summary["r_hat"].idxmax()])["r_hat"] > MAX_R_HAT:
        cautions.append(
            Caution(
                "not_converged",
                f"The chains disagree: R-hat is {worst['r_hat']:.3f} for {label(worst)}, and should be at most "
                f"{MAX_R_HAT}. Raise `tune=` and `draws=`. "
                "If it persists, the data may not tell this many states apart.",
                True,
                longer,
            )
        )
    if (worst := summary.loc[summary["ess_bulk"].idxmin()])["ess_bulk"] < MIN_ESS:
        cautions.append(
            Caution(
                "not_converged",
                f"The draws are worth only {worst['ess_bulk']:.0f} independent ones (ESS) for {label(worst)}, and "
                f"steady intervals need {MIN_ESS}. Raise `draws=`.",
                True,
                longer,
            )
        )
    if n_divergent:
        cautions.append(
            Caution(
                "divergences",
                f"{n_divergent:,} of {n_draws:,} draws diverged: the sampler met a region that it could not follow, "
                f"so the tails may be wrong. Raise `target_accept=` above {target_accept:g}, tighten the priors, or "
                "fit fewer states.",
                n_divergent > _MOST_DIVERGENT * n_draws,
                {"target_accept": round(1 - (1 - target_accept) / 4, 4)},
            )
        )
    return cautions
