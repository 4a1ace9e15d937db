"""Loggers' text that has no header: NMEA sentences, and PathTrack's positions."""

import re
from typing import Any

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.record import Record

_SENTENCE = r"\$[A-Z]{2}(?:RMC|GGA),[^\r\n\"]*"
# Invalid, estimated by dead reckoning, entered by hand, or simulated: in GGA, and in RMC.
_UNSOUND_QUALITY, _UNSOUND_MODE = ("0", "6", "7", "8"), ("N", "E", "M", "S")
_PATHTRACK = (
    "day",
    "month",
    "year",
    "hour",
    "minute",
    "second",
    "second_of_day",
    "satellites",
    "latitude",
    "longitude",
)
_PATHTRACK_ROW = r"\s*(?:\d\d?[,;\t] *){6}[\d.]+[,;\t] *\d+(?:[,;\t] *-?[\d.]+){2}"


def read_logger(name: str, text: str, record: Record) -> pd.DataFrame | None:
    """Cells of text under usual names, numbered by line. None if the text is of neither kind."""
    if re.search(r"(?m)^\W*" + _SENTENCE, text[:20_000]):
        return _nmea(name, text.split("\n"), record)
    if (first := re.search("(?m)^" + _PATHTRACK_ROW, text[:20_000])) and not re.search(
        r"(?i)[,;\t] *\"?lat", text[: first.start()]
    ):
        return _pathtrack(name, text.split("\n"), record)
    return None


def _nmea(name: str, lines: list[str], record: Record) -> pd.DataFrame:
    """RMC has the date and the position. The GGA of the same time adds the quality of the fix."""
    import pynmea2

    moments: list[dict[str, Any]] = []
    n_damaged = 0
    for number, line in enumerate(lines, 1):
        if not (found := re.search(_SENTENCE, line)):
            continue
        try:
            sentence = pynmea2.parse(found[0].rstrip(",; \t"), check="*" in lines[number - 2] + line)
            values = _nmea_values(sentence, number)
        except (ValueError, TypeError, AttributeError):
            n_damaged += 1
            continue
        if not moments or moments[-1]["clock"] != sentence.timestamp or set(values) & set(moments[-1]):
            moments.append({"clock": sentence.timestamp})
        moments[-1] |= values
    record.drop("lines_damaged", n_damaged, f"{name}: skipped # damaged NMEA [sentence|sentences].", warn=True)
    unsound = [moment for moment in moments if any([moment.pop("mode", None), moment.pop("quality", None)])]
    for moment in unsound:
        moment |= {"fix_status": "no fix", "longitude": "", "latitude": ""}
    if unsound:
        record.note(
            f"{name}: NMEA marks {len(unsound):,} positions as invalid, dead reckoning or simulated, so as no fix."
        )
    if not (dated := [moment for moment in moments if "line" in moment]):
        raise InputError(f"{name} has no sound RMC sentence, and NMEA's others give no date. Log RMC too.")
    said = f"{name}: skipped # GGA [sentence|sentences] with no RMC to give the date."
    record.drop("fixes_without_time", len(moments) - len(dated), said, warn=True)
    frame = pd.DataFrame(dated).drop(columns="clock").set_index("line").rename_axis(None)
    return frame.mask(frame == "").astype("str")


def _nmea_values(sentence: Any, line: int) -> dict[str, Any]:
    if sentence.sentence_type == "GGA":
        values = {"satellites": sentence.num_sats, "hdop": sentence.horizontal_dil, "altitude": sentence.altitude}
        return values | {"quality": sentence.data[5] in _UNSOUND_QUALITY}
    if sentence.status != "A":
        return {"line": line, "fix_status": "no fix"}
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W") or not (sentence.lat and sentence.lon):
        raise ValueError
    return {
        "line": line,
        "mode": "".join(sentence.data[11:12]) in _UNSOUND_MODE,
        "timestamp": sentence.datetime.isoformat(),
        "longitude": f"{sentence.longitude:.9f}",
        "latitude": f"{sentence.latitude:.9f}",
    }


def _pathtrack(name: str, lines: list[str], record: Record) -> pd.DataFrame | None:
    text = pd.Series(lines, range(1, len(lines) + 1), str).str.strip()
    text = text[text.str.strip(",;\t") != ""]
    is_row = text.str.match(_PATHTRACK_ROW)
    cells = text[is_row].str.split(r"[,;\t] *", expand=True, regex=True).iloc[:, : len(_PATHTRACK)]
    cells = cells.set_axis(_PATHTRACK, axis=1)
    clock = cells[["hour", "minute", "second"]].astype(float) @ [3600, 60, 1]
    if ((clock - pd.to_numeric(cells["second_of_day"], errors="coerce")).abs() < 2).mean() < 0.9:
        return None  # some other table of numbers
    if (broken := ~is_row & text.str.match(r"\d+[,;\t]")).any():
        raise InputError(f"{name}, line {broken.idxmax()}: {text[broken].iloc[0]!r} is not a whole PathTrack fix.")
    record.drop("lines_not_data", (~is_row).sum(), f"{name}: read as PathTrack's, and skipped # [line|lines] of text.")
    two = {part: cells[part].str.zfill(2) for part in _PATHTRACK[:6]}
    date, time = two["year"] + "-" + two["month"] + "-" + two["day"], two["hour"] + ":" + two["minute"]
    return cells[["satellites", "latitude", "longitude"]].assign(
        timestamp="20" + date + " " + time + ":" + two["second"] + "Z"
    )
