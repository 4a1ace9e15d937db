"""Reading choice sets that were prepared elsewhere: amt's, hmmSSF's, or any long table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Baseline, Choices
from bayes_ssf.data.choices.strata import Strata, find_strata
from bayes_ssf.data.choices.table_units import metres_per_unit, share_a_unit
from bayes_ssf.data.projection import parse_crs
from bayes_ssf.data.tracks.intervals import check_timezone
from bayes_ssf.data.tracks.steps import Steps, check_unit, step_table, wrap
from bayes_ssf.data.variables import Variable, array_of, from_column, with_array
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, numbers, other_columns
from bayes_ssf.files.tables.sheets import Sheet, read_sheet
from bayes_ssf.files.tables.times import TimeOptions
from bayes_ssf.record import Record
from bayes_ssf.settings.recording import recorded

_LENGTH, _MAY_BE_LENGTH = ("sl", "step", "steplength"), ("length", "dist", "distance")
_MOST_ZEROS, _MOST_BETWEEN_SETS = 0.01, 0.35
_TURN = ("ta", "angle", "turn", "turnangle", "turningangle", "relangle")
_POSITIONS = {"x_start": ["x1"], "y_start": ["y1"], "x_end": ["x2", "x"], "y_end": ["y2", "y"]}


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    strata: Strata
    decimal: str | None

    @property
    def is_hmmssf(self) -> bool:
        return all(find(self.sheet, [name]) for name in ("obs", "step", "angle"))

    def spread(self, name: str) -> np.ndarray:
        return self.strata.spread(numbers(self.sheet, name, self.decimal).to_numpy())

    def varying(self, usual: tuple[str, ...], requested: str | None, setting: str) -> str | None:
        """A column that differs within sets: one called ``step`` may just number them."""
        if requested is not None:
            return None if requested.lower() == "none" else find(self.sheet, (), requested, setting)
        names = (find(self.sheet, [name], setting=setting) for name in usual)
        return next((name for name in names if name and self.strata.varies(self.spread(name))), None)

    def lengths(self, requested: str | None, record: Record) -> str | None:
        """A distance may be to a road. Controls' lengths are positive, and are drawn alike in every set."""
        if (name := self.varying(_LENGTH, requested, "`length=`")) or requested is not None:
            return name
        if (name := self.varying(_MAY_BE_LENGTH, None, "`length=`")) is None:
            return None
        controls = pd.DataFrame(self.spread(name)[:, 1:])
        ranks = controls.stack().rank().unstack()
        between = 1 - ranks.var(axis=1).mean() / ranks.stack().var()
        has_turns = self.varying(_TURN, None, "`turn=`") is not None
        is_positive = (controls <= 0).sum().sum() <= _MOST_ZEROS * controls.count().sum()
        if is_positive and (between < _MOST_BETWEEN_SETS or (np.isnan(between) and has_turns)):
            return name
        record.note(f"{name!r} does not vary as steps' lengths do, so it is a covariate (see `length=`).")
        return None


@recorded
def read_choices(
    source: Any,
    *,
    stratum: str | None = None,
    case: str | None = None,
    animal: str | None = None,
    time: str | None = None,
    length: str | None = None,
    turn: str | None = None,
    offset: str | None = None,
    length_unit: float | None = None,
    step_unit: float | None = None,
    tentative_gamma: tuple[float, float] | None = None,
    tentative_kappa: float | None = None,
    crs: Any = None,
    timezone: str | None = None,
    date_order: str | None = None,
    repeated_hour: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    switch_lag: int | None = None,
) -> Choices:
    """Read a ready choice table: a row for each observed step and each control.

    Sets may differ in size, the observed row need not come first, and strata may repeat across animals. Formulas
    see every column under its own name, and the lengths and turns also as ``step`` and ``turn``. Coefficients
    come out as the tool that made the table gives them.

    Parameters
    ----------
    source : path or DataFrame
    stratum, case, animal, time, length, turn : str, optional
        Column names, where they are not the usual ones. ``time`` is the end of each step.
    offset : str, optional
        A column that holds minus the log density, over length and angle, from which the controls were drawn.
        hmmSSF's ``w`` is recognised without it.
    length_unit : float, optional
        Metres per unit of the length column. By default it is found from the positions, or else is 1. An hmmSSF
        table whose lengths and positions are small numbers is taken to be in kilometres, with a warning.
    step_unit : float, optional
        Metres per unit of ``step`` in formulas. By default the length column's own.
    tentative_gamma : (shape, scale), optional
    tentative_kappa : float, optional
        amt's tentative distributions, the scale in the length column's unit. The movement summary needs them.
    switch_lag : {0, 1}, optional
        Whether a value that a set shares drives the switch into its own step (0) or into the next (1). By default
        1 for an hmmSSF table, as in hmmSSF, and 0 for any other.

    The other parameters are those of ``read_track``.

    Examples
    --------
    >>> choices = read_choices("random_steps.csv", tentative_gamma=(0.75, 480), tentative_kappa=0.2)
    """
    record = Record()
    options = TimeOptions(timezone and check_timezone(timezone, "`timezone=`"), date_order, repeated_hour)
    rows = read_sheet(source, record, encoding, sheet)
    strata = find_strata(rows, stratum, case, animal, time, options, record)
    table = _Table(rows, strata, decimal)
    aliases = {"step": table.lengths(length, record), "turn": table.varying(_TURN, turn, "`turn=`")}
    lengths, turns = (None if name is None else table.spread(name) for name in aliases.values())
    if turns is not None and (np.abs(turns) > 2 * np.pi + 1e-3).any():
        raise InputError(f"{rows.name}: {aliases['turn']!r} is not in radians. Convert it, or pass `turn='none'`.")
    if lengths is not None and (lengths < 0).any():
        raise InputError(
            f"{rows.name}: {aliases['step']!r} has negative lengths. Name the right column with `length=`."
        )
    places = {role: table.spread(name) for role, usual in _POSITIONS.items() if (name := find(rows, usual))}
    observed = {role: values[:, 0] for role, values in places.items()}
    for axis in "xy":
        if f"{axis}_end" in observed:
            observed.setdefault(f"{axis}_start", strata.previous(observed[f"{axis}_end"]))
    plane = None if crs is None else parse_crs(crs)
    unit = 1.0 if length_unit is None else check_unit(length_unit, "`length_unit=`")
    if lengths is not None:
        if length_unit is None:
            unit = metres_per_unit(lengths[:, 0], observed, plane, table.is_hmmssf, record)
        if plane is None and share_a_unit(lengths[:, 0], observed):
            observed = {role: values * unit for role, values in observed.items()}
    record.note(
        (
            f"Lengths from {aliases['step']!r}, in units of {unit:g} m (see `length_unit=`); "
            if aliases["step"]
            else "No lengths; "
        )
        + (f"turns from {aliases['turn']!r}." if aliases["turn"] else "no turns.")
    )
    offsets, baseline = _correction(table, offset, tentative_gamma, tentative_kappa, unit, record)
    if lengths is not None:
        lengths, still = lengths * unit, lengths == 0
        record.drop("controls_zero_length", still[:, 1:].sum(), "Masked # [control|controls] of zero length.")
        record.drop(
            "steps_zero_length", still[:, 0].sum(), "Steps of zero length, which give no evidence: #.", warn=True
        )
        lengths[still], offsets[still] = np.nan, -np.inf
        if tentative_gamma is not None:
            _check_tentative(lengths[:, 1:] / unit, tentative_gamma, record)

    turns = None if turns is None else wrap(turns)
    observed |= {role: values[:, 0] for role, values in (("length", lengths), ("turn", turns)) if values is not None}
    values, extras = _variables(table, [name for role, name in aliases.items() if name == role], record)
    for role, name in aliases.items():
        if name and name != role and (role in values or role in extras):
            record.note(f"In formulas, {role} is {name!r}, not the table's own column {role!r}.")
            values.pop(role, None)
    lag = _switch_lag(switch_lag, table, record)
    steps = Steps(
        step_table(dict(strata.steps.items()) | observed),
        extras,
        unit if step_unit is None else check_unit(step_unit),
        record.copy(),
        crs=plane,
        source_crs=plane,
        timezone=timezone or "UTC",
    )
    named = {role: name for role, name in aliases.items() if name}
    return Choices(steps, lengths, turns, offsets, values, record, baseline=baseline, aliases=named, switch_lag=lag)


def _switch_lag(requested: int | None, table: _Table, record: Record) -> int:
    if requested not in (None, 0, 1):
        raise InputError(f"`switch_lag=` is 0 or 1, not {requested!r}.")
    lag = int(table.is_hmmssf if requested is None else requested)
    if lag:
        record.note(
            "As in hmmSSF, a row describes the end of its step, and drives the switch into the next one. If the "
            "columns describe each step's start, pass `switch_lag=0`."
        )
    return lag


def _correction(
    table: _Table, offset: str | None, gamma: Any, kappa: float | None, unit: float, record: Record
) -> tuple[np.ndarray, Baseline]:
    """The offsets, and the movement that zero coefficients stand for with them."""
    sheet, present = table.sheet, table.strata.rows >= 0
    weight = find(sheet, ["w"]) if table.is_hmmssf and not offset else None
    name = find(sheet, (), offset, "`offset=`") if offset else weight
    if name is None:
        if unused := find(sheet, ["offset", "w"]):
            record.warn(
                "offset_unused",
                f"The column {unused!r} is not used as an offset. If it is one, name it with `offset=`.",
            )
        if gamma is not None and not (len(gamma) == 2 and all(0 < value < np.inf for value in gamma)):
            raise InputError("`tentative_gamma=` is two positive numbers: SHAPE,SCALE.")
        if kappa is not None and not np.isfinite(kappa):
            raise InputError("`tentative_kappa=` must be a number.")
        shape, rate = (None, None) if gamma is None else (float(gamma[0]), 1 / (gamma[1] * unit))
        return np.where(present, 0.0, -np.inf), Baseline(shape, rate, kappa)
    if gamma is not None or kappa is not None:
        raise InputError(f"The column {name!r} already corrects for the controls, so give no tentative distribution.")
    with np.errstate(all="ignore"):
        offsets = -np.log(table.spread(name)) if weight else table.spread(name)
    lacking = present & ~np.isfinite(offsets)
    record.drop("rows_without_offset", lacking.sum(), f"Masked # [row|rows] with no usable {name!r}.", warn=True)
    if weight:
        record.note(
            f"{name!r} is hmmSSF's density per unit area: the offset is -log({name}), and log(step) is shape - 2."
        )
    return np.where(present & ~lacking, offsets, -np.inf), Baseline(2.0 if weight else 1.0)


def _check_tentative(controls: np.ndarray, gamma: tuple[float, float], record: Record) -> None:
    controls = controls[np.isfinite(controls)]
    if controls.size > 100 and controls.var() and not 2 / 3 < (mean := controls.mean()) / (gamma[0] * gamma[1]) < 1.5:
        record.warn(
            "tentative_gamma",
            f"`tentative_gamma=` has a mean of {gamma[0] * gamma[1]:.3g}, but the table's controls average {mean:.3g}, "
            f"so the mean steps will be wrong. They suggest shape {mean**2 / controls.var():.3g} and scale "
            f"{controls.var() / mean:.3g}; the scale is 1 / rate.",
            serious=True,
            retry={"tentative_gamma": "SHAPE,SCALE"},
        )


def _is_logical(column: pd.Series) -> bool:
    """Of a column that was read as numbers."""
    first = column.first_valid_index()
    return first is not None and str(column[first]).lower() in ("true", "false")


def _variables(table: _Table, used: list[Any], record: Record) -> tuple[dict[str, Variable], pd.DataFrame]:
    """The columns that differ within sets, and those that a set shares."""
    strata, values = table.strata, {}
    columns = other_columns(table.sheet, [*strata.columns, *used], table.decimal, record)
    for name in columns:
        if columns[name].dtype.kind == "f" and _is_logical(table.sheet.frame[name]):
            columns[name] = columns[name].astype("boolean" if columns[name].hasnans else bool)
        variable = from_column(columns[name])
        array = array_of(variable)
        spread = strata.spread(array.reshape(-1))
        if strata.varies(spread):
            values[str(name)] = with_array(variable, spread.reshape(spread.shape + array.shape[2:]))
    return values, columns.drop(columns=list(values)).iloc[strata.rows[:, 0]].reset_index(drop=True)
