"""A file as people save it gives the clean file's track; a real fault is handled and counted."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import bayes_ssf as ssf
from tests.helpers import UTM, fixes

CLEAN = fixes(60).assign(animal="Éla")
LON, LAT = Transformer.from_crs(UTM, 4326, always_xy=True).transform(CLEAN["x"], CLEAN["y"])
TEXT = CLEAN.to_csv(index=False)


def assert_clean(track, without=()):
    expected = CLEAN.drop(list(without))
    np.testing.assert_allclose(track.fixes[["x", "y"]], expected[["x", "y"]], rtol=0, atol=1e-3)
    assert track.fixes["time"].dt.tz_localize(None).tolist() == expected["time"].tolist()
    assert set(track.fixes["animal"]) == {"Éla"}


def read(tmp_path, content, crs=UTM, **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    (tmp_path / "collar.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return ssf.read_track(tmp_path / "collar.csv", crs, **options)


def spelled(pattern, shift=0):
    return CLEAN.assign(time=(CLEAN["time"] + pd.Timedelta(hours=shift)).dt.strftime(pattern))


SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "cp1252": TEXT.encode("cp1252"),
    "a stray byte in UTF-8": CLEAN.assign(note="ok").to_csv(index=False).encode().replace(b"ok", b"o\xffk", 1),
    "crlf": TEXT.replace("\n", "\r\n"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "semicolons and decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "case and spaces": CLEAN.set_axis([" Animal ID ", "Date Time", "EASTING (m)", " Northing"], axis=1),
    "title": "Collar 7, spring download\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n,,,\n\n", 5),
    "R row numbers and NA": CLEAN.assign(note=np.nan).to_csv(na_rep="NA", quoting=1),
    "R write.table": CLEAN.to_csv(sep=" ", index_label=False),
    "amt": CLEAN.set_axis(["id", "t_", "x_", "y_"], axis=1),
    "day first": spelled("%d/%m/%Y %H:%M"),
    "month first": spelled("%m/%d/%Y %I:%M %p"),
    "dots": spelled("%d.%m.%Y %H:%M:%S"),
    "month names": spelled("%d-%b-%y %H:%M"),
    "iso": spelled("%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": spelled("%Y-%m-%d %H:%M:%S-06:00", -6),
    "date and time apart": spelled("%H:%M:%S").assign(date=CLEAN["time"].dt.date),
    "split dates": CLEAN.drop(columns="time").assign(
        **{part: getattr(CLEAN["time"].dt, part) for part in ("year", "month", "day", "hour")}
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(tmp_path, form):
    assert_clean(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize("mark", "-._")
def test_movebank(tmp_path, mark):
    columns = {"event-id": range(len(CLEAN)), "visible": CLEAN.index != 7, "timestamp": CLEAN["time"]}
    columns |= {
        "location-long": LON,
        "location-lat": LAT,
        "tag-local-identifier": 5,
        "individual-local-identifier": "Éla",
    }
    track = read(tmp_path, pd.DataFrame({name.replace("-", mark): values for name, values in columns.items()}), None)
    assert_clean(track, without=[7])
    assert track.record.dropped == {"fixes_not_visible": 1}
    assert f"position from 'location{mark}long'" in repr(track)


@pytest.mark.filterwarnings("error::pandas.errors.PandasChangeWarning")
def test_excel_parquet_and_frames(tmp_path):
    CLEAN.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    CLEAN.to_parquet(tmp_path / "a.parquet")
    for source in (tmp_path / "a.xlsx", tmp_path / "a.parquet", CLEAN):
        assert_clean(ssf.read_track(source, UTM))
    points = geopandas.GeoDataFrame(CLEAN[["animal", "time"]], geometry=geopandas.points_from_xy(LON, LAT), crs=4326)
    assert_clean(ssf.read_track(points))


def test_several_files_are_several_animals(tmp_path):
    for name in "ab":
        CLEAN.drop(columns="animal").to_csv(tmp_path / f"{name}.csv", index=False)
    steps = ssf.make_steps(ssf.read_track([tmp_path / "a.csv", tmp_path / "b.csv"], UTM))
    assert (steps.animals, len(steps), steps.n_segments) == (["a", "b"], 120, 2)


def test_movehmm_rows_with_no_times_are_regular_steps(tmp_path):
    table = CLEAN.drop(columns="time").set_axis(["ID", "Easting", "Northing"], axis=1)
    table.loc[30, "Easting"] = np.nan
    steps = ssf.make_steps(read(tmp_path, table))
    assert (len(steps), steps.n_segments) == (57, 2)


def test_options_override_the_usual_names(tmp_path):
    table = CLEAN.set_axis(["who", "when", "e", "n"], axis=1).assign(x=1.0, y=2.0, id=[1, 2] * 31)
    assert_clean(read(tmp_path, table, x="e", y="n", time="when", animal="who"))


def test_an_ambiguous_date_order_asks(tmp_path):
    early = CLEAN.assign(time=(CLEAN["time"] - pd.Timedelta(days=10)).dt.strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(ssf.InputError, match="`date_order='dmy'` or `date_order='mdy'`"):
        read(tmp_path, early)
    assert read(tmp_path, early, date_order="dmy").fixes["time"][0] == pd.Timestamp("2020-01-03", tz="UTC")


def test_a_repeated_hour_asks(tmp_path):
    times = pd.date_range("2020-10-24", periods=len(CLEAN), freq="1h", tz="UTC")
    local = CLEAN.assign(time=times.tz_convert("Europe/Berlin").tz_localize(None))
    with pytest.raises(ssf.InputError, match=r"happened twice.*`repeated_hour=`"):
        read(tmp_path, local, timezone="Europe/Berlin")
    assert read(tmp_path, local, timezone="Europe/Berlin", repeated_hour="order").fixes["time"].tolist() == list(times)


def changed(rows, **values):
    table = CLEAN.copy()
    table.loc[rows, list(values)] = list(values.values())
    return table


@pytest.mark.parametrize(
    ("table", "lost", "dropped"),
    [
        (CLEAN.sample(frac=1, random_state=1), [], {}),
        (pd.concat([CLEAN, CLEAN[4:6]]), [], {"fixes_duplicate_time": 2}),
        (changed([3, 9], x=np.nan), [3, 9], {"fixes_without_position": 2}),
        (changed([0, 1], y=3_000_000.0), [0, 1], {"fixes_distant": 2}),
        (changed([20], x=700_000.0), [20], {"fixes_too_fast": 1}),
    ],
    ids=["unsorted", "duplicate times", "empty coordinates", "before deployment", "impossible speed"],
)
def test_faults_are_handled_and_counted(tmp_path, table, lost, dropped):
    track = read(tmp_path, table)
    assert_clean(track, without=lost)
    assert track.record.dropped == dropped


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        ("", UTM, "is empty"),
        ("x,y,time\n", UTM, "no rows"),
        (CLEAN.drop(columns="y"), UTM, r"no latitude \(y\) column"),
        (CLEAN.assign(x=LON, y=LAT), UTM, "look like longitude and latitude, but EPSG:32613"),
        (CLEAN.rename(columns={"x": "lon", "y": "lat"}), None, r"line 2: latitude 5900000 is outside -90..90"),
        (TEXT.replace(str(CLEAN["x"][5]), "4oo"), UTM, "line 7: x is '4oo'"),
        (TEXT.replace("2020-01-14 03", "2020-13-14 03"), UTM, "line 29: .* is not a date"),
        (CLEAN.assign(x=LAT, y=LON), None, "look like longitude and latitude, and no `crs=`"),
        (TEXT, "EPSG:0", "not a coordinate system"),
        (bytes(range(256)) * 4, UTM, "not a table"),
    ],
    ids=range(10),
)
def test_errors_name_the_cause(tmp_path, content, crs, message):
    with pytest.raises(ssf.InputError, match=message):
        read(tmp_path, content, crs)


def test_latitude_named_as_x_is_refused():
    with pytest.raises(ssf.InputError, match="wrong way round"):
        ssf.read_track(CLEAN.drop(columns=["x", "y"]).assign(lon=LON, lat=LAT), x="lat", y="lon")
    mislabelled = CLEAN.drop(columns=["x", "y"]).assign(lat=LON, lon=LAT)
    assert ssf.read_track(mislabelled, "EPSG:4326", x="lat", y="lon").crs == UTM
