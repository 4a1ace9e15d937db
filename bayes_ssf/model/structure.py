"""What a model learns from its data before any fitting: columns, scales, movement and default priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bayes_ssf.data.choices.choices import Choices, usable_lengths
from bayes_ssf.data.choices.placing import with_measured
from bayes_ssf.data.covariates.pace import NAME as PACE
from bayes_ssf.data.covariates.pace import Pace, why_no_pace
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.data.tracks.intervals import check_timezone
from bayes_ssf.data.tracks.steps import Steps, check_gaps, is_regular
from bayes_ssf.data.variables import Lookup, array_of, with_array
from bayes_ssf.errors import InputError
from bayes_ssf.formula.centring import Slope, centre_interactions, prior_scales, with_smooths_scaled
from bayes_ssf.formula.encoding import Encoder, learn_encoder, require_variables
from bayes_ssf.formula.terms import Formula, parse_formula
from bayes_ssf.model.blocks import choose_blocks
from bayes_ssf.model.chains.phases import Phases
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.design.behaviour import learn_behaviour
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.model.design.families import spell_out
from bayes_ssf.model.design.groups import is_trait, require_groups, with_groups
from bayes_ssf.model.design.long_steps import switches_within_steps, with_long_steps
from bayes_ssf.model.design.lookups import choice_lookup, names_where
from bayes_ssf.model.design.memory import with_memory
from bayes_ssf.model.design.movement import Movement, find_movement
from bayes_ssf.model.design.ranges import profile_ranges, with_slopes
from bayes_ssf.model.design.switching import Switching, learn_switching
from bayes_ssf.model.design.tails import require_finite_integral
from bayes_ssf.model.emissions.choice_sets import lookups_in_chunks
from bayes_ssf.model.emissions.emission import Emission
from bayes_ssf.model.emissions.held import Held
from bayes_ssf.model.emissions.known import Known
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.emissions.streams import Stream
from bayes_ssf.model.parameters.layout import MEAN, SHAPE, HerdLayout, Layout, build_layout
from bayes_ssf.model.parameters.priors import Priors, PriorSettings, default_priors, matches, override
from bayes_ssf.record import Record
from bayes_ssf.settings.model import DEFAULT_FORMULA, Specification

# The default prior's sd times the column's. A resting animal's gamma rate and a directed one's kappa lie
# many standard deviations out, so movement needs more room than habitat.
_WIDTH = {"habitat": 2.5, "angle": 15.0, "length": 50.0}

_MOST_RESTARTS, _MOST_SHARE_RESTARTED = 50, 0.05  # up to so many gaps are treated as in the paper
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
    emission: str
    slopes: list[Slope]
    specification: Specification  # with what was left to a default filled in, and without its priors
    parts: tuple[EmissionPart, ...] = ()  # of the emission, besides the choice of step
    interval: float | None = None  # of the steps, in seconds

    @property
    def timezone(self) -> str:
        return str(self.specification.clock_zone)

    @property
    def gaps(self) -> str:
        return str(self.specification.gaps)

    @property
    def by(self) -> str | None:
        return self.specification.by

    @property
    def state_names(self) -> Sequence[str]:
        """None, or one for each state, of which some may be empty."""
        return self.specification.state_names

    @property
    def variables(self) -> set[str]:
        """Those that either formula uses."""
        return {*self.encoder.variables, *self.switching.encoder.variables}

    @property
    def streams(self) -> list[Stream]:
        return [part for part in self.parts if isinstance(part, Stream)]

    @property
    def known(self) -> Known | None:
        return next((part for part in self.parts if isinstance(part, Known)), None)

    @property
    def held(self) -> Held | None:
        return next((part for part in self.parts if isinstance(part, Held)), None)

    @property
    def has_random_terms(self) -> bool:
        return bool(self.encoder.formula.random or self.switching.encoder.formula.random)

    def is_indicator(self, column: int) -> bool:
        """Whether a habitat column is a class, or only ever 0 or 1. Those alone keep the unscaled prior."""
        is_class = isinstance(self.encoder.columns[column].picks[0], str) and self.encoder.is_penalised[column]
        return bool(is_class) or self.widths[column] == _WIDTH["habitat"]


def process_of(request: Specification, interval: float | None) -> StateProcess:
    if request.phases > 1:
        return Phases(request.states, request.phases, cast(float, interval) / 86_400)
    return cast(StateProcess, (request.process or StateProcess)(request.states))


def spelled_out(request: Specification, steps: Steps) -> tuple[str, str]:
    """The formula and the transition formula, with their short names replaced by terms."""
    return spell_out(str(request.formula), steps.interval), spell_out(request.transition_formula, steps.interval)


def _with_pace(choices: Choices, formulas: Sequence[Formula], record: Record) -> Choices:
    if not any(PACE in formula.variables for formula in formulas):
        return choices
    if PACE not in choices.names and PACE not in choices.measurable:
        why = "a ready table has no track: fit the fixes themselves" if choices.is_ready_table else None
        if why := why or why_no_pace(choices.steps):
            raise InputError(f"{PACE} needs the animal's earlier steps, and {why}.")
        choices = replace(choices, added=choices.added | {PACE: Pace.learn(choices.steps)})
    if isinstance(kind := choices.added.get(PACE), Pace):
        record.note(f"{PACE} is {kind}. It is 1 at {float(f'{kind.usual:.3g}'):,g} m a step.")
    else:
        record.note(f"In formulas, {PACE} is your own variable of that name, and not the animal's recent pace.")
    return choices


def with_covariates(request: Specification, choices: Choices, record: Record) -> Choices:
    """With those that are measured only when a formula asks."""
    formulas = [parse_formula(text) for text in spelled_out(request, choices.steps)]
    choices = _with_pace(choices, formulas, record)
    choices = with_memory(choices, formulas, _zone(request, choices), record)
    choices = with_measured(choices, formulas[0].variables, record)
    for name in formulas[0].variables & set(names_where(choices, lambda kind: kind.counts_features)):
        _require_within_reach(choices, str(choices.measurable[name].source))
    return choices


def _require_within_reach(choices: Choices, name: str) -> None:
    table, target = choices.steps.table, cast(Shapes, choices.landscape.targets[name])
    nearest = np.hypot(*target.offset(table["x_start"].to_numpy(), table["y_start"].to_numpy())).min()
    if nearest > table["length"].max():
        raise InputError(
            f"No step could cross {name!r}: it is {nearest / 1000:,.1f} km from the track at its nearest. If its file "
            "states no coordinate system, or a wrong one, mend that."
        )


def _zone(request: Specification, choices: Choices) -> str:
    return check_timezone(request.clock_zone or choices.steps.timezone, "`Model(timezone=)`")


def learn_structure(
    request: Specification, kind: type[Emission], choices: Choices, record: Record
) -> tuple[Structure, Emission]:
    """Also refuses whatever these data could not estimate."""
    zone = _zone(request, choices)
    typed, transitions = spelled_out(request, choices.steps)
    fitted, blocks = with_long_steps(typed, choices), request.blocks
    if request.by is not None:
        if not kind.takes_any_term:
            raise InputError("The exact walk has no groups. Fit with controls.")
        require_groups(choices.steps, request.by)
        fitted, transitions = with_groups(fitted, transitions, request.states, request.by)
        blocks = _blocks_for_groups(request, choices.steps)
    if not is_regular(choices.steps).all() and not kind.takes_any_term:
        raise InputError("The exact walk has no steps of several intervals. Fit with controls, or use `gaps='bridge'`.")
    encoder = _learn_formula(with_slopes(fitted), choices, zone, record)
    switching = learn_switching(transitions, choices, zone, record)
    switching = replace(switching, within_steps=switches_within_steps(choices.steps))
    added, names = learn_behaviour(choices.steps, request, record)
    layout = build_layout(encoder, switching, process_of(request, choices.steps.interval), None, added)
    _check_request(layout, switching, choices)

    check = ColumnCheck(encoder.names)
    emission = kind.build(encoder, choices, zone, record, check)
    require_steps(int(emission.evidence.sum()), layout)
    in_state = layout.present
    check.require_estimable(in_state & ~encoder.is_penalised)
    movement = find_movement(encoder, choices, zone)
    require_finite_integral(encoder, movement, in_state, choices, record)
    if movement.why_not:
        record.note(movement.why_not)
    _check_ready_controls(choices, request.states, record)

    is_class = np.array([all(isinstance(pick, str) for pick in column.picks) for column in encoder.columns])
    centring = centre_interactions(encoder.columns, check.covariance)
    scales = prior_scales(encoder.columns, centring, check.binary | is_class)
    scales = with_smooths_scaled(scales, encoder, check.covariance)
    structure = Structure(
        encoder=encoder,
        switching=switching,
        movement=movement,
        widths=(np.array([_WIDTH[each] for each in movement.kind]) / scales).tolist(),
        median_step=float(np.median(usable_lengths(choices.steps))) if movement.shape else 1.0,
        separated=[name for name in check.separated if not encoder.is_penalised[encoder.names.index(name)]],
        emission=kind.name,
        slopes=centring.slopes,
        specification=replace(
            request,
            clock_zone=zone,
            gaps=_choose_gaps(request.gaps, switching, choices, record),
            blocks=_check_blocks(blocks, encoder, choices.steps, emission.evidence, record),
            stream={part.column: part.family for part in added if isinstance(part, Stream)},
            state_names=tuple(names),
            prior={},
        ),
        parts=added,
        interval=choices.steps.interval,
    )
    if by_clock := sorted(structure.variables & set(names_where(choices, lambda each: each.by_zone))):
        record.note(f"The clock for {' and '.join(by_clock)} is that of {zone} (see `Model(timezone=)`).")
    if "hour" in by_clock:
        _check_clock(choices.steps, zone, record)
    return structure, emission


def _check_clock(steps: Steps, zone: str, record: Record) -> None:
    times = steps.table["start_time"].dropna()
    offsets = times.dt.tz_convert(zone).dt.tz_localize(None) - times.dt.tz_localize(None)
    if offsets.nunique() > 1:
        hours, minutes = divmod(abs(round(offsets.min().total_seconds() / 60)), 60)
        fixed = f"{'-' if offsets.min().total_seconds() < 0 else '+'}{hours:02}:{minutes:02}"
        record.warn(
            "clock_jumps",
            f"The clock of {zone} changes during the track, as for daylight saving, and hour jumps with it. That suits "
            f"an animal that responds to people. For one that follows the sun, pass `Model(timezone='{fixed}')`.",
        )


def _blocks_for_groups(request: Specification, steps: Steps) -> Any:
    if not is_trait(steps, str(request.by)):
        return request.blocks
    if request.blocks not in (None, "animal") or parse_formula(spelled_out(request, steps)[0]).cluster not in (
        None,
        "animal",
    ):
        raise InputError(
            f"{request.by} is a trait of each animal, so the animals are the replicates. Leave out `blocks=`."
        )
    return "animal"


def _learn_formula(text: str, choices: Choices, zone: str, record: Record) -> Encoder:
    formula = parse_formula(text)
    if not formula.terms:
        raise InputError(f"The formula has no terms. The usual start is {DEFAULT_FORMULA!r}.")
    require_variables(formula, names_where(choices))
    reference = _reference_values(choices, zone)
    return learn_encoder(
        text,
        reference,
        lookups_in_chunks(choices, zone),
        record,
        commonest_reference=not choices.is_ready_table,
        in_sets=True,
        known=profile_ranges(text, choices, zone, record),
    )


def _reference_values(choices: Choices, zone: str) -> Lookup:
    """What ``scale()`` and splines learn from: a ready table's rows, as in R, or else the observed steps."""
    lookup = choice_lookup(choices, zone, observed=not choices.is_ready_table)

    def find(name: str) -> Any:
        variable = lookup(name)
        values = array_of(variable)
        usable = np.isfinite(choices.offset[:, : values.shape[1]])
        return with_array(variable, np.where(usable.reshape(usable.shape + (1,) * (values.ndim - 2)), values, np.nan))

    return find


def _choose_gaps(gaps: str | None, switching: Switching, choices: Choices, record: Record) -> str:
    steps = choices.steps
    check_gaps(gaps)
    gaps = gaps or steps.gaps
    if (gaps == "use") != (steps.gaps == "use"):
        raise InputError("`gaps='use'` changes which steps there are, so it is given when the steps are made.")
    if gaps == "bridge" and not steps.interval:
        raise InputError(
            "`gaps='bridge'` needs to know how long each gap is. A ready table or irregular steps do not say."
        )
    n_gaps = steps.n_segments - len(steps.animals)
    # A restart is biased where the states lag behind a covariate, and wastes what short gaps tell of switching.
    is_rare = n_gaps <= min(_MOST_RESTARTS, _MOST_SHARE_RESTARTED * len(steps))
    gaps = gaps or ("bridge" if steps.interval and (switching.terms or not is_rare) else "restart")
    if gaps == "restart" and steps.interval and switching.terms and not is_rare:
        record.warn(
            "restart_biased",
            f"The chain of states restarts after each of {n_gaps:,} gaps, as if the states did not lag behind "
            f"{', '.join(switching.encoder.variables)}. That biases the switching and the time budget.",
            serious=True,
            retry={"gaps": "bridge"},
        )
    if gaps == "restart" and n_gaps and steps.interval:
        record.note(
            "The chain of states restarts after each gap (see `gaps=`). Set its AIC beside that of a fit that bridges "
            "gaps only through compare, which treats them alike."
        )
    elif gaps != "restart" and n_gaps:
        record.note("The chain of states runs on through the gaps (see `gaps=`).")
    return gaps


def _check_request(layout: Layout, switching: Switching, choices: Choices) -> None:
    require_steps(int(np.isfinite(choices.offset[:, 0]).sum()), layout)
    if layout.n_states == 1 and (switching.terms or switching.encoder.formula.random):
        raise InputError("With one state there is no switching for `transition_formula=` to explain.")
    if isinstance(layout, HerdLayout) and layout.smooths:
        raise InputError(
            "s() cannot be fitted beside effects that vary by animal. Pool the animals, whose differences the robust "
            "intervals allow for, or write ns(x, df=3) in place of s(x)."
        )
    if isinstance(layout, HerdLayout) and len(choices.steps.animals) < 2:
        raise InputError("Effects can vary by animal only if there are several; name their column with `animal=`.")


def require_steps(n_steps: int, layout: Layout) -> None:
    if n_steps < 2 * layout.size:
        raise InputError(
            f"Too few steps: {n_steps} give evidence, and {layout.size} parameters need at least "
            f"{2 * layout.size}. Use more of the track, a wider `tolerance=`, or fewer states or terms."
        )


def _check_blocks(setting: Any, encoder: Encoder, steps: Steps, evidence: np.ndarray, record: Record) -> str | None:
    """The setting, as it is saved."""
    cluster = encoder.formula.cluster
    if setting is not None and cluster not in (None, setting):
        raise InputError(f"cluster({cluster}) and `blocks=` both set the blocks. Keep one.")
    if setting is None and cluster is None:
        return None
    setting = cluster or str(setting)
    blocks = choose_blocks(steps, evidence, setting)
    if len(blocks) < 2:
        raise InputError(f"{setting!r} puts every step in one block. Robust intervals need several.")
    if blocks.effective_number < 4:
        record.warn(
            "few_blocks", f"The robust intervals rest on only {blocks.description}, so they are wide and unsteady."
        )
    return str(setting)


def _check_ready_controls(choices: Choices, n_states: int, record: Record) -> None:
    """A ready table cannot be tried with more controls, so its number of them is all there is to go on."""
    if choices.is_ready_table and n_states > 1:
        n_controls = np.median(np.isfinite(choices.offset[:, 1:]).sum(axis=1))
        if n_controls < _ENOUGH_RANDOM_CONTROLS:
            record.warn(
                "few_controls",
                f"This table has about {n_controls:.0f} controls a step. That can do for one state, but so few random "
                "controls can bias a fit with several, by standard errors. Fit the track itself, or draw 500.",
                serious=True,
            )


def resolve_priors(structure: Structure, settings: PriorSettings) -> Priors:
    """A prior on ``log(step)`` or ``I(-step)`` itself puts both on the plain scale."""
    encoder, movement = structure.encoder, structure.movement
    pair = [encoder.names[p] for p in movement.pair or []]
    plain = [name for name in settings if any(matches(name, key, encoder) for key in pair)]
    if plain and {SHAPE, MEAN} & set(settings):
        raise InputError(f"Set priors on {SHAPE} and {MEAN}, or on {' and '.join(pair)}, not on both.")
    process = process_of(structure.specification, structure.interval)
    layout = build_layout(encoder, structure.switching, process, None if plain else movement, structure.parts)
    defaults = default_priors(layout, structure.widths, structure.switching.scales, structure.median_step)
    priors = override(defaults, settings, encoder)
    # A prior that the user sets is on the coefficient as it was typed.
    return replace(priors, layout=layout.centred(structure.slopes, structure.switching.slopes, priors.chosen))
