"""A collar that lies still, and fixes that are finer than behaviour."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_ssf as ssf
from tests.animals import gamma, wander


def track_of(*spells, **options):
    """Hourly. Each spell is hours of moving, or (hours, metres from the last place) of lying still, with GPS error."""
    rng, places = np.random.default_rng(0), np.zeros(1, complex)
    for spell in spells:
        if isinstance(spell, int):
            moves = rng.gamma(8, 60, spell) * np.exp(1j * rng.vonmises(0, 3, spell))
            places = np.append(places, places[-1] + moves.cumsum())
        else:
            places = np.append(places, np.full(spell[0], places[-1] + spell[1]))
    places = places[1:] + rng.normal(0, 8, (len(places) - 1, 2)) @ [1, 1j]
    times = pd.date_range("2020-01-01", periods=len(places), freq="h")
    return ssf.read_track(pd.DataFrame({"time": times, "x": places.real, "y": places.imag}), "metres", **options)


def codes(data):
    return {each.code: each for each in data.record.cautions}


@pytest.mark.parametrize(
    ("spells", "n_still"),
    [
        ((500, (240, 0)), 240),
        (((120, 0), 500), 120),
        (((120, 0), 500, (240, 0)), 360),
        ((500, (140, 0), (100, 80)), 240),  # dragged by a scavenger
        ((500, (230, 0), (10, 20_000)), 240),  # picked up, and driven home
    ],
)
def test_a_still_end_or_start_is_doubted_and_can_be_dropped(spells, n_still):
    doubted, dropped = track_of(*spells), track_of(*spells, drop_still=True)
    assert codes(doubted)["still_collar"].serious and codes(doubted)["still_collar"].retry == {"drop_still": True}
    assert len(doubted) - len(dropped) == dropped.record.dropped["fixes_still"] == pytest.approx(n_still, abs=3)
    assert "still_collar" not in codes(dropped) and "A den or a nest" in codes(dropped)["fixes_still"].text


@pytest.mark.parametrize(
    "spells",
    [(300, (240, 0), 300), (200, (100, 0), 200, (96, 0)), (500, (30, 0)), ((300, 0),)],
    ids=["a nest", "a kill like an earlier one", "a day's rest", "a collar that is being tested"],
)
def test_other_stays_are_kept(spells):
    assert "still_collar" not in codes(track_of(*spells))
    assert len(track_of(*spells, drop_still=True)) == len(track_of(*spells))


def test_a_slow_walk_is_no_still_collar():
    table = wander(600, 1, lambda rng, _, t: rng.gamma(3, 150 if t < 400 else 2), (1, 1))
    assert "still_collar" not in codes(ssf.read_track(table, "metres"))


def test_the_interval_that_is_advised_for_smooth_flight_is_not_too_fine():
    rng = np.random.default_rng(0)
    speed = 8 * np.exp(lfilter([0.1], [1, -0.98], rng.normal(size=20_000)))
    places = np.cumsum(speed * np.exp(1j * rng.normal(0, 0.05, len(speed)).cumsum()))
    times = pd.date_range("2020-06-01", periods=len(places), freq="s")
    track = ssf.read_track(pd.DataFrame({"time": times, "x": places.real, "y": places.imag}), "metres")
    caution = codes(ssf.make_steps(track))["interval_too_fine"]
    assert caution.serious and caution.retry == {"interval": "15s"}
    assert "interval_too_fine" not in codes(ssf.make_steps(track, **caution.retry))


def test_long_stays_in_unlike_states_are_not_too_fine():
    table = wander(1000, 1, gamma([3, 3000]), leave=lambda state, t, here: 1.0 * (t % 100 == 99))
    steps = ssf.make_steps(ssf.read_track(table, "metres"))
    assert np.log(steps.table[["length", "previous_length"]]).corr().iloc[0, 1] > 0.9
    assert "interval_too_fine" not in codes(steps)
