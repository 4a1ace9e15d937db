"""The model that needs no controls."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.model.emissions.exact_walk import ExactWalk
from bayes_ssf.model.model import Ingredients, Model
from bayes_ssf.model.parameters.priors import PriorSettings
from bayes_ssf.model.structure import DEFAULT_FORMULA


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

    _emission_kind = ExactWalk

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
        grid = _lattice(steps, targets) if _parts is None else _parts.choices
        formula = DEFAULT_FORMULA + "".join(f" + cos(to_{name})" for name in targets or {})
        super().__init__(
            formula,
            grid,
            n_states,
            priors=priors,
            transition_formula=transition_formula,
            timezone=timezone,
            blocks=blocks,
            gaps=gaps,
            by=by,
            streams=streams,
            known=known,
            state_names=state_names,
            _parts=_parts,
        )

    @classmethod
    def from_parts(cls, parts: Ingredients) -> Self:
        return cls(parts.choices.steps, _parts=parts)


def _lattice(steps: Steps, targets: Mapping[str, Any] | None) -> Choices:
    """It sets the priors' scales, and is the grid on which the checks integrate."""
    grid = make_choices(steps, targets=targets)
    grid.record.withdraw("controls")
    return grid


def model_from(parts: Ingredients) -> Model:
    return (RandomWalk if parts.structure.emission == ExactWalk.name else Model).from_parts(parts)
