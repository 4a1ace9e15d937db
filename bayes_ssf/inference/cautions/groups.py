"""Whether a state is the same way of moving in every group."""

import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search.ordering import mean_steps_by_group

_LARGEST_RATIO = 3.0


def unlike_states(fit: Fit) -> dict[int, pd.Series]:
    """For each state that is not the same way of moving in every group, the groups' mean steps."""
    if fit.model.structure.by is None or fit.model.n_states == 1:
        return {}
    means = mean_steps_by_group(fit.objective, fit.objective.smoothed(fit.centre()))
    return {k + 1: means[k] for k in range(fit.model.n_states) if means[k].max() > _LARGEST_RATIO * means[k].min()}


def about_states_in_groups(fit: Fit) -> list[Caution]:
    if not (unlike := unlike_states(fit)):
        return []
    sentences = [
        f"State {state} may not be the same behaviour in every group of {fit.model.structure.by}: its steps average "
        f"{own.min():,.0f} m in {own.idxmin()} and {own.max():,.0f} m in {own.idxmax()}."
        for state, own in unlike.items()
    ]
    advice = (
        "Differences within such a state compare unlike things. Look for a collar that lay still, or fit another "
        "number of states."
    )
    return [Caution("groups_unlike", " ".join([*sentences, advice]), True)]
