"""What collars, databases and GIS programs write gives the track of its clean twin."""

import gzip
import io
import zipfile

import geopandas
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from pyproj import Transformer

import bayes_ssf as ssf
from tests.helpers import ROOT

INPUTS = ROOT / "tests" / "inputs"
CLEAN = pd.read_csv(INPUTS / "track_clean.csv", parse_dates=["timestamp"])
UTC, LON, LAT = CLEAN["timestamp"], CLEAN["lon"], CLEAN["lat"]
LOCAL = UTC - pd.Timedelta(hours=7)
PLACE = {"Latitude": LAT, "Longitude": LON}
POINTS = geopandas.GeoDataFrame(CLEAN[["animal", "timestamp"]], geometry=geopandas.points_from_xy(LON, LAT), crs=4326)
ELSEWHERE = {"timezone": "Asia/Tokyo"}


def assert_twins(track, twin="track_clean.csv"):
    """Against the twin as pandas reads it. Animals may go by other names."""
    twin = pd.read_csv(INPUTS / twin, parse_dates=["timestamp"]) if isinstance(twin, str) else twin
    twin = twin.sort_values(["animal", "timestamp"])
    fixes = track.fixes
    assert fixes["time"].dt.tz_localize(None).tolist() == twin["timestamp"].tolist()
    assert pd.factorize(fixes["animal"])[0].tolist() == pd.factorize(twin["animal"])[0].tolist()
    expected = Transformer.from_crs(4326, track.crs, always_xy=True).transform(twin["lon"], twin["lat"])
    np.testing.assert_allclose(fixes[["x", "y"]].T, expected, rtol=0, atol=0.05)


def saved(folder, content, name="collar.csv"):
    content = pd.DataFrame(content).to_csv(index=False) if isinstance(content, dict | pd.DataFrame) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def written(times, pattern):
    return times.dt.strftime(pattern)


SAMPLES = {
    "activity_xy.csv": {"crs": "EPSG:32612"},
    "km_xy.csv": {"crs": "EPSG:32612", "coordinate_unit": 1000},
    "track_utm.csv": {"crs": "EPSG:32612"},
    **dict.fromkeys(("lotek_web.csv", "local_date_utc_time.csv", "seabird.csv", "wc_time_first.csv"), ELSEWHERE),
}
TESTED_APART = ("clean", "zone_edge", "rat_", "webmercator", "hmmssf", "two_variables")
NAMES = [path.name for path in sorted(INPUTS.glob("*.*")) if not any(word in path.name for word in TESTED_APART)]


@pytest.mark.parametrize("name", NAMES)
def test_each_sample_reads_as_its_twin(name):
    twin = "idcollar_clean.csv" if name == "seabird.csv" else name.replace(".csv", "_clean.csv")
    twin = twin if name.endswith(".csv") and (INPUTS / twin).exists() else "track_clean.csv"
    track = ssf.read_track(INPUTS / name, **SAMPLES.get(name, {}))
    assert_twins(track, twin)
    assert not any("several" in warning for warning in track.record.warnings)


@pytest.mark.parametrize("options", [{}, {"crs": "EPSG:32612"}, {"timezone": "America/Regina"}])
def test_movebank_is_in_utc_and_in_degrees_whatever_the_options(options):
    path = INPUTS / "movebank_zone_edge.csv"
    twin = CLEAN.assign(lon=pd.read_csv(path)["location-long"])
    assert_twins(ssf.read_track(path, **options), twin)


def test_files_of_the_same_name_are_named_by_their_folders():
    track = ssf.read_track(sorted(INPUTS.glob("same_name/*/gps.csv")))
    assert_twins(track, "idcollar_clean.csv")
    assert track.fixes["animal"].unique().tolist() == ["1001", "1002"]


TEXT = CLEAN.to_csv(index=False)
HEADER, ROWS = TEXT.split("\n", 1)
DATE, CLOCK = "%d.%m.%Y", "%H:%M:%S"
LAYOUTS = {
    "Vectronic": (
        {"No": CLEAN.index, "CollarID": 7, "LMT_Date": written(LOCAL, DATE), "LMT_Time": written(LOCAL, CLOCK)}
        | {"SCTS_Date": "01.08.2021", "SCTS_Time": "10:00:00", "UTC_Date": written(UTC, DATE)}
        | {"UTC_Time": written(UTC, "%I:%M:%S %p"), **PLACE, "FixType": "val. GPS-3D", "AnimalID": "N/A"},
        ELSEWHERE,
    ),
    "Vectronic's web service": (
        {"Collar ID": 7, "Acq. Time [LMT]": LOCAL, "Acq. Time [UTC]": UTC, "Latitude[deg]": LAT, "Longitude[deg]": LON},
        ELSEWHERE,
    ),
    "Lotek with Excel's days": (
        {" Device ID": 1, "Date & Time [GMT]": (UTC - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), **PLACE},
        ELSEWHERE,
    ),
    "Lotek PinPoint": (
        {"Index": CLEAN.index, "Status": "Valid", "RTC-date": written(UTC, "%y/%m/%d"), "RTC-time": "00:00:09"}
        | {"FIX-date": written(UTC, "%y/%m/%d"), "FIX-time": written(UTC, CLOCK), **PLACE},
        {},
    ),
    "ATS with a date": (
        {"CollarSerialNumber": "0123", "Year": 21, "Julianday": UTC.dt.day_of_year, "Hour": UTC.dt.hour, "Minute": 0}
        | {"Date": written(UTC, "%m/%d/%Y"), **PLACE, "FixTime": 30, "2D/3D": 3},
        {},
    ),
    "a local date and time": ({"LMT_Date": LOCAL.dt.date, "LMT_Time": LOCAL.dt.time, **PLACE}, {"timezone": "-0700"}),
    "a spare UTC time": (
        {"Date": LOCAL.dt.date, "UTC_Time": UTC.dt.time, "Time": LOCAL.dt.time, **PLACE},
        {"timezone": "-07:00"},
    ),
    "an offset in the name": ({"Date Time (GMT-07:00)": LOCAL, **PLACE}, ELSEWHERE),
    "+0530": ({"t": written(UTC + pd.Timedelta(hours=5.5), "%Y-%m-%dT%H:%M:%S+0530"), **PLACE}, {}),
    "+0530 apart": ({"t": written(UTC + pd.Timedelta(hours=5.5), "%d/%m/%Y %H:%M +0530"), **PLACE}, {}),
    "milliseconds": ({"id": CLEAN.index + 10**9, "z": UTC.dt.as_unit("ms").astype("int64"), **PLACE}, ELSEWHERE),
    "two- and four-digit years": (
        {"date": written(UTC, "%d/%m/%y").where(CLEAN.index < 99, written(UTC, "%d/%m/%Y")), "time": UTC.dt.time}
        | PLACE,
        {},
    ),
    "digits alone": ({"Date": written(UTC, "%Y%m%d"), "Time": 100 * UTC.dt.hour, **PLACE}, {}),
    "hemispheres": ({"t": UTC, "Latitude": LAT, "N/S": "N", "Longitude": -LON, "E/W": "W"}, {}),
    "units below": (f"{HEADER}\nUTC,degrees_east,degrees_north,\n{ROWS}", ELSEWHERE),
    "a zone in the preamble": (f"Tag,12\nTime zone: UTC\nOwner,Park,North,Side,Gate\n\n{TEXT}", ELSEWHERE),
    "unnamed last columns": (f"{HEADER},,\n" + ROWS.replace("\n", ",1,2\n"), {}),
    "AM and PM apart": ({"Date": UTC.dt.date, "Time": written(UTC, "%I:%M"), "h": written(UTC, "%p"), **PLACE}, {}),
    "UTC under an odd name": ({"Local Time": LOCAL, "Fix UTC": UTC, **PLACE}, {}),
    "degrees under odd names": ({"t": UTC, "Lat_N": LAT, "Long_E": LON, "X": 5, "Y": CLEAN.index}, {"crs": 32612}),
    "sf": ({"t": UTC, "geometry": [f"c({x}, {y})" for x, y in zip(LON, LAT, strict=True)]}, {}),
    "Excel's day and fraction": (
        {"Date": (UTC - pd.Timestamp("1899-12-30")).dt.days, "Time": UTC.dt.hour / 24, **PLACE},
        {},
    ),
    "+0530 as the option": ({"t": UTC + pd.Timedelta(hours=5.5), **PLACE}, {"timezone": "+0530"}),
    "a line break in a name": ({"t": UTC, "Temp\n(C)": 3, **PLACE}, {}),
    "EWKT": ({"t": UTC, "geom": "SRID=32612;" + POINTS.to_crs(32612).geometry.to_wkt()}, {}),
    "kilometres by name": (
        {"t": UTC, "x (km)": POINTS.to_crs(32612).geometry.x / 1e3, "y (km)": POINTS.to_crs(32612).geometry.y / 1e3},
        {"crs": 32612},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_more_of_each_kind(tmp_path, layout):
    content, options = LAYOUTS[layout]
    track = ssf.read_track(saved(tmp_path, content), **options)
    assert_twins(track)
    assert not track.record.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"Date": LOCAL.dt.date, "UTC_Time": UTC.dt.time, **PLACE}, "seem to be in different zones"),
        ({"LMT_Date": LOCAL.dt.date, "UTC_Time": UTC.dt.time, **PLACE}, "are in different zones"),
        (CLEAN.assign(more=LAT + 1).to_csv(index=False).replace("more", "lat"), r"'lat' or 'lat \(2\)'.*`y=`"),
        ((INPUTS / "km_xy.csv").read_text(), "look like kilometres.*`coordinate_unit=1000`"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(50)), "as an R file"),
        (b"II*\0" + bytes(50), "a TIFF image"),
        (b"%PDF-1.7", "a PDF document"),
        (zipped({"a.csv": TEXT, "b.csv": "name,sex\nA,f"}), "different columns.*`sheet=`"),
        (zipped({"a.csv": TEXT, "a.gpx": ""}), "several kinds of file.*`sheet=`"),
        ((INPUTS / "track.gpx").read_bytes()[:9000], "cannot be read as a .gpx"),
    ],
    ids=range(10),
)
def test_what_is_ambiguous_or_unreadable_is_named(tmp_path, content, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_track(saved(tmp_path, content))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "kml", "parquet"])
def test_gis_files_alone_and_zipped(tmp_path, suffix):
    path = tmp_path / f"deer.{suffix}"
    points = POINTS.to_crs(3857) if suffix in ("shp", "gpkg") else POINTS
    points = points.assign(timestamp=written(UTC, "%Y-%m-%dT%H:%M:%SZ"))
    points.to_parquet(path) if suffix == "parquet" else points.to_file(path, driver={"kml": "KML"}.get(suffix))
    assert_twins(ssf.read_track(path))
    packed = zipped({f"export/{file.name}": file.read_bytes() for file in tmp_path.iterdir()})
    assert_twins(ssf.read_track(saved(tmp_path, packed, "deer.zip")))


def test_two_animals_in_a_kmz_a_gpx_and_a_zip(tmp_path):
    twin = pd.read_csv(INPUTS / "idcollar_clean.csv", parse_dates=["timestamp"])
    kml = folders = gpx = ""
    for name, own in twin.assign(t=written(twin["timestamp"], "%Y-%m-%dT%H:%M:%SZ")).groupby("animal"):
        rows = list(zip(own["t"], own["lon"], own["lat"], strict=True))
        track = "".join(f"<when>{t}</when><gx:coord>{x} {y} 0</gx:coord>" for t, x, y in rows)
        kml += f"<Placemark><name>{name}</name><gx:Track>{track}</gx:Track></Placemark>"
        mark = "<Placemark><TimeStamp><when>{}</when></TimeStamp><Point><coordinates>{},{}</coordinates></Point>"
        folders += f"<Folder><name>{name}</name>{''.join(mark.format(*row) + '</Placemark>' for row in rows)}</Folder>"
        points = "".join(f'<trkpt lat="{y}" lon="{x}"><time>{t}</time></trkpt>' for t, x, y in rows)
        gpx += f"<trk><name>{name}</name><trkseg>{points}</trkseg></trk>"
    document = '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="gx"><Document>{}</Document></kml>'
    files = {
        "tracks.kmz": zipped({"doc.kml": document.format(kml)}),
        "folders.kml": document.format(folders),
        "two.gpx": f'<gpx version="1.1">{gpx}</gpx>',
        "two.zip": zipped({f"{name}/gps.csv": own.iloc[:, :3].to_csv() for name, own in twin.groupby("animal")}),
    }
    for name, content in files.items():
        track = ssf.read_track(saved(tmp_path, content, name))
        assert_twins(track, twin)
        assert track.fixes["animal"].unique().tolist() == ["1001", "1002"]


def test_polars_and_arrow():
    frame = polars.from_pandas(CLEAN)
    for source in (frame, frame.lazy(), pyarrow.table(CLEAN), CLEAN.convert_dtypes(dtype_backend="pyarrow")):
        assert_twins(ssf.read_track(source))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Маша", "ВОЛК 2", "лось", "Тигрица Золушка", "Ёжик"]),
        ("gbk", ["小白", "大熊猫", "雪豹一号", "东北虎", "藏羚羊"]),
        ("cp932", ["さくら", "ツキノワグマ", "太郎", "鹿1", "花子"]),
        ("cp949", ["반달곰", "고라니", "산양1", "지리산", "여우"]),
        ("cp1252", ["Éla", "Bjørn", "Größe", "Ñandú", "Åsa"]),
    ],
)
def test_names_in_a_national_code_page(tmp_path, encoding, names):
    for name in names:
        content = CLEAN[:9].assign(animal=name, **{"Temp [°C]": 3}).to_csv(index=False).encode(encoding)
        assert set(ssf.read_track(saved(tmp_path, content)).fixes["animal"]) == {name}


def test_none_is_a_class_in_text_and_a_gap_in_numbers(tmp_path):
    table = CLEAN.assign(snow=["None", "Deep"] * 125, depth=["None", "1.5"] * 125)
    extras = ssf.read_track(saved(tmp_path, table)).extras
    assert extras["snow"].tolist() == table["snow"].tolist()
    np.testing.assert_array_equal(extras["depth"], [np.nan, 1.5] * 125)


def test_turns_keep_their_sign_on_a_mirrored_grid():
    lon, lat = LON + 126, LAT + 5.5
    x, y = Transformer.from_crs(4326, 2065, always_xy=True).transform(lon, lat)
    track = ssf.read_track(pd.DataFrame({"t": UTC, "x": x, "y": y}), "EPSG:2065")
    truth = ssf.read_track(CLEAN.assign(lon=lon, lat=lat))
    np.testing.assert_allclose(*(ssf.make_steps(each).table["turn"] for each in (track, truth)), atol=1e-3)


def test_times_are_not_taken_for_dates_when_a_regular_sample_falls_on_midnight():
    table = pd.concat([CLEAN, CLEAN[20:][::-1]]).assign(timestamp=pd.date_range("2021-06-13", periods=480, freq="2h"))
    assert_twins(ssf.read_track(table.assign(sent=table["timestamp"] + pd.Timedelta(hours=1))), table)
