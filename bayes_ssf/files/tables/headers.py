"""Cutting text into cells, and finding the names and the rows of data among them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.layouts import count_known
from bayes_ssf.record import Record

# "None" is not among them: it can be a class. Nor are Nan and Nat, which can be animals.
_MISSING = [
    *(spelling for word in ("na", "n/a", "nan", "null", "#n/a", "<na>", "nat") for spelling in (word, word.upper())),
    *("", "NaN", "NaT", "Null", "N/a", "-", ".", "\\N"),
]
_HEAD_LINES = 500
_MOST_COLUMNS = 5000
_DBASE_TYPE = r",[CDFLMN](,\d+){0,2}$"
_VALUE = r"(?i)[-+]?[\d.,]+(e[-+]?\d+)?|.*\d:\d\d.*|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|.*point.*\(.*\d.*|true|false"
_R_POINT = r'(?<!["\w])c\([-+\w.]+(?:, [-+\w.]+)+\)(?!")'  # write.csv leaves an sf geometry unquoted
_RULE = r"[-=_+| ]*"
_UNIT = r"(?i)\W*(°.*|deg.*|decimal deg.*|dd|k?m|met(er|re)s?|utc|gmt|.*yy.*|.*hh:mm.*|units?)\W*"


@dataclass(frozen=True)
class Body:
    """The rows under their names, with any row of units and the text above the header."""

    frame: pd.DataFrame
    units: dict[str, str]
    preamble: str


def split(name: str, text: str) -> tuple[pd.DataFrame, list[int]]:
    """Cut text at the separator that gives most lines the same number of cells.

    Returns the cells, numbered by line, and how many each of the first lines has.
    """
    text = re.sub(_R_POINT, r'"\g<0>"', text) if "c(" in text[:100_000] else text
    lines = text.split("\n")

    def cut(separator: str) -> list[list[str]]:
        head = (line[:50_000] + "\n" for line in lines[:_HEAD_LINES])
        try:
            return list(csv.reader(head, delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a quote left open
            return []

    def merit(separator: str) -> tuple[bool, float]:
        found = [row for row in cut(separator) if row]
        if not any(sum(map(_is_word, row)) > 1 for row in found):
            return False, 0
        [(width, count)] = Counter(len(row) for row in found if len(row) > 1).most_common(1)
        headed = any(abs(len(row) - width) <= 1 and count_known(row) >= 2 for row in found[:50])
        headed = headed and separator != " " and count > len(found) / 2
        # A space inside a time splits lines evenly too, even where rows are ragged.
        return headed, min(count / len(found), 0.3 if separator == " " else 0.7)

    if not any(line.strip() for line in lines[:_HEAD_LINES]):
        raise InputError(f"{name} is empty.")
    separator = max("\t;|, ", key=merit)  # in order of preference, because of decimal commas
    widths = [len(row) for row in cut(separator)]
    width = max([*widths, max(line.count(separator) for line in lines) + 1])
    if width > _MOST_COLUMNS:
        raise InputError(f"{name} is not a table: a line has over {_MOST_COLUMNS:,} cells.")
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{name}: cannot be split into columns; is a quote left open? ({error})") from None
    return cells.set_axis(range(1, len(cells) + 1)), widths


def find_body(name: str, unit: str, cells: pd.DataFrame, widths: list[int], record: Record) -> Body:
    """Find the header below any preamble, and drop what is not data. ``widths`` are as ``split`` gives them."""
    cells = cells.apply(lambda column: column.fillna("").str.strip().str.strip("\xa0\u200b"))
    cells = cells[(cells != "").any(axis=1)]
    rows = cells[cells.iloc[:, 0].str.fullmatch(_RULE)]
    ruled = [line for line, *row in rows.itertuples() if re.fullmatch(f"{_RULE}(--|==|__){_RULE}", "".join(row)[:2000])]
    record.drop("lines_not_data", len(ruled), f"{name}: skipped # [row|rows] of dashes.")
    cells = cells.drop(ruled)
    at = _header_row(name, cells.iloc[:_HEAD_LINES])
    header = cells.loc[at]
    above = cells.loc[: at - 1]
    record.drop("lines_above_header", len(above), f"{name}: skipped # [line|lines] above the header.")
    body = cells.loc[at + 1 :]
    units = body.iloc[:3][body.iloc[:3].apply(_is_units, axis=1, result_type="reduce").astype(bool).cummin()]
    record.drop("lines_of_units", len(units), f"{name}: skipped # [row|rows] of units.")
    body = _without_remarks(name, body.iloc[len(units) :], header, record)
    body = _under_header(f"{name}, {unit}", body, widths[at - 1] if at <= len(widths) else len(header))

    named = header != ""
    unnamed = (body.loc[:, ~named] != "").iloc[:, 1 - int(named.iloc[0]) :].any().sum()
    record.drop("columns_unnamed", unnamed, f"{name}: left out # [column|columns] with no name.")
    names = distinct(re.sub(_DBASE_TYPE, "", cell).lstrip("# ") or cell for cell in header[named])
    frame = body.loc[:, named].set_axis(names, axis=1)
    stated = [row[named] for _, row in pd.concat([above.tail(5), units]).iterrows() if _is_units(row)]
    return Body(
        frame.mask(frame.isin(_MISSING)),
        {column: " ".join(row.iloc[place] for row in stated) for place, column in enumerate(names)},
        "\n".join(" ".join(filter(None, row)) for row in above.to_numpy()),
    )


def distinct(names: Iterable[str]) -> list[str]:
    """A repeat is numbered in brackets, which matching ignores: if the column is needed, the user must choose."""
    found: dict[str, None] = {}
    for name in names:
        number, spelling = 1, name
        while spelling in found:
            number += 1
            spelling = f"{name} ({number})"
        found[spelling] = None
    return list(found)


def _is_word(cell: str) -> bool:
    return cell not in _MISSING and bool(re.search(r"[^\W\d_]", cell)) and not re.fullmatch(_VALUE, cell[:80])


def _is_units(row: pd.Series) -> bool:
    cells = [cell for cell in row if cell]
    has_value = any(re.fullmatch(_VALUE, cell[:80]) for cell in cells)
    return not has_value and any(re.fullmatch(_UNIT, cell[:80]) for cell in cells)


def _header_row(name: str, head: pd.DataFrame) -> int:
    """The row of words with usual names in it, and then with most names: a title or a row of units has fewer."""
    usual_width = (head != "").sum(axis=1).median()
    merits = {}
    n_data = 0
    for line, row in zip(head.index, head.to_numpy(), strict=True):
        cells = [re.sub(_DBASE_TYPE, "", cell) for cell in row if cell]
        words = list(filter(_is_word, cells))
        known = count_known(words) >= 2 and len(words) > len(cells) / 2
        wide = len(cells) >= max(2, 0.6 * usual_width)
        if known or (wide and len(words) >= 0.9 * len(cells) and n_data < 10):
            merits[line] = (known, len(set(words)))
        else:
            n_data += wide
        if n_data > 30 and any(known for known, _ in merits.values()):
            break
    if not merits:
        raise InputError(f"{name}: found no header. The table needs a row of column names.")
    return int(max(merits, key=merits.__getitem__))


def _without_remarks(name: str, body: pd.DataFrame, header: pd.Series, record: Record) -> pd.DataFrame:
    repeats = (body == header).all(axis=1)
    comments = body.iloc[:, 0].str.startswith("#") & (body.iloc[:, 1:] == "").all(axis=1)
    record.drop(
        "lines_not_data",
        (repeats | comments).sum(),
        f"{name}: skipped # [comment or repeated header|comments and repeated headers].",
    )
    if (repeats | comments).all():
        raise InputError(f"{name} has a header but no rows.")
    return body[~(repeats | comments)]


def _under_header(where: str, body: pd.DataFrame, width: int) -> pd.DataFrame:
    """Check that no row runs past the header's ``width`` cells, named or not."""
    beyond = (body.iloc[:, width:] != "").any(axis=1)
    if beyond.all() and body.iloc[:, 0].is_unique and body.iloc[:, 0].str.isdigit().all():
        body = body.shift(-1, axis=1, fill_value="")  # R's write.table leaves row names untitled
        beyond = (body.iloc[:, width:] != "").any(axis=1)
    if beyond.any():
        raise InputError(
            f"{where} {beyond.idxmax()}: more cells than the header has names. Is there an unquoted "
            "separator, or a decimal comma in a comma-separated file?"
        )
    return body
