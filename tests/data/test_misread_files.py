"""Files that could be misread without a word, each against a clean twin."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.data.test_exports import INPUTS, assert_twins, saved

CASES = INPUTS / "cases"
CLEAN = pd.read_csv(CASES / "track_clean.csv", parse_dates=["timestamp"])
CYCLE = pd.Timedelta(weeks=1024)


def said(track):
    return " ".join(track.record.notes + track.record.warnings)


@pytest.mark.parametrize(
    "case", list(pd.read_csv(CASES / "cases.csv").fillna("").itertuples()), ids=lambda case: case.file
)
def test_each_case_gives_its_twin(case):
    options = json.loads(case.options or "{}")
    options |= {"deployments": CASES / options["deployments"]} if "deployments" in options else {}
    if not case.twin:
        with pytest.raises(ssf.InputError, match=case.says):
            ssf.read_track(CASES / case.file, **options)
        return
    track = ssf.read_track(CASES / case.file, **options)
    assert_twins(track, pd.read_csv(CASES / case.twin, parse_dates=["timestamp"]))
    assert re.search(case.says, said(track))


def test_a_clean_file_raises_no_doubt():
    assert not ssf.read_track(CASES / "track_clean.csv").record.warnings


def sexagesimal(values, pattern, letters):
    return [
        pattern.format(
            d=int(abs(v)), m=abs(v) % 1 * 60, M=int(abs(v) % 1 * 60), s=abs(v) * 60 % 1 * 60, h=letters[v < 0]
        )
        for v in values
    ]


@pytest.mark.parametrize(
    "pattern", ["{d}°{M}'{s:.4f}\"{h}", "{h} {d} {m:.6f}", "{d:03}{m:09.6f}{h}", "{d}:{M}:{s:.4f} {h}"]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_angles_in_minutes_and_seconds(tmp_path, pattern, sign):
    twin = CLEAN.assign(lon=sign * CLEAN["lon"], lat=sign * CLEAN["lat"])
    table = twin.assign(lon=sexagesimal(twin["lon"], pattern, "EW"), lat=sexagesimal(twin["lat"], pattern, "NS"))
    assert_twins(ssf.read_track(saved(tmp_path, table)), twin)


def test_minutes_after_the_point_show_where_the_track_crosses_a_degree():
    twin = CLEAN.assign(lon=CLEAN["lon"] - CLEAN["lon"].median() - 111)
    packed = {name: np.trunc(twin[name]) + np.fmod(twin[name], 1) * 0.6 for name in ("lon", "lat")}
    assert_twins(ssf.read_track(twin.assign(**packed)), twin)
    assert_twins(ssf.read_track(twin), twin)


def test_a_header_may_give_the_hemisphere():
    assert_twins(ssf.read_track(CLEAN.assign(lon=-CLEAN["lon"]).rename(columns={"lon": "Longitude (°W)"})), CLEAN)


@pytest.mark.parametrize(("letter", "cause"), [("O", "east in German"), ("N", "other axis")])
def test_a_doubtful_letter_is_refused(letter, cause):
    with pytest.raises(ssf.InputError, match=cause):
        ssf.read_track(CLEAN.assign(lon=CLEAN["lon"].abs().astype(str) + letter))


def workbook(folder, table):
    table.to_excel(book := io.BytesIO(), index=False)
    return saved(folder, book.getvalue(), "book.xlsx")


def through_excel(times, pattern):
    """As it is after Excel, set to the other order, has opened it."""
    return [time.replace(month=time.day, day=time.month) if time.day <= 12 else f"{time:{pattern}}" for time in times]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_whole_year_of_half_swapped_dates_is_mended(tmp_path, pattern):
    twin = CLEAN.assign(timestamp=pd.date_range("2021-01-01", periods=300, freq="29h"))
    table = twin.assign(timestamp=through_excel(twin["timestamp"], pattern))
    assert_twins(ssf.read_track(workbook(tmp_path, table)), twin)
    with pytest.raises(ssf.InputError, match="exchanged day and month"):
        ssf.read_track(workbook(tmp_path, table.sample(frac=1, random_state=0)))


def test_two_spellings_that_were_not_swapped_are_left(tmp_path):
    times = [time if time.day <= 12 else f"{time:%d/%m/%Y %H:%M}" for time in CLEAN["timestamp"]]
    assert_twins(ssf.read_track(workbook(tmp_path, CLEAN.assign(timestamp=times))), CLEAN)


def test_dates_that_were_all_swapped_are_a_serious_doubt(tmp_path):
    table = CLEAN[:100].assign(timestamp=through_excel(CLEAN["timestamp"][:100], ""))
    assert [each.code for each in ssf.read_track(workbook(tmp_path, table)).record.cautions] == ["dates_swapped"]


@pytest.mark.parametrize("shift", [-CYCLE, CYCLE])
def test_a_rollover_either_way_is_mended_before_deployments(shift):
    table = CLEAN.assign(timestamp=CLEAN["timestamp"].mask(CLEAN.index > 200, CLEAN["timestamp"] + shift))
    worn = pd.DataFrame({"animal": ["A"], "start": ["2021-06-01"], "end": ["2021-07-30"]})
    assert_twins(ssf.read_track(table, deployments=worn), CLEAN)


def test_studies_long_apart_are_not_moved():
    earlier = CLEAN.assign(timestamp=CLEAN["timestamp"] - pd.Timedelta(days=16 * 365))
    assert_twins(ssf.read_track(both := pd.concat([earlier, CLEAN])), both)
    herd = pd.concat([CLEAN, CLEAN.assign(animal="B", timestamp=CLEAN["timestamp"] - CYCLE)])
    assert_twins(track := ssf.read_track(herd), herd)
    assert "times of B lie about 1,024 weeks before" in said(track)


@pytest.mark.parametrize("code", [-9999, -999, 9999, 32767, -3.4028235e38])
def test_codes_for_no_value_are_emptied_and_counted(code):
    warmth = np.linspace(-20, 30, 300)
    table = CLEAN.assign(
        warmth=np.where(CLEAN.index % 50 == 7, code, warmth), lat=CLEAN["lat"].mask(CLEAN.index == 9, code)
    )
    track = ssf.read_track(table)
    assert_twins(track, CLEAN.drop(9))
    assert track.extras["warmth"].isna().sum() == 6 and track.record.dropped["values_missing"] == 7


def test_such_a_number_among_the_others_is_a_value():
    table = CLEAN.assign(height=np.arange(800, 1100), depth=-np.arange(300))
    assert ssf.read_track(table).extras.notna().all(axis=None)


@pytest.mark.parametrize("rows", [[100], [0], [299], [100, 101], [20, 50, 80, 110, 140, 170, 200, 230]])
def test_false_fixes_are_dropped_unless_asked_for(rows):
    table = CLEAN.assign(lat=CLEAN["lat"] + CLEAN.index.isin(rows))
    assert_twins(track := ssf.read_track(table), CLEAN.drop(rows))
    assert track.record.dropped["fixes_far_off_track"] == len(rows) and "`keep_distant=`" in said(track)
    assert len(ssf.read_track(table, keep_distant=True)) == 300


def test_a_move_with_no_return_or_with_time_for_it_is_kept():
    assert len(ssf.read_track(CLEAN.assign(lat=CLEAN["lat"] + (CLEAN.index > 100)))) == 300
    away = CLEAN.assign(lat=CLEAN["lat"] + 0.3 * (CLEAN.index == 150)).drop([*range(90, 150), *range(151, 210)])
    assert len(ssf.read_track(away)) == len(away)


def test_argos_is_told_from_land_cover_and_from_gps():
    def codes(**columns):
        track = ssf.read_track(CLEAN.assign(**columns))
        return len(track), {each.code for each in track.record.cautions if each.serious}

    assert codes(lc=np.resize([1, 2, 3], 300)) == (300, set())
    assert codes(Quality=np.resize(list("3A0BZ"), 300)) == (240, {"argos"})
    assert codes(**{"sensor-type": "argos-doppler-shift"}) == (300, {"argos"})
    assert codes(**{"Loc. quality": np.resize(list("GGG1B"), 300)}) == (180, set())


@pytest.mark.parametrize(
    ("end", "last"),
    [
        ("44367.5", "2021-06-20 12:00"),
        ("44367,5", "2021-06-20 12:00"),
        ("44367", "2021-06-20 22:00"),
        ("20210620", "2021-06-20 22:00"),
        ("20 June 2021", "2021-06-20 22:00"),
        ("20.06.2021 12.00", "2021-06-20 12:00"),
        ("20210620T120000", "2021-06-20 12:00"),
        ("June 20, 2021 2 PM", "2021-06-20 14:00"),
        ("1624190400", "2021-06-20 12:00"),
        (pd.Timestamp("2021-06-20").date(), "2021-06-20 22:00"),
        (pd.Timestamp("2021-06-20"), "2021-06-20 00:00"),
    ],
)
def test_only_an_end_with_no_time_of_day_lasts_the_day(tmp_path, end, last):
    worn = workbook(tmp_path, pd.DataFrame({"animal": ["A"], "start": ["2021-06-01"], "end": [end]}))
    assert ssf.read_track(CLEAN, deployments=worn).fixes["time"].max() == pd.Timestamp(last, tz="UTC")


def test_names_match_however_their_accents_are_written():
    table = CLEAN.filter(regex="^(time|lon|lat|location)").assign(animal="Zo\u00e9")
    track = ssf.read_track(table, animals=pd.DataFrame({"animal": ["Zoe\u0301"], "sex": "f"}))
    assert set(ssf.make_steps(track).extras["sex"]) == {"f"}


def test_one_cell_that_makes_a_column_text_is_named():
    table = CLEAN.assign(heat=["#DIV/0!", *map(str, range(len(CLEAN) - 1))])
    assert "heat is '#DIV/0!'" in said(ssf.read_track(table))
    with pytest.raises(ssf.InputError, match="heat is '#DIV/0!'"):
        ssf.read_track(CLEAN, sensors=table[["timestamp", "heat"]])
