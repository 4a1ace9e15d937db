"""The model that needs no controls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.model.ingredients import Ingredients, learn, specify
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.priors import PriorSettings
from bayes_ssf.settings.model import DEFAULT_FORMULA, Specification


class RandomWalk(Model):
    """The multi-state biased correlated random walk, with its exact likelihood: no controls enter it.

    Lengths are gamma, and headings von Mises round a consensus of the previous heading and the directions to
    the targets. The terms are ``log(step)``, ``I(-step)``, ``cos(turn)`` and ``cos(to_NAME)``, and the
    log-likelihood is a density over (length in step units, angle). It is accepted wherever a ``Model`` is.

    Parameters
    ----------
    steps : Steps
    targets : dict, optional
        As for ``make_choices``.

    The other parameters are those of ``Model``.

    Examples
    --------
    >>> fit_em(RandomWalk(steps, targets={"den": (0, 0)}, n_states=2))
    """

    def __init__(
        self,
        steps: Steps,
        targets: Mapping[str, Any] | None = None,
        n_states: int = 2,
        *,
        priors: PriorSettings | None = None,
        transition_formula: str = "1",
        timezone: str | None = None,
        blocks: Any = None,
        gaps: str | None = None,
        by: str | None = None,
        streams: Mapping[str, str | None] | Sequence[str] | None = None,
        known: str | None = None,
        state_names: Sequence[str] | None = None,
        _parts: Ingredients | None = None,
    ) -> None:
        if _parts is None:
            grid = lattice_for(steps, targets)
            formula = DEFAULT_FORMULA + "".join(f" + cos(to_{name})" for name in targets or {})
            wanted = specify(
                formula, n_states, transition_formula, timezone, blocks, gaps, by, streams, known, state_names
            )
            _parts = learn(replace(wanted, exact_walk=True), grid, priors or {})
        super().__init__(_parts.structure.encoder.text, _parts.choices, _parts=_parts)

    @classmethod
    def from_ingredients(cls, ingredients: Ingredients) -> Self:
        return cls(ingredients.choices.steps, _parts=ingredients)

    from_parts = from_ingredients  # as it was released


def lattice_for(steps: Steps, targets: Mapping[str, Any] | None) -> Choices:
    """The exact walk's choice sets, which only set the priors' scales and give the checks a grid to integrate on."""
    grid = make_choices(steps, targets=targets)
    grid.record.withdraw("controls")
    return grid


def model_from(ingredients: Ingredients) -> Model:
    return (RandomWalk if ingredients.structure.specification.exact_walk else Model).from_ingredients(ingredients)


def model_for(specification: Specification, choices: Choices) -> Model:
    return model_from(learn(specification, choices))
