"""What to try when a check on held-out data fails."""

import pandas as pd

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.model import memory_of


def what_to_try(fit: Fit, table: pd.DataFrame) -> list[str]:
    """A sentence for each kind of failure in a result of ``validate``."""
    structure, failed, advice = fit.model.structure, table[~table["passed"]], []
    of_habitat = set(failed["held_out"][failed["check"].isin(["rank", "gain"])])
    if "time" in of_habitat:
        advice.append(
            "The habitat terms do not clearly predict steps that the fit did not see, so make no maps from them. Try "
            "other layers, or the same ones at a coarser scale (`Raster(buffer=)`)."
        )
    elif of_habitat:
        advice.append("The habitat terms predict these animals, but not a new one, so do not use the maps for others.")
        advice += [] if structure.has_random_terms else ["Write them as (x | animal) to see how the animals differ."]
    for name in failed["variable"][failed["check"] == "calibration"].unique():
        columns = [p for p, column in enumerate(structure.encoder.columns) if name in column.term.variables]
        if not columns:
            advice.append(f"The use of {name} is not explained by the other terms: add it to the formula.")
        elif len(columns) == 1 and not structure.is_indicator(columns[0]):
            advice.append(f"Selection of {name} may not be a straight line: try ns({name}, df=3) in its place.")
        else:
            advice.append(f"Selection of {name} may differ between seasons or animals: compare them with `by=`.")
    if (failed["check"] == "forecast").any():
        advice.append(
            "For where the animal will be, use a kernel density of its fixes and not this model's forecast."
            if memory_of(fit.model)
            else "The forecast needs familiarity in the formula, or simulated animals wander off."
        )
    return advice
