"""Habitat files, ready tables and R's objects as people have them, each against a clean twin or a known value."""

import re
import shlex
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
import rasterio

import bayes_ssf as ssf
from bayes_ssf.data.landscape.odd_values import far_values
from bayes_ssf.inference.objective import Objective
from tests.data.test_exports import INPUTS, saved
from tests.helpers import ORIGIN, UTM, fixes, write_raster

CASES, FROM_R = INPUTS / "habitat_and_tables", INPUTS / "from_r"
CLEAN = pd.read_csv(INPUTS / "cases" / "track_clean.csv", parse_dates=["timestamp"])
pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssf.SSFWarning")


@pytest.mark.parametrize(
    "case", list(pd.read_csv(CASES / "cases.csv").fillna("").itertuples()), ids=lambda case: case.arguments[-40:]
)
def test_each_case_gives_its_twins_likelihood_or_says_why_not(case, run, monkeypatch, tmp_path):
    """The command is stopped when it has the model, whose likelihood is taken at fixed coefficients."""
    models = []

    def stop(model, *_, **__):
        models.append(model)
        raise ssf.InputError("Enough.")

    def outcome(arguments):
        models.clear()
        printed = run("fit", *shlex.split(arguments), "--states", 1, "--method", "em", "--out", tmp_path)[1]
        if not models:
            return None, printed, printed
        theta = np.linspace(0.001, 0.002, models[0].layout.size)
        if "cover" in arguments:  # the twins have different reference classes
            theta = ssf.fit_em(models[0], n_starts=1).centre()
        serious = " ".join(each.text for each in models[0].record.cautions if each.serious)
        return Objective(models[0], models[0].layout).filter(theta).loglik, printed, serious and printed

    monkeypatch.chdir(CASES)
    monkeypatch.setattr("bayes_ssf.inference.methods.estimate", stop)
    loglik, printed, grave = outcome(case.arguments)
    if not (case.says and re.search(case.says, grave)):
        assert loglik is not None, printed
        assert loglik == pytest.approx(outcome(case.twin)[0], rel=1e-5) if case.twin else re.search(case.says, printed)


@cache
def steps():
    return ssf.make_steps(ssf.read_track(fixes(200), crs=UTM))


def read(tmp_path, values, tags=None, **options):
    path = tmp_path / "map.tif"
    write_raster(path, values, ORIGIN[0] - 15e3, ORIGIN[1] + 15e3, 30e3 / len(values))
    with rasterio.open(path, "r+") as file:
        file.update_tags(1, **tags or {})
    return ssf.make_choices(steps(), {"r": ssf.Raster(path, **options)}, n_controls=20)


def codes(choices, formula="log(step) + I(-step) + r"):
    return {each.code for each in ssf.Model(formula, choices, 1).record.cautions if each.serious}


def field(low, high, extreme=None, share=0.2):
    rng = np.random.default_rng(0)
    values = rng.integers(low, high + 1, (300, 300))
    return (values if extreme is None else np.where(rng.random(values.shape) < share, extreme, values)).astype("int16")


@pytest.mark.parametrize(
    ("low", "high", "extreme", "is_doubted"),
    [(800, 2500, 0, True), (500, 9000, -3000, True), (0, 70, 254, True), (0, 100, 200, True), (1, 900, 0, False),
     (30, 3000, 0, False), (60, 95, 0, False), (0, 40, 100, False)],
)  # fmt: skip
def test_a_frequent_value_far_from_the_rest_is_doubted_until_it_is_declared(tmp_path, low, high, extreme, is_doubted):
    assert ("extreme_cell" in codes(read(tmp_path, field(low, high, extreme)))) == is_doubted
    assert "extreme_cell" not in codes(read(tmp_path, field(low, high, extreme), nodata=extreme))


def test_several_flags_are_named_together_and_one_dense_town_is_none():
    values = np.array([*range(101), 200, 237, 250.0])
    assert far_values(values, np.full(104, 10) + 90 * (values > 100)).tolist() == [200, 237, 250]
    assert not len(far_values(np.append(np.arange(50.0), 900), np.ones(51)))


@pytest.mark.parametrize("tags", [{"valid_range": "0, 100"}, {"valid_max": "100"}, {"_FillValue": "120"}])
def test_a_files_tags_mark_no_data_unless_the_user_says_none(tmp_path, tags):
    assert np.nanmax(read(tmp_path, field(0, 100, 120), tags).values["r"]) == 100
    assert np.nanmax(read(tmp_path, field(0, 100, 120), tags, nodata="none").values["r"]) == 120


def test_tags_and_a_fill_hold_for_a_large_raster_in_a_saved_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_ssf.data.landscape.rasters._SMALL_CELLS", 10)
    choices = read(tmp_path, field(0, 100, 120), {"valid_range": "0, 100"}, fill=7)
    ssf.save(ssf.fit_em(ssf.Model("log(step) + I(-step) + r", choices, 1), n_starts=1), tmp_path / "fit.nc")
    cells = ssf.load(tmp_path / "fit.nc").model.choices.landscape.rasters["r"].window(slice(0, 300), slice(0, 300))
    np.testing.assert_array_equal(cells, field(0, 100, 7))


def test_codes_and_degrees_are_doubted_only_where_the_formula_mistakes_them(tmp_path):
    coded, aspect = read(tmp_path, 7000 + 3 * field(0, 29)), read(tmp_path, field(0, 359))
    assert codes(coded) == {"codes_as_numbers"}
    assert "codes_as_numbers" not in codes(coded, "log(step) + I(-step) + factor(r)")
    assert codes(aspect, "log(step) + I(-step) + cos(r - heading)") == {"not_radians"}
    assert not codes(aspect, "log(step) + I(-step) + cos(r*pi/180)")


def test_each_legend_knows_its_own_codes(tmp_path):
    with pytest.raises(ssf.InputError, match="those of worldcover, not corine"):
        read(tmp_path, 10 * field(1, 5), names="corine")
    with pytest.raises(ssf.InputError, match="nlcd has no class 50"):
        read(tmp_path, field(41, 43, 50), names="nlcd")
    assert np.isnan(read(tmp_path, field(23, 26, 48), names="corine").values["r"].codes).any()
    assert 48 in read(tmp_path, field(23, 26, 48), names="corine,48:cloud").values["r"].codes


def test_files_of_different_variables_are_no_series_and_a_zip_holds_one_raster(tmp_path):
    with zipfile.ZipFile(tmp_path / "maps.zip", "w") as archive:
        for name in ("canopy_2019.tif", "landcover_2020.tif"):
            write_raster(tmp_path / name, field(0, 9), ORIGIN[0] - 15e3, ORIGIN[1] + 15e3, 100)
            archive.write(tmp_path / name, name)
    for source, message in (("*.tif", "different variables"), ("maps.zip", "several rasters")):
        with pytest.raises(ssf.InputError, match=message):
            ssf.make_choices(steps(), {"r": str(tmp_path / source)})


def test_what_r_saved_is_told_how_to_export():
    with pytest.raises(ssf.InputError, match="writeRaster"):
        ssf.make_choices(steps(), {"r": FROM_R / "line.rds"})
    with pytest.raises(ssf.InputError, match="st_write"):
        ssf.make_choices(steps(), targets={"road": FROM_R / "line.rds"})


@pytest.mark.parametrize(
    ("separator", "encoding", "title"), [(";", "cp1252", ""), ("\t", "utf-16", "Wasserstellen\n\n")]
)
def test_points_in_a_table_are_a_target_however_it_was_saved(tmp_path, separator, encoding, title):
    rows = [("name", "x", "y"), ("Süd", f"{ORIGIN[0] + 100.5:.1f}".replace(".", ","), f"{ORIGIN[1]:.0f}"), ("", "", "")]
    (tmp_path / "water.csv").write_text(title + "\n".join(map(separator.join, rows)), encoding)
    found, expected = (
        ssf.make_choices(steps(), targets={"water": target}, n_controls=20).lookup()("dist_water")
        for target in (tmp_path / "water.csv", (ORIGIN[0] + 100.5, ORIGIN[1]))
    )
    np.testing.assert_allclose(found, expected)


def test_an_outline_gives_the_distance_to_the_fence():
    inside = ssf.make_steps(ssf.read_track(CASES / "track.csv"))
    found, expected = (
        ssf.make_choices(inside, targets={"v": f"{CASES}/{name}"}, n_controls=20)
        for name in ("reserve.geojson:outline", "reserve_clean.geojson")
    )
    np.testing.assert_allclose(found.lookup()("dist_v"), expected.lookup()("dist_v"))
    assert not [each for each in found.record.cautions if each.serious]


def test_a_distance_is_the_length_only_if_it_varies_as_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"stratum": np.arange(60).repeat(10), "used": np.tile(np.eye(10, dtype=int)[0], 60)})
    lengths = rng.gamma(2, 100, 600)
    assert ssf.read_choices(table.assign(dist=lengths)).aliases == {"step": "dist"}
    assert ssf.read_choices(table.assign(dist=lengths + rng.uniform(0, 5000, 60).repeat(10))).length is None


def test_a_factor_keeps_its_reference_and_lost_sets_are_counted():
    model = ssf.Model("sl_ + cover", ssf.read_choices(CASES / "table_factor.rds"), 1)
    assert len(model.terms) > 1
    assert not [term for term in model.terms if "71" in term]
    assert ssf.read_choices(CASES / "table_na_omit.csv").record.dropped["sets_without_case"] == 3


@pytest.mark.parametrize("name", ["all_factors.rds", "posixlt.rds", "strptime.rds", "kilometres.rds", "models.RData"])
def test_rs_objects_give_the_same_track(name):
    track, plain = (ssf.read_track(FROM_R / each) for each in (name, "list.rds"))
    assert not track.record.warnings
    pd.testing.assert_series_equal(track.fixes["time"], plain.fixes["time"])
    np.testing.assert_allclose(*(ssf.make_steps(each).table["length"] for each in (track, plain)), rtol=2e-3)


def test_rs_missing_values_stay_missing():
    extras = ssf.read_track(FROM_R / "odd_columns.rds").extras
    assert extras["cover"].cat.categories.tolist() == ["71", "42"]
    assert extras[["herd", "age", "first_seen"]].isna().mean().tolist() == [0.5, 0.5, 1]
    assert extras["herd"].max() == 100_000


def test_the_encoding_in_rs_header_is_used():
    assert set(ssf.read_track(FROM_R / "latin2.rds").fixes["animal"]) == {"Łoś"}


@pytest.mark.parametrize(("minutes", "hours_a_day", "expected"), [(60, 5, 3600), (10, 6, 600), (1, 0.05, 86400)])
def test_a_tag_that_fixes_by_day_keeps_its_interval_and_brief_bursts_do_not(minutes, hours_a_day, expected):
    times = pd.date_range("2021-01-01", "2021-03-01", freq=f"{minutes}min")
    times = times[(times.hour + times.minute / 60 - 9) % 24 <= hours_a_day]
    table = fixes(len(times)).iloc[: len(times)].assign(time=times)
    found = ssf.make_steps(ssf.read_track(table, crs=UTM)).table
    assert (found["end_time"] - found["start_time"]).dt.total_seconds().median() == pytest.approx(expected, rel=0.01)


def test_nmeas_dead_reckoning_is_no_fix(tmp_path):
    lines = []
    for minute, (mode, quality) in enumerate([("A", 1), ("E", 1), ("D", 2), ("A", 6), ("N", 0), ("A", 1), ("A", 1)]):
        place = f"46{minute:02}.0000,N,01100.0000,E"
        lines += [f"$GPGGA,12{minute}000,{place},{quality},08,0.9,545.4,M,46.9,M,,".replace("126000", "130000")]
        lines += [f"$GPRMC,12{minute}000,A,{place},0.0,0.0,010621,,,{mode}".replace("126000", "130000")]
    (tmp_path / "log.nmea").write_text("\n".join(lines))
    assert ssf.read_track(tmp_path / "log.nmea").fixes["time"].dt.minute.tolist() == [0, 20, 50, 0]


def test_one_bird_with_two_tags_is_one_bird(tmp_path):
    later = CLEAN.assign(timestamp=CLEAN["timestamp"] + pd.Timedelta("20min"), lon=CLEAN["lon"] + 1e-4)
    ahead = CLEAN.shift(-1).ffill()
    later[["lon", "lat"]] = (later[["lon", "lat"]] + ahead[["lon", "lat"]].astype(float)) / 2
    table = pd.concat([CLEAN.assign(tag_id="a"), later.assign(tag_id="b")]).assign(animal="bird")
    track = ssf.read_track(saved(tmp_path, table))
    assert [each.code for each in track.record.cautions] == ["two_tags"]
