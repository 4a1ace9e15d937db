"""Whether the phases are periods of their own: needed, slow, and not the states by another name."""

import math

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.errors import SSFError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import mode_near
from bayes_ssf.model.parameters.slowness import SHORTEST_DAYS

_FEWEST_HOURS = 24.0
_MOST_FORESEEN = 0.6  # of the errors in guessing one from its commonest value, the share that the other saves


def about_phases(fit: Fit) -> list[Caution]:
    model = fit.model
    if model.n_phases == 1:
        return []
    cautions = []
    if (gain := _gain_over_none(fit)) is not None and gain < 0:
        text = (
            f"By BIC, {model.n_phases} phases explain these steps no better than one, so the periods and their dates "
            "mean little. Fit without phases, or let other terms differ between them."
        )
        cautions.append(Caution("phases_not_needed", text, True))
    cautions += _about_lengths(fit)
    together = model.layout.process.split(model.emission.evidence @ fit.objective.weights(fit.centre()))
    if model.n_states > 1 and (foreseen := max(_saved(together), _saved(together.T))) > _MOST_FORESEEN:
        text = (
            f"The phases nearly repeat the states: knowing one saves {foreseen:.0%} of the errors in guessing the "
            "other. So they are not two time scales. Fit without phases, or allow for the animal's recent pace."
        )
        cautions.append(Caution("phases_repeat_states", text, True))
    return cautions


def _about_lengths(fit: Fit) -> list[Caution]:
    """The bound holds the rates, so it is the periods as they are decoded that show what the data want."""
    model, theta = fit.model, fit.centre()
    path = fit.objective.filter(theta).likeliest_phases()
    starts = np.flatnonzero(model.chain.timeline.first | (np.diff(path, prepend=-1) != 0))
    hours = np.diff(starts, append=len(path)) * (model.structure.interval or 0) / 3600
    for phase in np.unique(path):
        if (usual := hours[path[starts] == phase].mean()) < _FEWEST_HOURS:
            text = (
                f"The periods of phase {phase + 1} last only {usual:.0f} hours on average, so it is a further "
                "behaviour and not a season. Do not read its dates as a migration. Allow for the daily rhythm, or fit "
                "one more state in place of the phases."
            )
            return [Caution("phases_too_brief", text, True)]
    rates = np.atleast_2d(theta)[0, model.layout.phases.slow % model.layout.size]
    is_held = (
        (rates > model.slowness.highest) & ~np.eye(model.n_phases, dtype=bool) if model.slowness else rates > np.inf
    )
    return [
        Caution(
            "phase_at_bound",
            f"The data favour briefer periods of phase {phase + 1} than the {SHORTEST_DAYS:g} days to which a phase's "
            "mean is held. So its phase_dwell_days is no estimate: read the lengths of the periods themselves.",
        )
        for phase in np.flatnonzero(is_held.any(axis=1))
    ]


def _saved(counts: np.ndarray) -> float:
    """Goodman and Kruskal's lambda, for guessing the column from the row."""
    commonest = counts.sum(axis=0).max()
    return float((counts.max(axis=1).sum() - commonest) / max(counts.sum() - commonest, 1))


def _gain_over_none(fit: Fit) -> float | None:
    """In log-likelihood, less BIC's penalty. A herd's animals are pooled."""
    try:
        plain = mode_near(fit.model.without_phases(), fit)
    except SSFError:  # the states are told apart only with the phases
        return None
    n_more = fit.model.layout.size - plain.model.layout.size
    return fit.search.optima[0].loglik - plain.loglik - n_more * math.log(fit.model.emission.evidence.sum()) / 2
