"""Whether pooled animals differ by more than each differs from itself over time."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_ssf.caution import Caution
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.uncertainty import blocks_within_animals
from bayes_ssf.model.design.groups import factor_of

_LEVEL = 0.01


def differing_entries(fit: Fit) -> np.ndarray:
    """The entries of theta in which they do: an F test of each, at 1% for all together."""
    model, layout = fit.model, fit.objective.layout
    blocks = blocks_within_animals(model)
    owners = pd.factorize(model.choices.steps.table["animal"])[0]
    animal = np.zeros(len(blocks), int)
    animal[blocks.number[model.emission.evidence]] = owners[model.emission.evidence]
    members = np.unique(animal)[:, None] == animal
    if not 1 < len(members) < len(blocks):
        return np.empty(0, int)
    linear = fit.uncertainty.linearise(fit.uncertainty.probes)
    moved = fit.uncertainty.influence(linear, blocks)
    shift = moved.centred
    animal_shift = members @ shift
    animal_share = members @ moved.share
    degrees = len(members) - 1, len(blocks) - len(members)
    between = (animal_shift**2 / animal_share).sum(axis=0)
    within = (shift**2 / moved.share).sum(axis=0) - between
    ratio = between / degrees[0] / np.maximum(within / degrees[1], linear.variance + 1e-300)
    can_vary = np.zeros(layout.size + 1, bool)
    can_vary[layout.index] = can_vary[layout.switch_index[..., 0]] = True
    can_vary[layout.varying] = can_vary[[entry for each in layout.smooths for entry in each.entries]] = False
    tested = can_vary[:-1] & ~linear.undetermined
    return np.flatnonzero(tested & (fdtrc(*degrees, ratio) < _LEVEL / max(tested.sum(), 1)))


def about_pooling(fit: Fit) -> list[Caution]:
    model, layout = fit.model, fit.objective.layout
    if len(model.choices.steps.animals) < 2 or not len(entries := differing_entries(fit)):
        return []
    differs = np.isin(layout.index, entries).any(axis=0)
    if (pair := model.structure.movement.pair) and differs[pair].any():
        differs[pair] = True
    differs &= ~np.isin(model.terms, model.unused_terms)
    # Groups, long steps and ranges add terms of their own, which a formula cannot name.
    fitted = [model.structure.encoder.columns[p].term for p in np.flatnonzero(differs)]
    typed = model.typed[0].terms
    wanted = {term.key - {factor_of(model.structure.by or "")} for term in fitted}
    terms = [term.name for term in typed if term.key in wanted]
    advice = [f"the formula '{model.formula} + ({' + '.join(terms)} | animal)'"] if terms else []
    if entries.max() >= layout.n_selection:
        rest = "" if model.transition_formula == "1" else f"{model.transition_formula} + "
        terms, advice = [*terms, "switching"], [*advice, f"the transition formula '{rest}(1 | animal)'"]
    if not terms:
        return []
    reach = (
        "The robust intervals allow for that, and the plain ones do not."
        if model.blocks.span_animals
        else "The intervals describe these animals together, not their population."
    )
    text = f"The animals differ in {', '.join(terms)}, but this fit pools them. {reach}"
    text += f" To estimate by how much, use {' and '.join(advice)}." * (not layout.smooths)
    return [Caution("animals_differ", text)]
