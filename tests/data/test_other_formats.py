"""R's files, loggers' text, and headers in other languages."""

import bz2
import gzip

import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.data.test_exports import INPUTS, assert_twins, saved, zipped
from tests.data.test_misread_files import CASES, CLEAN

FROM_R = INPUTS / "from_r"
TWO = CLEAN[:40].assign(animal=["Åsa"] * 20 + ["Bo"] * 20)
WHEN = CLEAN["timestamp"].dt


@pytest.mark.parametrize(
    "path",
    [
        path
        for path in sorted(FROM_R.glob("*.[rR][dD]*[sa]"))
        if path.stem not in ("all_factors", "latin2", "line", "two_tables")
    ],
    ids=lambda path: path.name,
)
def test_objects_of_r(path):
    track = ssf.read_track(path, timezone="America/Denver")
    assert_twins(track, TWO)
    assert set(track.fixes["animal"]) == {"Åsa", "Bo"}


def test_move2_brings_what_it_knows_of_each_animal():
    track = ssf.read_track(FROM_R / "move2.rds")
    assert set(zip(track.fixes["animal"], track.extras["sex"], strict=True)) == {("Åsa", "f"), ("Bo", "m")}


def test_a_workspace_with_two_tables_asks_which():
    with pytest.raises(ssf.InputError, match="`sheet=`: d, other"):
        ssf.read_track(FROM_R / "two_tables.rda")
    assert_twins(ssf.read_track(FROM_R / "two_tables.rda", sheet="d"), TWO)


@pytest.mark.parametrize(
    ("name", "cause"), [("sf.rds", "as an R file"), ("old_excel.xls", "damaged or have a password")]
)
def test_a_file_cut_short_is_refused(tmp_path, name, cause):
    data = (CASES / name).read_bytes()
    data = gzip.decompress(data) if name.endswith("rds") else data
    with pytest.raises(ssf.InputError, match=cause):
        ssf.read_track(saved(tmp_path, data[: len(data) // 2], name))


def test_packed_in_other_ways(tmp_path):
    text = (CASES / "track_clean.csv").read_bytes()
    for data in (
        bz2.compress(text),
        zipped({"a.zip": zipped({"a.csv": text})}),
        zipped({"a.csv.gz": gzip.compress(text)}),
    ):
        assert_twins(ssf.read_track(saved(tmp_path, data, "packed")), CLEAN)


def test_nmea_counts_damaged_and_void_sentences(tmp_path):
    lines = (CASES / "nmea.txt").read_text().splitlines()
    lines[21] = lines[21].replace(",N,", ",S,")  # its checksum no longer agrees
    lines[41] = "$GPRMC,160000.000,V,,,,,,,040621,,,N*4B"
    track = ssf.read_track(saved(tmp_path, "\r\n".join(lines)))
    assert_twins(track, CLEAN.drop([10, 20]))
    assert track.record.dropped["lines_damaged"] == track.record.dropped["fixes_failed"] == 1
    assert (track.extras["hdop"] == 1.2).all()
    with pytest.raises(ssf.InputError, match="give no date"):
        ssf.read_track(saved(tmp_path, "\n".join(lines[::2])))


def test_a_pathtrack_row_cut_short_is_named(tmp_path):
    with pytest.raises(ssf.InputError, match=r"line 306: .* not a whole PathTrack fix"):
        ssf.read_track(saved(tmp_path, (CASES / "pathtrack.pos").read_text() + "28,06,21,00,00,0"))


@pytest.mark.parametrize(
    "columns",
    [
        {"Individu": "A", "Date": WHEN.strftime("%d juin %Y"), "Heure": WHEN.strftime("%H:%M")},
        {"Indivíduo": "A", "Data": WHEN.strftime("%d de junho de %Y"), "Hora": WHEN.strftime("%H:%M")},
        {"Jahr": WHEN.year, "Monat": WHEN.month, "Tag": WHEN.day, "Stunde": WHEN.hour},
        {"Nombre": "A", "Año": WHEN.year, "Mes": WHEN.month, "Día": WHEN.day, "Hora": WHEN.strftime("%H:%M")},
    ],
)
@pytest.mark.parametrize("place", [("Längengrad", "Breitengrad"), ("Longitud", "Latitud")])
def test_headers_in_other_languages(tmp_path, columns, place):
    table = pd.DataFrame(columns | dict(zip(place, (CLEAN["lon"], CLEAN["lat"]), strict=True)))
    assert_twins(
        ssf.read_track(saved(tmp_path, table.to_csv(sep=";", decimal=",", index=False).encode("cp1252"))), CLEAN
    )
