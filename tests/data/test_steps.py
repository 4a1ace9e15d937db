import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import bayes_ssf as ssf
from bayes_ssf.data import room
from tests.helpers import MOVEMENT, fixes


def at_minutes(minutes, animal="a"):
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame(
        {"animal": animal, "time": times, "x": 1000.0 + np.square(minutes) % 977, "y": np.array(minutes) * 3.0}
    )


def test_lengths_headings_and_turns_by_hand():
    table = ssf.make_steps(ssf.read_track(pd.DataFrame({"x": [0, 30, 30, 60], "y": [0, 0, 40, 80]}))).table
    np.testing.assert_allclose(table["length"], [40, 50])
    np.testing.assert_allclose(table["heading"], [np.pi / 2, np.arctan2(4, 3)])
    np.testing.assert_allclose(table["turn"], [np.pi / 2, -np.arctan2(3, 4)])


def test_gaps_and_animals_split_segments():
    both = pd.concat([at_minutes([0, 60, 120, 180, 500, 560, 620]), at_minutes([680, 740, 800], "b")])
    table = ssf.make_steps(ssf.read_track(both), "1h").table
    assert list(zip(table["animal"], table["segment"], strict=True)) == [("a", 0), ("a", 0), ("a", 1), ("b", 2)]
    assert len(ssf.make_steps(ssf.read_track(both), "none")) == 5 + 1


def test_resampling_takes_the_nearest_fix():
    steps = ssf.make_steps(ssf.read_track(at_minutes([0, 30, 53, 61, 68, 90, 115, 123, 150, 182])), "1h", "10min")
    assert (steps.table["end_time"].dt.hour * 60 + steps.table["end_time"].dt.minute).tolist() == [123, 182]
    assert steps.record.dropped["fixes_not_in_a_step"] == 6


def test_auto_keeps_the_animals_and_warns_of_mixed_intervals():
    track = ssf.read_track(pd.concat([at_minutes(np.arange(40) * 15), at_minutes(np.arange(20) * 120, "slow")]))
    with pytest.warns(ssf.SSFWarning, match="a: 15 min, slow: 2 h"):
        steps = ssf.make_steps(track)
    assert "Interval: 2 h" in repr(steps) and steps.animals == ["a", "slow"]
    with pytest.warns(ssf.SSFWarning, match="No steps at this interval for: slow"):
        assert ssf.make_steps(track, "15min").animals == ["a"]


@pytest.mark.parametrize(
    ("lon", "lat"), [(-106.5, 53.7), (179.99, -17.0), (20.0, 85.0)], ids=["utm", "antimeridian", "polar"]
)
def test_lonlat_steps_have_their_geodesic_lengths(lon, lat):
    geod, points = Geod(ellps="WGS84"), [(lon, lat)]
    for i in range(12):
        points.append(geod.fwd(*points[-1], 90 + 20 * (i % 2), 500 + 10 * i)[:2])
    table = ssf.make_steps(ssf.read_track(pd.DataFrame(points, columns=["lon", "lat"]))).table
    np.testing.assert_allclose(table["length"], 500 + 10 * np.arange(1, 12), rtol=2e-3)
    np.testing.assert_allclose(np.degrees(table["turn"]), np.resize([-20, 20], 11), atol=0.2)


def test_a_repeated_position_is_a_very_short_step():
    table = fixes(50)
    table.loc[20, ["x", "y"]] = table.loc[19, ["x", "y"]]
    steps = ssf.make_steps(ssf.read_track(table, "metres"))
    assert (
        0 < steps.table["length"][18] < steps.table["length"].drop(18).quantile(0.02)
        and steps.table["turn"].notna().all()
    )
    assert "zero length (1 move" in repr(steps)


def test_a_design_too_large_is_refused_at_once(steps, monkeypatch):
    with pytest.raises(ssf.InputError, match=r"600 steps x 1,000,000,000 controls.*Reduce the controls"):
        ssf.make_choices(steps, n_controls=10**9)
    choices = ssf.make_choices(steps)
    monkeypatch.setattr(room, "available_bytes", lambda: 500_000)
    monkeypatch.setattr(room, "_NEGLIGIBLE_BYTES", 0)
    monkeypatch.setattr(room.on_disk, "free_bytes", lambda: 500_000)
    with pytest.raises(ssf.InputError, match="x 4 values"):
        ssf.Model(MOVEMENT, choices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": "60"}, "not a duration"),
        ({"interval": "25min"}, "Too few steps"),
        ({"step_unit": 0}, "positive"),
        ({"tolerance": "2h"}, "shorter than"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.make_steps(ssf.read_track(fixes(30)), **options)


def test_a_skipped_stage_is_named(steps):
    for call, message in [
        (lambda: ssf.make_steps(steps.table), "read_track"),
        (lambda: ssf.make_choices(steps.table), "make_steps"),
        (lambda: ssf.make_choices(steps, "forest.tif"), "rasters needs a name"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            call()
