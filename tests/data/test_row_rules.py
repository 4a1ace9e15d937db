"""Marks, deployments and mixed animals: which fixes belong to the track."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from bayes_ssf.preparing.inputs import read_data
from bayes_ssf.settings.reading import Fixes, Reading
from tests.data.test_exports import CLEAN, INPUTS, UTC, assert_twins, saved

SOME = CLEAN.index % 50 == 7
TWO = pd.read_csv(INPUTS / "idcollar_clean.csv", parse_dates=["timestamp"])


@pytest.mark.parametrize(
    ("column", "good", "bad", "kind", "rule"),
    [
        ("sensor_type_id", 653, 82798, "sensor", "fixes_other_sensor"),
        ("Type", "FastGPS", "Argos", "sensor", "fixes_other_sensor"),
        ("algorithm-marked-outlier", "", "true", "outlier", "fixes_marked_outlier"),
        ("visible", "true", "false", "outlier", "fixes_not_visible"),
        ("GPS Fix Attempt", "Resolved QFP", "Failed", "failed", "fixes_failed"),
        ("Fix Status", "3-D least-squares", "No Sats", "failed", "fixes_failed"),
        ("FixType", "GPS-3D", "No Fix", "failed", "fixes_failed"),
        ("Predeployment Data", "No", "Yes", "predeployment", "fixes_before_deployment"),
    ],
)
def test_marked_rows_are_dropped_counted_and_can_be_kept(tmp_path, column, good, bad, kind, rule):
    path = saved(tmp_path, CLEAN.assign(**{column: np.where(SOME, bad, good)}))
    track = ssf.read_track(path)
    assert_twins(track, CLEAN[~SOME])
    assert track.record.dropped == {rule: 5}
    assert_twins(ssf.read_track(path, keep_marked=kind))


def test_a_failed_fix_may_hold_anything(tmp_path):
    table = CLEAN.assign(lat=np.where(SOME, "no fix", CLEAN["lat"]), Status=np.where(SOME, "NotEnoughSats", "Valid"))
    assert_twins(ssf.read_track(saved(tmp_path, table)), CLEAN[~SOME])


def test_only_a_final_run_of_mortality_is_dropped():
    dropped = ssf.read_track(INPUTS / "dropped_collar.csv").record.dropped
    assert dropped == {"fixes_mortality": 77, "fixes_before_mortality": 2}
    assert len(ssf.read_track(INPUTS / "dropped_collar.csv", keep_marked=["mortality"])) == 250
    assert_twins(ssf.read_track(pd.read_csv(INPUTS / "dropped_collar.csv")[::-1]), "dropped_collar_clean.csv")
    with pytest.warns(ssf.SSFWarning, match="Kept 5 fixes marked as mortality"):
        assert_twins(ssf.read_track(CLEAN.assign(Mortality=np.where(SOME, "Yes", None))))


def test_mortality_on_a_row_of_its_own():
    table = pd.read_csv(INPUTS / "dropped_collar.csv").iloc[:, :4]
    table = pd.concat([table[:173], pd.DataFrame({"animal": ["A"], "Mortality": "Yes"}), table[173:]])
    assert_twins(ssf.read_track(table), "dropped_collar_clean.csv")


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("animal,collar,start,end", {}),
        ("animal-id,tag-id,deploy-on-date,deploy-off-date", {"timezone": "Asia/Tokyo"}),
    ],
)
def test_deployments_assign_and_trim(tmp_path, header, options):
    table = f"{header}\nAda,7,{UTC[10]},{UTC[99]}\nBo,7,{UTC[120]},\nCy,9,{UTC[0]},\n"
    fixes = pd.concat([CLEAN.assign(animal="007"), CLEAN[:30].assign(animal="008")])
    fixes = fixes.rename(columns={"animal": "CollarID", "timestamp": "UTC"})
    track = ssf.read_track(saved(tmp_path, fixes), deployments=saved(tmp_path, table, "worn.csv"), **options)
    assert_twins(track, pd.concat([CLEAN[10:100].assign(animal="Ada"), CLEAN[120:].assign(animal="Bo")]))
    assert track.fixes["animal"].unique().tolist() == ["Ada", "Bo"]
    assert track.record.dropped == {"fixes_outside_deployment": 30, "fixes_of_unlisted_collar": 30}


def test_deployments_by_the_files_name_and_in_whole_days(tmp_path):
    saved(tmp_path, CLEAN.drop(columns="animal"), "GPS_Collar20129_2021.csv")
    worn = saved(tmp_path, "animal,collar,start,end\nAda,20129,2021-06-14,2021-06-30\n", "worn.txt")
    track = read_data([tmp_path / "*.csv"], Reading(fixes=Fixes(deployments=worn)))
    assert_twins(track, CLEAN[UTC.between("2021-06-14", "2021-06-30 23:59")])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Ada,A,2021-06-14,\nBo,A,2021-06-20,", "line 3: collar a is on two animals"),
        ("Ada,A,2021-06-14,2021-06-13", "ends before it starts"),
        ("Ada,B,2021-06-14,", "lists b, but the fixes are of a"),
        ("Ada,A,2022-06-14,", "No fix lies within"),
    ],
)
def test_deployments_that_cannot_be_right(tmp_path, rows, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_track(CLEAN, deployments=saved(tmp_path, f"animal,collar,start,end\n{rows}"))


def test_raw_roe_files_with_their_deployments(data):
    track = ssf.read_track(sorted(data.glob("roe/GSM*.csv")), deployments=data / "roe/deployments.csv")
    assert set(track.fixes["animal"]) == {"F10", "M03", "M06"}
    assert track.fixes["y"].max() < 5_400_000  # the factory is at 5,800,000


@pytest.mark.parametrize("order", ["timestamp", "animal"])
def test_a_column_that_would_remove_the_jumps_is_named(order):
    table = TWO.sort_values(order).rename(columns={"animal": "Marke"})
    with pytest.raises(ssf.InputError, match="`animal='Marke'`"):
        ssf.read_track(table)
    assert_twins(ssf.read_track(table, animal="Marke"), TWO)
    with pytest.warns(ssf.SSFWarning, match="`animal='Marke'`"):
        ssf.read_track(table, animal="none")


@pytest.mark.parametrize("every", [1, 6])
def test_jumps_to_and_fro_with_no_column_to_explain_them(every):
    with pytest.warns(ssf.SSFWarning, match="to and fro"):
        ssf.read_track(pd.concat([TWO[:150], TWO[150::every]]).drop(columns="animal"))


def test_files_that_give_their_animals_the_same_name():
    with pytest.raises(ssf.InputError, match="the file they came from"):
        ssf.read_track([own.assign(animal=1) for _, own in TWO.groupby("animal")])


def test_ordinary_covariates_are_not_taken_for_animals():
    columns = {"hour": UTC.dt.hour, "north": CLEAN["lat"] > CLEAN["lat"].median(), "odd": CLEAN.index % 2}
    assert not ssf.read_track(CLEAN.assign(**columns, week=CLEAN.index // 84)).record.warnings


def test_a_column_of_fates_does_not_remove_the_animals_that_died():
    with pytest.warns(ssf.SSFWarning, match="Every fix of 1002 is marked as mortality"):
        assert_twins(ssf.read_track(TWO.assign(dead=TWO["animal"] == 1002)), TWO)


@pytest.mark.parametrize("column", ["MortalityStatus", "idmortalitystatus"])
def test_mortality_in_codes_is_not_guessed_at(column):
    with pytest.warns(ssf.SSFWarning, match="codes 1, 5"):
        assert_twins(ssf.read_track(CLEAN.assign(**{column: np.where(CLEAN.index < 200, 1, 5)})))


def at_places(places, every, **columns):
    times = pd.date_range("2021-01-01", periods=len(places), freq=every)
    return pd.DataFrame({"time": times, "x": places[:, 0], "y": places[:, 1], **columns})


@pytest.mark.parametrize(("every", "stay"), [("12h", 1), ("6h", 2), ("4h", 3)])
def test_an_animal_that_commutes_is_not_taken_for_two(every, stay):
    away = np.arange(600) // stay % 2
    places = np.random.default_rng(0).normal(0, 80, (600, 2)) + np.outer(away, [3000, 0])
    assert not ssf.read_track(at_places(places, every, at_roost=away), "metres").record.warnings


def test_an_animal_that_moved_while_its_collar_was_silent_is_not_taken_for_two():
    later = CLEAN.assign(timestamp=CLEAN["timestamp"] + pd.Timedelta(days=200), lat=CLEAN["lat"] + 0.5, period="b")
    assert not ssf.read_track(pd.concat([CLEAN.assign(period="a"), later])).record.warnings
