"""Which animal each row belongs to, by its table alone."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from bayes_ssf.files.tables.columns import collar_names, find, find_animal, labels
from bayes_ssf.files.tables.layouts import layout_of
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record


def file_names(tables: list[Sheet]) -> list[str]:
    """A name for each table's animal: the file's or, where files share a name, the folders that tell them apart."""
    names = [table.path.stem if table.path else str(number) for number, table in enumerate(tables, 1)]
    namesakes: dict[str, dict[int, Path]] = defaultdict(dict)
    for number, table in enumerate(tables):
        if table.path:
            namesakes[names[number]][number] = table.path.absolute()
    for paths in namesakes.values():
        shared = set.intersection(*(set(enumerate(path.parts)) for path in paths.values()))
        for number, path in paths.items():
            own = [part for place, part in enumerate(path.parts) if (place, part) not in shared]
            names[number] = "/".join(own) or names[number]
    if len(set(names)) < len(names):  # 2020/a.csv and 2020/b.csv, beside those of 2021
        return [
            f"{name}/{table.path.stem}" if table.path and name != table.path.stem else name
            for name, table in zip(names, tables, strict=True)
        ]
    return names


def animals_of(table: Sheet, requested: str | None, file_name: str, record: Record) -> tuple[pd.Series, str | None]:
    """Each row's animal, and the column that says so."""
    column = find_animal(table, requested)
    if column is None:
        return pd.Series(file_name, table.frame.index, str), None
    animals = labels(table.frame[column])
    if requested is None and animals.hasnans and not layout_of(table.frame).names_all_deployed:
        collar = find(table, collar_names(table), setting="`animal=`") or column
        collars = labels(table.frame[collar])
        nameless = collars.notna() & ~collars.isin(collars[animals.notna()])
        if nameless.any():
            record.note(f"{table.name}: where a collar has no {column!r}, its animal is named by {collar!r}.")
            animals = animals.mask(nameless, collars)
    return animals, column
