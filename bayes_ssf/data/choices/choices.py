"""Choice sets: each observed step beside the controls that the animal could have taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ssf.data import on_disk
from bayes_ssf.data.choices.controls import Scheme, fit_scheme, place
from bayes_ssf.data.landscape.adopted_crs import in_true_metres
from bayes_ssf.data.landscape.along import n_values_of
from bayes_ssf.data.landscape.checks import count_undated
from bayes_ssf.data.landscape.landscape import Landscape, Moves, build_landscape, measure
from bayes_ssf.data.memory import Empty, chunks, room_for
from bayes_ssf.data.tracks.steps import Steps, east_of, n_intervals, wrap
from bayes_ssf.data.tracks.track import seconds_of
from bayes_ssf.data.variables import Lookup, Variable, array_of, empty_like, from_column, missing, put, take
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, as_html, counted

STRETCH = 0.75  # see Choices.stretch
MOST_WITHOUT_EVIDENCE = 0.2  # of the steps; with more, the rest may not speak for the track


@dataclass(frozen=True)
class Baseline:
    """The movement that zero coefficients stand for: gamma ``shape``, ``rate`` per metre, von Mises ``kappa``.

    None marks what the source does not tell.
    """

    shape: float | None = 1.0
    rate: float | None = 0.0
    kappa: float | None = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Choices:
    """Choice sets, made by ``make_choices`` or ``read_choices``. Choice 0 is the observed step.

    Attributes
    ----------
    steps : Steps
    length, turn : array [step, choice] or None
        Metres and radians. None where an imported table does not give them.
    offset : array [step, choice]
        Minus the log density of the scheme that placed the controls. ``-inf`` masks a control, or the whole
        set where it is the observed step's.
    record : Record
        What was decided and dropped, from the file onwards.
    """

    steps: Steps
    length: np.ndarray | None
    turn: np.ndarray | None
    offset: np.ndarray
    values: dict[str, Variable]
    record: Record
    scheme: Scheme | None = None
    landscape: Landscape = field(default_factory=Landscape)
    baseline: Baseline = field(default_factory=Baseline)
    aliases: dict[str, str] = field(default_factory=dict)  # a ready table's own names for step and turn
    switch_lag: int = 0  # 1 where a row's values describe the end of its step, and so drive the next step's switch

    def __len__(self) -> int:
        return len(self.offset)

    def _repr_html_(self) -> str:
        return as_html("Choices", self.record.notes, self.record.warnings)

    def __repr__(self) -> str:
        lines = [*self.record.notes, *self.record.warnings, f"Formulas can use: {', '.join(self.names)}."]
        return "\n  ".join(["Choices", *lines])

    @property
    def n_controls(self) -> int:
        return int(self.offset.shape[1] - 1)

    @property
    def is_ready_table(self) -> bool:
        """Whether the controls were placed elsewhere, so that there is no landscape and no placing them again."""
        return self.scheme is None

    @property
    def names(self) -> list[str]:
        """The variables that a formula can use."""
        known = {"step": self.length is not None, "turn": self.turn is not None, "heading": not self.is_ready_table}
        movement = [name for name, has in known.items() if has]
        return list(dict.fromkeys([*movement, *self.values, *self.steps.extras.columns]))

    @cached_property
    def stretch(self) -> np.ndarray:
        """``[step]``: what ``step`` is divided by, to put a step of several intervals on the scale of one.

        Distance grows with the root of time in a random walk, and with time in a straight line. The fit corrects this
        guess between the two: see ``model.long_steps``.
        """
        return np.asarray(n_intervals(self.steps) ** STRETCH)

    @cached_property
    def _columns(self) -> dict[str, Variable]:
        return {}

    def lookup(self, rows: Any = slice(None), *, observed: bool = False) -> Lookup:
        """A function from a variable's name to its values for the given steps, or their observed choice."""
        index = (rows, slice(1 if observed else None))

        def find(name: str) -> Variable:
            if name in self.values:
                return take(self.values[name], index)
            if name == "step" and self.length is not None:
                return self.length[index].astype(float) / self.steps.step_unit / self.stretch[rows, None]
            if name == "turn" and self.turn is not None:
                return self.turn[index]
            if name == "heading" and not self.is_ready_table and self.turn is not None:
                return wrap(_previous_heading(self.steps, rows) + self.turn[index])
            if name not in self._columns:
                self._columns[name] = from_column(self.steps.extras[name])
            return take(self._columns[name], rows)

        return find


def _previous_heading(steps: Steps, rows: Any) -> np.ndarray:
    table = steps.table
    return np.nan_to_num(table["heading"].to_numpy()[rows] - table["turn"].to_numpy()[rows])[:, None]


def usable_lengths(steps: Steps) -> np.ndarray:
    table = steps.table
    turned = table["turn"].notna()
    return np.asarray(table["length"][(table["length"] > 0) & (turned if turned.any() else True)])


def subset(steps: Steps, rows: Any) -> Steps:
    table, extras = (frame.iloc[rows].reset_index(drop=True) for frame in (steps.table, steps.extras))
    return replace(steps, table=table, extras=extras)


def select(choices: Choices, rows: Any) -> Choices:
    """The choice sets of some steps. Those that are on disk stay there."""

    def picked(variable: Any) -> Any:
        if variable is None:
            return None
        if isinstance(rows, slice) or not on_disk.is_on_disk(choices.offset):
            return take(variable, rows)
        part = empty_like(variable, len(rows), array_of(variable).dtype, on_disk.empty)
        for run in chunks(len(rows), choices.n_controls + 1):
            put(part, run, take(variable, rows[run]))
        return part

    arrays = {name: picked(getattr(choices, name)) for name in ("length", "turn", "offset")}
    values = {name: picked(variable) for name, variable in choices.values.items()}
    return replace(choices, steps=subset(choices.steps, rows), values=values, **arrays)


def without_evidence(choices: Choices, is_left_out: np.ndarray) -> Choices:
    """Those steps keep their place in the chain, but are masked."""
    empty = on_disk.empty if on_disk.is_on_disk(choices.offset) else np.empty
    offset = empty(choices.offset.shape, choices.offset.dtype)
    for rows in chunks(*offset.shape):
        offset[rows] = np.where(is_left_out[rows, None], -np.inf, choices.offset[rows])
    return replace(choices, offset=offset)


def select_runs(choices: Choices, rows: np.ndarray) -> Choices:
    """``select``, with a new segment wherever steps are left out. One run of steps shares the arrays of the whole."""
    choices = select(choices, slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows)
    table = choices.steps.table
    is_new = (table["segment"].diff() != 0).to_numpy() | (np.diff(rows, prepend=-1) != 1)
    return replace(choices, steps=replace(choices.steps, table=table.assign(segment=is_new.cumsum() - 1)))


def make_choices(
    steps: Steps,
    rasters: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    controls: str = "lattice",
    n_controls: int | None = None,
    control_length: float | None = None,
    seed: int | None = 0,
) -> Choices:
    """Place control steps round each observed step, and read the habitat at all of them.

    Parameters
    ----------
    rasters : dict, optional
        A path or a ``Raster`` by name. Each gives the variables ``NAME`` and ``NAME_start``.
    targets : dict, optional
        By name: a point ``(x, y)`` in the coordinates the track came in, a vector file or GeoDataFrame, a
        ``NearestCell``, or the name of a column of directions. Each gives the angle ``to_NAME`` and, unless
        it is a column, ``dist_NAME``: metres from the step's end.
    controls : {"lattice", "uniform", "exponential", "gamma"}
        The lattice involves no chance and is far more accurate. The others are the paper's.
    n_controls : int, optional
        By default 88 for the lattice, 232 with rasters, and 500 for random controls.
    control_length : float, optional
        Metres: the longest uniform control, or the mean of exponential or gamma ones. By default it is
        taken from the observed steps.
    seed : int, optional
        For random controls.

    Examples
    --------
    >>> choices = make_choices(steps, rasters={"forest": "forest.tif"}, targets={"den": (4314000, 3445800)})
    """
    if not isinstance(steps, Steps):
        raise InputError(f"make_choices needs Steps, not a {type(steps).__name__}: see make_steps.")
    for role, layers in (("rasters", rasters), ("targets", targets)):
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
    n_values = sum(map(n_values_of, landscape.rasters.values()))
    # Choices, and beside them the smallest design that would use each variable.
    empty = room_for(len(steps), n_controls, 7 + 2 * n_values + 3 * len(landscape.targets), record)
    record.note(f"Placed {counted(n_controls, f'{controls} control')} round each step.")
    if controls == "uniform" and lengths.max() > scheme.parameters[0]:
        record.warn(
            "controls_too_short",
            f"Some steps are longer than `control_length=`, up to {lengths.max():,.0f} m: that biases the fit.",
            serious=True,
            retry={"control_length": int(lengths.max()) + 1},
        )
    return fill_sets(steps, scheme, landscape, record, np.random.default_rng(seed), empty)


def fill_sets(
    steps: Steps,
    scheme: Scheme,
    landscape: Landscape,
    record: Record,
    rng: np.random.Generator,
    empty: Empty = np.empty,
) -> Choices:
    """Place and measure the controls, a chunk at a time, and mask those that leave the map."""
    shape = (len(steps), scheme.n_controls + 1)
    length, turn, offset = (empty(shape, np.float32) for _ in range(3))
    values: dict[str, Variable] = {}
    n_steps_off = n_controls_off = 0
    east = east_of(steps)
    undated = count_undated(landscape.rasters, steps, record)
    for rows in chunks(*shape):
        table = steps.table.iloc[rows]
        lengths, turns, offsets = place(scheme, table["length"].to_numpy(), table["turn"].to_numpy(), rng)
        x = table[["x_start"]].to_numpy()
        y = table[["y_start"]].to_numpy()
        moves = Moves(
            x,
            y,
            lengths,
            _previous_heading(steps, rows) + east[rows, None] + turns,
            steps.extras.iloc[rows],
            seconds_of(table["start_time"]),
        )
        off_map = np.zeros(lengths.shape, bool)
        for name in landscape.names:
            variable = measure(landscape, name, moves)
            if name not in values:
                # A raster's codes may be too large for float32.
                kind = array_of(variable).dtype if name.removesuffix("_start") in landscape.rasters else np.float32
                values[name] = empty_like(variable, len(steps), kind, empty)
            put(values[name], rows, variable)
            if name in landscape.rasters:
                off_map |= missing(variable) & np.isfinite(offsets)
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
    return Choices(steps, length, turn, offset, values, record, scheme, landscape)


def require_scheme(choices: Choices, purpose: str) -> Scheme:
    """The scheme of choice sets that were placed here, and so can be placed again."""
    if choices.scheme is None:
        raise InputError(f"{purpose} needs a fit made from a track; this one came from a ready choice table.")
    return choices.scheme
