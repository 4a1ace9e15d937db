"""Whether a change to a model changes what it says of habitat."""

import numpy as np
import pandas as pd

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import agreement
from bayes_ssf.model.model import habitat_columns


def habitat_changes(new: Fit, old: Fit, are_same: bool = False) -> str:
    """In words. With ``are_same``, the states are matched by their numbers, as for fits of different steps."""
    if not (terms := [column.name for column in habitat_columns(old.model) if not column.smooth]):
        return ""
    if new.model.n_states != old.model.n_states or not (are_same or agreement(new, old)[1]):
        return "the states differ, so the coefficients cannot be compared"
    if new.model.structure.has_random_terms:
        return "a herd has its own intervals, so fit it to see"

    def conclusions(fit: Fit) -> pd.DataFrame:
        rows = fit.summary().set_index(["term", "state"])
        rows = rows[(rows["parameter"] == "beta") & rows.index.get_level_values("term").isin(terms)]
        signs = np.select([rows["robust_lower"] > 0, rows["robust_upper"] < 0], ["positive", "negative"], "unclear")
        return rows.assign(sign=signs)

    both = conclusions(old).join(conclusions(new).add_suffix("_now"))
    moved = (both["estimate_now"] - both["estimate"]).abs() > 2 * both["robust_sd"]
    changed = [
        f"{term} in state {state}: " + "{sign} ({estimate:.2g}), now {sign_now} ({estimate_now:.2g})".format(**row)
        for (term, state), row in both[moved | (both["sign"] != both["sign_now"])].iterrows()
    ]
    return "; ".join(changed) or "unchanged"
