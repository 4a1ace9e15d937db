"""The model: a formula, choice sets, a number of states and priors. Nothing here imports PyMC."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.choices.placing import with_measured
from bayes_ssf.data.choices.selecting import select_runs
from bayes_ssf.data.covariates.memory.familiarity import Familiarity
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.on_disk import is_on_disk
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Classes, array_of
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Column, require_variables
from bayes_ssf.formula.expressions import evaluate
from bayes_ssf.formula.terms import Formula, parse_formula
from bayes_ssf.model.blocks import Blocks, choose_blocks
from bayes_ssf.model.chains.chain import Chain
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.model.design.groups import products_of
from bayes_ssf.model.design.lookups import choice_lookup, covariates_of, names_where, start_names
from bayes_ssf.model.design.movement import weights_by_step
from bayes_ssf.model.emissions.emission import Emission
from bayes_ssf.model.emissions.parts import MeasuredParts
from bayes_ssf.model.ingredients import Ingredients, build_emission, chain_for, learn, specify
from bayes_ssf.model.parameters.entries import PHASE_RATE
from bayes_ssf.model.parameters.layout import Layout
from bayes_ssf.model.parameters.prior_text import priors_as_text
from bayes_ssf.model.parameters.priors import PriorSettings, default_priors
from bayes_ssf.model.parameters.slowness import Slowness
from bayes_ssf.model.structure import (
    require_steps,
    resolve_priors,
    spelled_out,
)
from bayes_ssf.record import Record, as_html, counted
from bayes_ssf.settings.model import Specification


class Model:
    """A multi-state step selection function.

    Parameters
    ----------
    formula : str
        Written as in R. ``shared(x)`` gives a term one coefficient for all states, ``state2(x)`` confines it
        to state 2, and ``(x | animal)`` lets it vary by animal. ``s(x)`` is a smooth. ``cluster(x)`` sets the
        blocks.
    choices : Choices
    n_states : int
    priors : dict, optional
        Priors by name, in place of the weak defaults: a term, ``"mean_step"``, ``"gamma_shape"``,
        ``"transition"``, ``"transition:TERM"`` or ``"sd(NAME)"``. A list gives one for each state.
    transition_formula : str
        What switching depends on, at the start of each step. ``(1 | animal)`` varies its intercepts.
    timezone : str, optional
        The zone of ``hour`` and ``day_of_year``. By default the one in which the track was read.
    blocks : int, str or Timedelta, optional
        What the robust intervals take to be independent: a column, a duration such as ``"14d"``, or a number of
        blocks. By default the animals if there are five or more, and otherwise 12 to 30 blocks of time.
    gaps : {"restart", "bridge", "use"}, optional
        By default as given to ``make_steps``, which is where ``"use"`` must be given.
    by : str, optional
        A column whose groups, such as the sexes or the seasons, differ in every coefficient: see ``compare_groups``.
    streams : dict or list, optional
        Columns, such as activity, with their own distribution in each state. Each has a family ("gamma", "lognormal",
        "normal", "beta", "poisson" or "bernoulli"), or None to choose one from its values.
    known : str, optional
        A column with the state, by name or number, of the step that starts at each fix. It is blank where not known.
    state_names : list of str, optional
        In the states' order: from the shortest steps, unless some are ``known``.
    hold_states : bool
        Fit movement alone first, and keep each step of which that is 95% sure in its state. Use it when habitat or
        ``familiarity`` would otherwise change what the states are.
    phases : int
        The number of slow phases above the states, such as resident and roaming. In either formula, ``phase(x)`` lets a
        term differ between them. If neither has one, terms that tell those two apart are added.

    Attributes
    ----------
    formula, transition_formula, choices, n_states
    terms : list of str
        The names of the coefficients.
    priors : Priors
    record : Record
        What was decided and dropped, from the file onwards.

    Examples
    --------
    >>> model = Model("log(step) + I(-step) + cos(turn) + forest", choices, n_states=2)
    """

    def __init__(
        self,
        formula: str,
        choices: Choices,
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
        hold_states: bool = False,
        phases: int = 1,
        _parts: Ingredients | None = None,
    ) -> None:
        if _parts is None:
            options = timezone, blocks, gaps, by, streams, known, state_names
            wanted = replace(specify(formula, n_states, transition_formula, *options), hold_states=bool(hold_states))
            wanted = replace(wanted, phases=int(phases) if isinstance(phases, np.integer) else phases)
            _parts = learn(wanted, choices, priors or {})
        self._ingredients = _parts
        self.structure, self.priors = _parts.structure, _parts.priors
        self.choices, self.record = _parts.choices, _parts.record

    @classmethod
    def from_ingredients(cls, ingredients: Ingredients) -> Self:
        return cls(ingredients.structure.encoder.text, ingredients.choices, _parts=ingredients)

    @property
    def specification(self) -> Specification:
        """What would make this model again from its choice sets."""
        return replace(self.structure.specification, prior=priors_as_text(self.priors))

    @property
    def formula(self) -> str:
        return str(self.structure.specification.formula)

    @property
    def transition_formula(self) -> str:
        return self.structure.specification.transition_formula

    @cached_property
    def typed(self) -> list[Formula]:
        """The formula and the transition formula, without the terms that groups, gaps and ranges add."""
        return [parse_formula(text) for text in spelled_out(self.structure.specification, self.choices.steps)]

    @property
    def terms(self) -> list[str]:
        return self.structure.encoder.names

    @property
    def n_states(self) -> int:
        return self.layout.n_states

    @property
    def n_phases(self) -> int:
        return self.layout.process.n_phases

    @property
    def is_on_disk(self) -> bool:
        return is_on_disk(self.choices.offset)

    @property
    def layout(self) -> Layout:
        return self.priors.layout

    @cached_property
    def emission(self) -> Emission:
        return self._ingredients.emission or build_emission(self.structure, self.choices, Record(silent=True))

    @property
    def design(self) -> Emission:
        """The emission, under the name that it was released with."""
        return self.emission

    @cached_property
    def chain(self) -> Chain:
        return self._ingredients.chain or chain_for(self.structure, self.layout, self.choices, Record(silent=True))

    @cached_property
    def blocks(self) -> Blocks:
        steps, evidence = self.choices.steps, self.emission.evidence
        try:
            blocks = choose_blocks(steps, evidence, self.structure.specification.blocks)
        except InputError:  # the setting was checked on the whole data, and this is one animal's part
            return choose_blocks(steps, evidence)
        return blocks if len(blocks) > 1 else choose_blocks(steps, evidence)

    @cached_property
    def emission_parts(self) -> MeasuredParts | None:
        """The streams, labels and other parts that add to the ``emission``, measured at each step."""
        layout, steps = self.layout, self.choices.steps
        return (
            MeasuredParts.of(layout.parts, layout.part_index, steps, self.emission.evidence, layout.process.state_of)
            if layout.parts
            else None
        )

    @cached_property
    def slowness(self) -> Slowness | None:
        """The bound on how fast phases switch. A prior that the user sets on their rates takes its place."""
        if self.n_phases == 1 or PHASE_RATE in self.priors.chosen:
            return None
        slow, days = self.layout.phases.slow, len(self.choices) * (self.structure.interval or 0) / 86_400
        return Slowness.of(slow[slow < self.layout.size], self.n_phases, days)

    @cached_property
    def covariates(self) -> dict[str, Kind]:
        """Every covariate that its formulas could name."""
        return covariates_of(self.choices, self.structure.timezone)

    @cached_property
    def movement_weights(self) -> np.ndarray:
        structure = self.structure
        return weights_by_step(structure.movement, structure.encoder, self.choices, structure.timezone)

    @cached_property
    def unused_classes(self) -> dict[str, list[str]]:
        """For each factor that has any, the classes that controls reach but no observed step does."""
        encoder, unused = self.structure.encoder, {}
        observed = choice_lookup(self.choices, self.structure.timezone, self.emission.evidence, observed=True)
        for factor, levels in encoder.levels.items():
            if factor in encoder.smooths:  # the others lend an unused class an estimate
                continue
            classes = evaluate(factor, observed, encoder.learned)
            assert isinstance(classes, Classes)
            used = classes.present()
            unused[factor] = [label for label in levels if label not in used]
        return {factor: labels for factor, labels in unused.items() if labels}

    @property
    def unused_terms(self) -> list[str]:
        """The coefficients of those classes."""
        return [
            column.name
            for column in self.structure.encoder.columns
            for factor, pick in zip(column.term.factors, column.picks, strict=True)
            if pick in self.unused_classes.get(factor, [])
        ]

    @cached_property
    def class_columns(self) -> np.ndarray:
        """The columns of the largest factor that gives each choice one class, if the formula has other terms too."""
        by_term: dict[Any, list[int]] = {}
        for p, column in enumerate(self.structure.encoder.columns):
            values = [array_of(self.choices.values[name]) for name in column.term.variables & set(self.choices.values)]
            is_one = len(column.picks) == 1 and all(each.ndim < 3 or each.shape[2] == 1 for each in values)
            if is_one and self.structure.is_indicator(p):
                by_term.setdefault(column.term.key, []).append(p)
        most: list[int] = max(by_term.values(), key=len, default=[])
        return np.array(most if len(most) < len(self.terms) else [], np.int64)

    @cached_property
    def class_table(self) -> np.ndarray:
        """``[version, class]``: the ``class_columns``, and then their products with each further group of ``by``."""
        by, classes = self.structure.by, self.class_columns
        return np.array([classes, *(products_of(self.structure.encoder, by, classes) if by else [])], np.int64)

    def with_emission(self, emission: Emission) -> Self:
        return self.from_ingredients(replace(self._ingredients, emission=emission, chain=self.chain))

    def with_priors(self, priors: PriorSettings) -> Self:
        """The same model with these priors in place of the defaults. The design is shared, not copied."""
        self.priors.require_known("A refit under other priors")
        resolved = resolve_priors(self.structure, priors)
        return self.from_ingredients(replace(self._ingredients, priors=resolved, emission=self.emission))

    def with_smoothness(self, sds: np.ndarray | None) -> Self:
        """With these prior sds for each smooth's penalised coefficients, or with those from which a search starts."""
        if not self.layout.smooths:
            return self
        priors = self.priors.with_smoothness(self.smooth_scales if sds is None else sds)
        return self.from_ingredients(
            replace(self._ingredients, priors=priors, emission=self.emission, chain=self.chain)
        )

    @cached_property
    def smooth_scales(self) -> np.ndarray:
        """For each smooth, an sd of its penalised coefficients that would make a strong curve."""
        structure = self.structure
        sigma = default_priors(self.layout, structure.widths, structure.switching.scales, structure.median_step).sigma
        return np.array([sigma[each.penalised[0]] for each in self.layout.smooths])

    def without_phases(self) -> Self:
        """With default priors. A term that only the phases had is shared by the states. The design is not copied."""
        structure = replace(self.structure, specification=replace(self.structure.specification, phases=1))
        priors = resolve_priors(structure, {})
        return self.from_ingredients(Ingredients(structure, priors, self.choices, self.record, self.emission))

    def bridged(self) -> Self:
        """The same model, with a chain that runs on through the gaps."""
        structure = replace(self.structure, specification=replace(self.structure.specification, gaps="bridge"))
        return self.from_ingredients(
            replace(self._ingredients, structure=structure, emission=self.emission, chain=None)
        )

    def with_choices(self, choices: Choices, record: Record) -> Self:
        """The model on some of its own choice sets."""
        return self.from_ingredients(Ingredients(self.structure, self.priors, choices, record))

    def subset(self, rows: np.ndarray) -> Self:
        """As ``with_choices``, for some ``rows`` in order, with the design copied rather than built again."""
        choices = select_runs(self.choices, rows)
        emission = self.emission.subset(rows, choices)
        return self.from_ingredients(Ingredients(self.structure, self.priors, choices, self.record, emission))

    def for_worker(self, rows: np.ndarray) -> Self:
        """All that the likelihood of some ``rows`` needs, for another process: not the rasters, which may be large."""
        own = self.with_choices(select_runs(self.choices, rows), Record(silent=True))
        return self.from_ingredients(
            replace(own._ingredients, choices=replace(own.choices, landscape=Landscape(), added={}), chain=own.chain)
        )

    def for_simulated(self, steps: Steps, scheme: Scheme) -> Self:
        """The model on other steps across its own landscape, such as simulated ones."""
        emission = self.emission.for_simulated(steps, scheme)
        return self.from_ingredients(
            Ingredients(self.structure, self.priors, emission.choices, Record(silent=True), emission)
        )

    def checked(self) -> Self:
        """After ``with_choices``: refuse the model if so few steps cannot estimate it."""
        check = ColumnCheck(self.terms)
        emission = build_emission(self.structure, self.choices, Record(silent=True), check)
        require_steps(int(emission.evidence.sum()), self.layout)
        check.require_estimable(self.layout.present & ~self.structure.encoder.is_penalised)
        structure = replace(self.structure, separated=check.separated)
        return self.from_ingredients(replace(self._ingredients, structure=structure, emission=emission))

    def for_new_data(self, choices: Choices) -> Self:
        """The model on new choice sets, with its scaling, splines, categories and priors unchanged."""
        steps = replace(choices.steps, step_unit=self.choices.steps.step_unit)
        choices = replace(choices, steps=steps, switch_lag=self.choices.switch_lag)
        if choices.baseline != self.choices.baseline:
            raise InputError("These choice sets correct for their controls differently from those of the fit.")
        structure = self.structure
        record = choices.record.copy()
        learned = {name: kind for name, kind in self.choices.added.items() if kind.is_learned}
        if any(choices.added.get(name) is not kind for name, kind in learned.items()) and not choices.is_ready_table:
            kinds = choices.measurable
            kept = {
                name: each for name, each in choices.values.items() if (kinds[name].start_of or name) not in learned
            }
            choices = replace(choices, added=choices.added | learned, values=kept)
        choices = with_measured(choices, structure.encoder.variables, record)
        for name in sorted(
            structure.variables & (set(self.choices.names) ^ set(choices.names)) & set(names_where(choices))
        ):
            whose = (
                "the fit's data but not of these" if name in self.choices.names else "these data but not of the fit's"
            )
            raise InputError(
                f"{name!r} is a column of {whose}, so it would not mean the same. Add, rename or remove it."
            )
        require_variables(structure.encoder.formula, names_where(choices))
        require_variables(structure.switching.encoder.formula, start_names(choices))
        for part in structure.parts:
            if part.name not in steps.extras and part is not structure.held:
                record.note(f"These steps have no {part.name}, so their states are told without it.")
        emission = build_emission(structure, choices, record)
        chain = chain_for(structure, self.layout, choices, record)
        return self.from_ingredients(Ingredients(structure, self.priors, choices, record, emission, chain))

    # As they were released.
    from_parts = from_ingredients
    on, of_steps, on_steps, applied_to, to_send = with_choices, subset, for_simulated, for_new_data, for_worker

    def __reduce__(self) -> tuple[Any, ...]:
        """The design is rebuilt on arrival: that halves what is sent, and keeps it aligned in memory."""
        return self.from_ingredients, (replace(self._ingredients, emission=None),)

    def _repr_html_(self) -> str:
        title, *lines = repr(self).partition("\nPriors:")[0].splitlines()
        priors = self.priors.table().astype(str).to_html(index=False, border=0)
        return as_html(title, lines, self.record.warnings) + priors

    def __repr__(self) -> str:
        phases = f" in {self.n_phases} phases" * (self.n_phases > 1)
        lines = [
            f"{type(self).__name__}: {counted(self.n_states, 'state')}{phases}, {len(self.choices):,} steps, "
            f"{self.emission}",
            f"Formula: {self.formula}",
            *([f"Transitions: {self.transition_formula}"] if self.n_states > 1 else []),
            "Priors:",
            *(f"  {line}" for line in repr(self.priors).splitlines()),
        ]
        return "\n".join(lines)


def memory_of(model: Model) -> Familiarity | None:
    """The model's memory covariate, or None if no formula uses ``familiarity``."""
    uses = any(model.covariates[name].is_memory for name in model.structure.variables)
    return next(kind for kind in model.choices.added.values() if isinstance(kind, Familiarity)) if uses else None


def habitat_columns(model: Model) -> list[Column]:
    """The columns of the design that describe neither movement nor memory."""
    return [
        column
        for column, kind in zip(model.structure.encoder.columns, model.structure.movement.kind, strict=True)
        if kind == "habitat" and not any(model.covariates[name].is_memory for name in column.term.variables)
    ]
