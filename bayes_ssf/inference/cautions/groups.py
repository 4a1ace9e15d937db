"""Whether a state is the same way of moving in every group."""

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search.ordering import mean_steps_by_group

_MOST_TIMES = 3.0


def about_states_in_groups(fit: Fit) -> list[Caution]:
    if (by := fit.model.structure.by) is None or fit.model.n_states == 1:
        return []
    means = mean_steps_by_group(fit.objective, fit.objective.smoothed(fit.centre()))
    times = np.nan_to_num(means.max() / means.min())
    if times.max() <= _MOST_TIMES:
        return []
    own = means[state := int(times.argmax())]
    text = (
        f"State {state + 1} may not be the same behaviour in every group of {by}: its steps average {own.min():,.0f} m "
        f"in {own.idxmin()} and {own.max():,.0f} m in {own.idxmax()}. Differences within it would then compare unlike "
        "things. Look for a collar that lay still, or fit another number of states."
    )
    return [Caution("groups_unlike", text, True)]
