"""The model: a formula, choice sets, a number of states and priors. Nothing here imports PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_ssf.data.choices import Choices, make_choices, usable_lengths
from bayes_ssf.data.intervals import check_timezone
from bayes_ssf.data.record import Record
from bayes_ssf.data.steps import Steps
from bayes_ssf.data.variables import Classes, Lookup, array_of, with_array
from bayes_ssf.errors import InputError
from bayes_ssf.model.blocks import Blocks, choose_blocks
from bayes_ssf.model.centring import Slope, centre_interactions, prior_scales
from bayes_ssf.model.covariates import CLOCK, choice_lookup, choice_names, start_names
from bayes_ssf.model.design import Design, build_design, build_walk, parts
from bayes_ssf.model.encoding import Encoder, learn_encoder, require_variables
from bayes_ssf.model.expressions import evaluate
from bayes_ssf.model.formula import parse_formula
from bayes_ssf.model.movement import Movement, find_movement, weights_by_step
from bayes_ssf.model.parameters import MEAN, SHAPE, Layout, build_layout
from bayes_ssf.model.priors import Priors, PriorSettings, default_priors, matches, override
from bayes_ssf.model.survey import Survey
from bayes_ssf.model.switching import Chain, Switching, build_chain, learn_switching
from bayes_ssf.model.tails import require_finite_integral

DEFAULT_FORMULA = "log(step) + I(-step) + cos(turn)"

# The default prior's sd times the column's. A resting animal's gamma rate and a directed one's kappa lie
# many standard deviations out, so movement needs more room than habitat.
_WIDTH = {"habitat": 2.5, "angle": 15.0, "length": 50.0}

_ENOUGH_RANDOM_CONTROLS = 100  # the paper finds large biases with 20, and none with 500


@dataclass(frozen=True, eq=False)
class Structure:
    """All that a model learned from its data, and applies unchanged to any other."""

    encoder: Encoder
    switching: Switching
    movement: Movement
    widths: list[float]
    median_step: float
    separated: list[str]
    timezone: str
    exact: bool
    slopes: list[Slope]
    blocks: int | str | None

    @property
    def variables(self) -> set[str]:
        """Those that either formula uses."""
        return {*self.encoder.variables, *self.switching.encoder.variables}

    def is_indicator(self, column: int) -> bool:
        """Whether a habitat column is a class, or only ever 0 or 1. Those alone keep the unscaled prior."""
        return self.widths[column] == _WIDTH["habitat"]


class Model:
    """A multi-state step selection function.

    Parameters
    ----------
    formula : str
        Written as in R. ``shared(x)`` gives a term one coefficient for all states, ``state2(x)`` confines it
        to state 2, and ``(x | animal)`` lets it vary by animal. ``cluster(x)`` sets the blocks.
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

    structure: Structure
    choices: Choices
    priors: Priors
    record: Record
    _exact = False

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
    ) -> None:
        if not isinstance(choices, Choices):
            raise InputError("A Model takes a formula, and then choice sets from make_choices or read_choices.")
        if not isinstance(n_states, int | np.integer) or n_states < 1:
            raise InputError(f"--states must be a whole number from 1 upwards, not {n_states!r}.")
        self.choices, self.record = choices, choices.record.copy()
        zone = check_timezone(timezone or choices.steps.timezone, "--clock-zone")
        encoder = _learn_formula(formula, choices, zone, self.record)
        switching = learn_switching(transition_formula, choices, zone, self.record)
        layout = build_layout(encoder, switching, int(n_states), None)
        _check_request(layout, switching, choices)

        survey = Survey(encoder.names)
        design = build_design(encoder, choices, zone, self.record, survey)
        _require_steps(int(design.evidence.sum()), layout)
        survey.check(layout.index < layout.size)
        movement = find_movement(encoder, choices, zone)
        require_finite_integral(encoder, movement, layout.index < layout.size, choices, self.record)
        if movement.why_not:
            self.record.note(movement.why_not)
        if not self._exact:
            _check_ready_controls(choices, int(n_states), self.record)

        classes = np.array([all(isinstance(pick, str) for pick in column.picks) for column in encoder.columns])
        centring = centre_interactions(encoder.columns, survey.covariance)
        scales = prior_scales(encoder.columns, centring, survey.binary | classes)
        widths = np.array([_WIDTH[kind] for kind in movement.kind]) / scales
        blocks = _check_blocks(blocks, encoder, choices.steps, design.evidence, self.record)
        median = float(np.median(usable_lengths(choices.steps))) if movement.shape else 1.0
        self.structure = Structure(
            encoder,
            switching,
            movement,
            widths.tolist(),
            median,
            survey.separated,
            zone,
            self._exact,
            centring.slopes,
            blocks,
        )
        if self.structure.variables & set(CLOCK) - set(choices.names):
            self.record.note(f"hour and day_of_year are those of {zone} (see --clock-zone).")
        self.priors = resolve_priors(self.structure, int(n_states), priors or {})
        if not self._exact:
            self.design = design
        self.chain = self._build_chain(self.record)

    @property
    def formula(self) -> str:
        return self.structure.encoder.text

    @property
    def transition_formula(self) -> str:
        return self.structure.switching.encoder.text

    @property
    def terms(self) -> list[str]:
        return self.structure.encoder.names

    @property
    def n_states(self) -> int:
        return self.layout.n_states

    @property
    def layout(self) -> Layout:
        return self.priors.layout

    @cached_property
    def design(self) -> Design:
        return self._build_design(Record(silent=True))

    @cached_property
    def chain(self) -> Chain:
        return self._build_chain(Record(silent=True))

    @cached_property
    def blocks(self) -> Blocks:
        steps, evidence = self.choices.steps, self.design.evidence
        try:
            blocks = choose_blocks(steps, evidence, self.structure.blocks)
        except InputError:  # the setting was checked on the whole data, and this is one animal's part
            return choose_blocks(steps, evidence)
        return blocks if len(blocks) > 1 else choose_blocks(steps, evidence)

    @cached_property
    def movement_weights(self) -> np.ndarray:
        structure = self.structure
        return weights_by_step(structure.movement, structure.encoder, self.choices, structure.timezone)

    @cached_property
    def unused_classes(self) -> dict[str, list[str]]:
        """For each factor that has any, the classes that controls reach but no observed step does."""
        encoder, unused = self.structure.encoder, {}
        observed = choice_lookup(self.choices, self.structure.timezone, self.design.evidence, observed=True)
        for factor, levels in encoder.levels.items():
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

    def _build_design(self, record: Record) -> Design:
        structure = self.structure
        if structure.exact:
            return build_walk(self.choices, [term[4:-1] for term in self.terms[2:]])
        return build_design(structure.encoder, self.choices, structure.timezone, record)

    def _build_chain(self, record: Record) -> Chain:
        structure, by_animal = self.structure, bool(len(self.layout.varying))
        return build_chain(structure.switching, self.choices, structure.timezone, by_animal, record)

    def with_priors(self, priors: PriorSettings) -> Self:
        """The same model with these priors in place of the defaults. The design is shared, not copied."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.priors = resolve_priors(self.structure, self.n_states, priors)
        return other

    def __getstate__(self) -> dict[str, Any]:
        """The design is rebuilt on arrival: that halves what is sent, and keeps it aligned in memory."""
        return {name: value for name, value in vars(self).items() if name != "design"}

    def __repr__(self) -> str:
        kind = "exact random walk" if self.structure.exact else f"{self.choices.n_controls:,} controls"
        states = f"{self.n_states} state{'s' * (self.n_states > 1)}"
        lines = [
            f"{type(self).__name__}: {states}, {len(self.choices):,} steps, {kind}",
            f"Formula: {self.formula}",
            *([f"Transitions: {self.transition_formula}"] if self.n_states > 1 else []),
            "Priors:",
            *(f"  {line}" for line in repr(self.priors).splitlines()),
        ]
        return "\n".join(lines)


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

    _exact = True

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
    ) -> None:
        # The lattice sets the priors' scales and is the grid on which the checks integrate.
        grid = make_choices(steps, targets=targets)
        grid.record.notes[:] = [note for note in grid.record.notes if "lattice controls" not in note]
        formula = DEFAULT_FORMULA + "".join(f" + cos(to_{name})" for name in targets or {})
        super().__init__(
            formula,
            grid,
            n_states,
            priors=priors,
            transition_formula=transition_formula,
            timezone=timezone,
            blocks=blocks,
        )


def assemble(structure: Structure, priors: Priors, choices: Choices, record: Record) -> Model:
    """A model from parts that are already learned. Its design is built when it is first needed."""
    model = object.__new__(RandomWalk if structure.exact else Model)
    model.structure, model.priors, model.choices, model.record = structure, priors, choices, record
    return model


def check_estimable(model: Model) -> Model:
    """Put an assembled model through the checks that ``Model`` makes of its data."""
    structure, layout = model.structure, model.layout
    survey = Survey(model.terms)
    design = build_design(structure.encoder, model.choices, structure.timezone, Record(silent=True), survey)
    _require_steps(int(design.evidence.sum()), layout)
    survey.check(layout.index < layout.size)
    model.structure = replace(structure, separated=survey.separated)
    if not structure.exact:
        model.design = design
    return model


def apply_to(model: Model, choices: Choices, *, silent: bool = False) -> Model:
    """The model on other choice sets, with its scaling, splines, categories and priors unchanged."""
    if choices.steps.step_unit != model.choices.steps.step_unit:
        choices = replace(choices, steps=replace(choices.steps, step_unit=model.choices.steps.step_unit))
    if choices.baseline != model.choices.baseline:
        raise InputError("These choice sets correct for their controls differently from those of the fit.")
    structure = model.structure
    require_variables(structure.encoder.formula, choice_names(choices))
    require_variables(structure.switching.encoder.formula, start_names(choices))
    other = assemble(structure, model.priors, choices, replace(choices.record.copy(), silent=silent))
    other.design, other.chain = other._build_design(other.record), other._build_chain(other.record)
    return other


def _learn_formula(text: str, choices: Choices, zone: str, record: Record) -> Encoder:
    formula = parse_formula(text)
    if not formula.terms:
        raise InputError(f"The formula has no terms. The usual start is {DEFAULT_FORMULA!r}.")
    require_variables(formula, choice_names(choices))
    reference = _reference_values(choices, zone)
    return learn_encoder(text, reference, parts(choices, zone), record, commonest_reference=bool(choices.scheme))


def _reference_values(choices: Choices, zone: str) -> Lookup:
    """What ``scale()`` and splines learn from: a ready table's rows, as in R, or else the observed steps."""
    lookup = choice_lookup(choices, zone, observed=bool(choices.scheme))

    def find(name: str) -> Any:
        variable = lookup(name)
        values = array_of(variable)
        usable = np.isfinite(choices.offset[:, : values.shape[1]])
        return with_array(variable, np.where(usable.reshape(usable.shape + (1,) * (values.ndim - 2)), values, np.nan))

    return find


def _check_request(layout: Layout, switching: Switching, choices: Choices) -> None:
    _require_steps(int(np.isfinite(choices.offset[:, 0]).sum()), layout)
    if layout.n_states == 1 and (switching.mean or switching.encoder.formula.random):
        raise InputError("With one state there is no switching for --transition-formula to explain.")
    if len(layout.varying) and len(choices.steps.animals) < 2:
        raise InputError("Effects can vary by animal only if there are several; name their column with --animal.")


def _require_steps(n_steps: int, layout: Layout) -> None:
    if n_steps < 2 * layout.size:
        raise InputError(
            f"Too few steps: {n_steps} give evidence, and {layout.size} parameters need at least "
            f"{2 * layout.size}. Use more of the track, a wider --tolerance, or fewer states or terms."
        )


def _check_blocks(setting: Any, encoder: Encoder, steps: Steps, evidence: np.ndarray, record: Record) -> str | None:
    """The setting, as it is saved."""
    cluster = encoder.formula.cluster
    if setting is not None and cluster not in (None, setting):
        raise InputError(f"cluster({cluster}) and --blocks both set the blocks. Keep one.")
    if setting is None and cluster is None:
        return None
    setting = cluster or str(setting)
    blocks = choose_blocks(steps, evidence, setting)
    if len(blocks) < 2:
        raise InputError(f"{setting!r} puts every step in one block. Robust intervals need several.")
    if blocks.effective_number < 4:
        record.warn(f"The robust intervals rest on only {blocks.description}, so they are wide and unsteady.")
    return str(setting)


def _check_ready_controls(choices: Choices, n_states: int, record: Record) -> None:
    """A ready table cannot be tried with more controls, so its number of them is all there is to go on."""
    if choices.scheme is None and n_states > 1:
        n_controls = np.median(np.isfinite(choices.offset[:, 1:]).sum(axis=1))
        if n_controls < _ENOUGH_RANDOM_CONTROLS:
            record.warn(
                f"This table has about {n_controls:.0f} controls a step. That can do for one state, but so few random "
                "controls can bias a fit with several, by standard errors. Fit the track itself, or draw 500."
            )


def resolve_priors(structure: Structure, n_states: int, settings: PriorSettings) -> Priors:
    """A prior on ``log(step)`` or ``I(-step)`` itself puts both on the plain scale."""
    encoder, movement = structure.encoder, structure.movement
    pair = [encoder.names[p] for p in movement.pair or []]
    plain = [name for name in settings if any(matches(name, key, encoder) for key in pair)]
    if plain and {SHAPE, MEAN} & set(settings):
        raise InputError(f"Set priors on {SHAPE} and {MEAN}, or on {' and '.join(pair)}, not on both.")
    layout = build_layout(encoder, structure.switching, n_states, None if plain else movement)
    defaults = default_priors(layout, structure.widths, structure.switching.sd, structure.median_step)
    priors = override(defaults, settings, encoder)
    # A prior that the user sets is on the coefficient as it was typed.
    return replace(priors, layout=layout.centred(structure.slopes, structure.switching.slopes, priors.chosen))
