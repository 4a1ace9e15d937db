"""Placing controls round the steps, and measuring the covariates at them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data.choices.choices import MOST_WITHOUT_EVIDENCE, Choices, measurable, previous_heading, usable_lengths
from bayes_ssf.data.choices.controls import Scheme, fit_scheme, place
from bayes_ssf.data.covariates.memory.familiarity import NAME, Familiarity, why_no_memory
from bayes_ssf.data.covariates.memory.settings import Memory, seconds_in
from bayes_ssf.data.covariates.moves import Moves, moves_of
from bayes_ssf.data.covariates.own import Own
from bayes_ssf.data.covariates.protocol import Covariate, Kind
from bayes_ssf.data.landscape.adopted_crs import in_true_metres
from bayes_ssf.data.landscape.along import n_values_of
from bayes_ssf.data.landscape.checks import count_undated
from bayes_ssf.data.landscape.landscape import Landscape, build_landscape, require_names
from bayes_ssf.data.room import Empty, chunks, room_for
from bayes_ssf.data.tracks.steps import Steps, east_of
from bayes_ssf.data.variables import Variable, array_of, empty_like, missing, put
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, counted
from bayes_ssf.settings.recording import recorded
from bayes_ssf.threads import thread_map


@recorded
def make_choices(
    steps: Steps,
    rasters: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    controls: str = "lattice",
    n_controls: int | None = None,
    control_length: float | None = None,
    seed: int | None = 0,
    covariates: Mapping[str, Covariate] | None = None,
    memory: Memory | None = None,
) -> Choices:
    """Place control steps round each observed step, and read the habitat at all of them.

    Parameters
    ----------
    rasters : dict, optional
        A path or a ``Raster`` by name. Each gives the variables ``NAME`` and ``NAME_start``.
    targets : dict, optional
        By name: a point ``(x, y)`` in the coordinates the track came in, a vector file or GeoDataFrame, a
        ``NearestCell``, or the name of a column of directions. Each gives the angle ``to_NAME`` and, unless
        it is a column, ``dist_NAME``, metres from the step's end, and ``cross_NAME``, 1 if the step meets it.
    controls : {"lattice", "uniform", "exponential", "gamma"}
        The lattice involves no chance and is far more accurate. The others are the paper's.
    n_controls : int, optional
        By default 88 for the lattice, 232 with rasters, and 500 for random controls.
    control_length : float, optional
        Metres: the longest uniform control, or the mean of exponential or gamma ones. By default it is
        taken from the observed steps.
    seed : int, optional
        For random controls.
    covariates : dict, optional
        A ``Covariate`` of your own by name.
    memory : Memory, optional
        Fixes how ``familiarity`` is measured. A formula can use that without this.

    Examples
    --------
    >>> choices = make_choices(steps, rasters={"forest": "forest.tif"}, targets={"den": (4314000, 3445800)})
    """
    if not isinstance(steps, Steps):
        raise InputError(f"make_choices needs Steps, not a {type(steps).__name__}: see make_steps.")
    for role, layers in (("rasters", rasters), ("targets", targets), ("covariates", covariates)):
        if not (layers is None or isinstance(layers, Mapping)):
            raise InputError(f"Each of the {role} needs a name for formulas: pass {role}={{'name': ...}}.")
    if n_controls is None:
        n_controls = 500 if controls != "lattice" else 232 if rasters else 88
    steps = in_true_metres(steps, rasters or {})
    lengths = usable_lengths(steps)
    record = steps.record.copy()
    scheme = fit_scheme(controls, n_controls, lengths, control_length)
    room_for(len(steps), n_controls, 3, Record(silent=True))  # to refuse before any raster is opened
    landscape = build_landscape(steps, rasters or {}, targets or {}, record)
    require_names(covariates or {})
    added: dict[str, Kind] = {name: Own.of(name, each, steps) for name, each in (covariates or {}).items()}
    if memory is not None:
        added = {NAME: _familiarity(memory, steps)} | added
    names = [name for name, kind in measurable(landscape, added).items() if kind.is_eager]
    for name in sorted(set(names) & set(steps.extras)):
        record.note(f"In formulas, {name!r} is read from the map, not from the track's column of that name.")
    n_values = sum(map(n_values_of, landscape.rasters.values())) + 2 * len(added)
    # Choices, and beside them the smallest design that would use each variable.
    empty = room_for(len(steps), n_controls, 7 + 2 * n_values + 3 * len(landscape.targets), record)
    record.note(f"Placed {counted(n_controls, f'{controls} control')} round each step.", "controls")
    if controls == "uniform" and lengths.max() > scheme.parameters[0]:
        record.warn(
            "controls_too_short",
            f"Some steps are longer than `control_length=`, up to {lengths.max():,.0f} m: that biases the fit.",
            serious=True,
            retry={"control_length": int(lengths.max()) + 1},
        )
    return _fill_sets(steps, scheme, landscape, added, names, record, np.random.default_rng(seed), empty)


def _familiarity(memory: Memory, steps: Steps) -> Familiarity:
    if not isinstance(memory, Memory):
        raise InputError(f"memory must be a Memory, not {type(memory).__name__}.")
    kind = Familiarity(None if memory.scale is None else float(memory.scale), *seconds_in(memory))
    if why := why_no_memory(steps, kind.lag):
        raise InputError(f"There can be no memory here: {why}.")
    return kind


def placed_like(
    old: Choices, steps: Steps, scheme: Scheme, record: Record, rng: np.random.Generator | None = None
) -> Choices:
    """Choice sets for other steps, or by another scheme, with the same covariates."""
    rng = rng or np.random.default_rng(0)
    return _fill_sets(steps, scheme, old.landscape, old.added, list(old.values), record, rng, np.empty)


def _moves(steps: Steps, rows: slice, lengths: np.ndarray, turns: np.ndarray) -> Moves:
    heading = previous_heading(steps, rows) + east_of(steps)[rows, None] + turns
    return replace(moves_of(steps, rows), length=lengths, heading=heading, turn=turns)


def moves_among(choices: Choices, rows: slice = slice(None)) -> Moves:
    assert choices.length is not None and choices.turn is not None
    return _moves(choices.steps, rows, choices.length[rows].astype(float), choices.turn[rows].astype(float))


def _keep(
    values: dict[str, Variable], name: str, kind: Kind, variable: Variable, rows: slice, n_steps: int, empty: Empty
) -> None:
    if name not in values:
        values[name] = empty_like(variable, n_steps, np.float32 if kind.is_rounded else array_of(variable).dtype, empty)
    put(values[name], rows, variable)


def with_measured(choices: Choices, names: Iterable[str], record: Record) -> Choices:
    """With the values of those covariates that are measured only when a formula asks."""
    kinds = {name: choices.measurable[name] for name in sorted(({*names} - {*choices.names}) & {*choices.measurable})}
    if not kinds:
        return choices
    empty = room_for(len(choices), choices.n_controls, 2 * len(kinds), record)
    values = dict(choices.values)

    def measure(rows: slice) -> None:
        moves = moves_among(choices, rows)
        for name, kind in kinds.items():
            _keep(values, name, kind, kind.along(choices.steps, rows, moves), rows, len(choices), empty)

    first, *rest = chunks(*choices.offset.shape)
    measure(first)  # which makes the arrays
    thread_map(measure, rest)
    return replace(choices, values=values)


def _fill_sets(
    steps: Steps,
    scheme: Scheme,
    landscape: Landscape,
    added: dict[str, Kind],
    names: list[str],
    record: Record,
    rng: np.random.Generator,
    empty: Empty,
) -> Choices:
    """Place the controls and measure the covariates that are named, a chunk at a time. Mask those off the map."""
    shape = (len(steps), scheme.n_controls + 1)
    length, turn, offset = (empty(shape, np.float32) for _ in range(3))
    kinds = measurable(landscape, added)
    values: dict[str, Variable] = {}
    n_steps_off = n_controls_off = 0
    undated = count_undated(landscape.rasters, steps, record)
    for rows in chunks(*shape):
        table = steps.table.iloc[rows]
        lengths, turns, offsets = place(scheme, table["length"].to_numpy(), table["turn"].to_numpy(), rng)
        moves = _moves(steps, rows, lengths, turns)
        off_map = np.zeros(lengths.shape, bool)
        for name in names:
            variable = kinds[name].along(steps, rows, moves)
            if kinds[name].masks:
                off_map |= missing(variable) & np.isfinite(offsets)
            _keep(values, name, kinds[name], variable, rows, len(steps), empty)
        n_steps_off += (off_map[:, 0] & ~undated[rows]).sum()
        n_controls_off += off_map[~off_map[:, 0]].sum()
        length[rows] = lengths
        turn[rows] = turns
        offset[rows] = np.where(off_map, -np.inf, offsets)
    record.drop(
        "controls_off_raster",
        n_controls_off,
        f"Masked # of {shape[0] * scheme.n_controls:,} controls, off a raster or on no-data.",
    )
    record.drop(
        "steps_off_raster",
        n_steps_off,
        "Steps that end off a raster or on no-data, which keep their place in the chain but give no evidence: #.",
        warn=True,
        serious=bool(n_steps_off > MOST_WITHOUT_EVIDENCE * len(steps)),
    )
    return Choices(steps, length, turn, offset, values, record, scheme, landscape, added=added)
