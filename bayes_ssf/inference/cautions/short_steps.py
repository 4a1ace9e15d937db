"""Whether a state's steps are long enough to show what it selects."""

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.data.landscape.buffers import cell_sides
from bayes_ssf.data.tracks.steps import USUAL_ERROR, resolution_of
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit

_FEW_ERRORS = 3  # error alone gives steps of 1.8 times itself


def unmeasurable(fit: Fit) -> dict[int, list[str]]:
    """By state, the rasters whose cells are longer than its steps, where those are mostly GPS error.

    Such fixes scatter round one spot, and their returns to that spot's cell pass for selection.
    """
    model, steps = fit.model, fit.model.choices.steps
    rasters = {
        name: layer
        for name, layer in model.choices.landscape.rasters.items()
        if name in model.structure.encoder.variables
    }
    if not rasters or model.choices.length is None:
        return {}
    cells = {name: min(cell_sides(layer.outline, steps)) for name, layer in rasters.items()}
    limit = _FEW_ERRORS * max(USUAL_ERROR, resolution_of(steps) / 2)
    means = fit.mean_steps_taken
    found = {
        state: [name for name, cell in cells.items() if mean < min(cell, limit)] for state, mean in enumerate(means, 1)
    }
    return {state: names for state, names in found.items() if names}


def about_unmeasurable_selection(fit: Fit) -> list[Caution]:
    summary, cautions = fit.summary(), []
    is_clear = (summary["robust_lower"] > 0) | (summary["robust_upper"] < 0)
    clear = summary[(summary["parameter"] == "beta") & is_clear & ~summary["term"].isin(never_used(fit))]
    for state, names in unmeasurable(fit).items():
        terms = set(clear["term"][clear["state"] == state])
        columns = [each for each in fit.model.structure.encoder.columns if each.name in terms and not each.term.shared]
        if doubted := [name for name in names if any(name in each.term.variables for each in columns)]:
            mean = np.round(fit.mean_steps_taken[state - 1])
            text = (
                f"State {state}'s steps average {mean:.0f} m, which is less than a cell of {' and '.join(doubted)}, "
                "and little more than GPS error. Its coefficients there seem clear, but fixes that scatter round one "
                "spot give that with no selection. Do not quote them. To ask where the animal enters this state, put "
                "the habitat in `transition_formula=`."
            )
            cautions.append(Caution("selection_unmeasurable", text, True))
    return cautions
