"""From the command's options to a ready choice table."""

from typing import Any

from bayes_ssf.cli.options import numbers, refuse
from bayes_ssf.cli.settings.reading import Reading
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.ready_tables import read_choices
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.sheets import Sheet


def read_ready_table(sheets: list[Sheet], reading: Reading, step_unit: float | None) -> Choices:
    if len(sheets) > 1:
        raise InputError("A ready choice table is fitted alone. Join the tables, with a column for the animal.")
    refuse("with a ready choice table", reading.fixes, heading=reading.lengths.heading)
    when, table = reading.place_and_time, reading.table
    gamma: Any = None if table.tentative_gamma is None else numbers(table.tentative_gamma) or ()
    return read_choices(
        sheets[0],
        stratum=table.stratum,
        case=table.case,
        animal=reading.source.animal,
        time=when.time,
        length=reading.lengths.length,
        turn=table.turn,
        offset=table.offset,
        length_unit=reading.lengths.length_unit,
        step_unit=step_unit,
        tentative_gamma=gamma,
        tentative_kappa=table.tentative_kappa,
        switch_lag=table.switch_lag,
        crs=when.crs,
        timezone=when.timezone,
        date_order=when.date_order,
        repeated_hour=when.repeated_hour,
        decimal=reading.source.decimal,
    )
