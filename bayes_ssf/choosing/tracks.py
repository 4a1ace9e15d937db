"""The first decisions: which fixes to use, and at which interval."""

import numpy as np

from bayes_ssf.choosing.decisions import REFUSED, SKIPPED, TAKEN, Decisions
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.selecting import in_new_segments, select_runs, subset
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.tracks.track import Track, without_still
from bayes_ssf.preparing.modelling import steps_or_table
from bayes_ssf.settings.fitting import Modelling
from bayes_ssf.settings.options import with_values

STILL, INTERVAL = "leave out a still collar", "a longer interval"
_MOST_STEPS, _N_STRETCHES = 8000, 40


def clean_steps(
    data: Track | Steps | Choices, settings: Modelling, log: Decisions
) -> tuple[Steps | Choices, Modelling]:
    """The steps to fit, and the settings that give them."""
    if not isinstance(data, Track) or data.fixes["time"].isna().all():
        why = "this track has no times" if isinstance(data, Track) else "the steps came ready made"
        for change in (STILL, INTERVAL):
            log.add(change, SKIPPED, why)
        return steps_or_table(data, settings), settings
    if any(each.code == "still_collar" for each in data.record.cautions):
        data, settings = without_still(data), with_values(settings, {"drop_still": True})
        log.add(STILL, TAKEN, data.record.cautions[-1].text)
    elif "fixes_still" in data.record.dropped:
        log.add(STILL, SKIPPED, "it was left out as the track was read")
    else:
        log.add(STILL, REFUSED, "no collar lies still at the end or the start of its track")
    steps = steps_or_table(data, settings)
    too_fine = next((each for each in steps.record.cautions if each.code == "interval_too_fine"), None)
    if settings.stepping.interval not in (None, "auto"):
        log.add(INTERVAL, SKIPPED, "you set the interval")
    elif too_fine is None:
        log.add(INTERVAL, REFUSED, "the steps do not merely repeat each other")
    elif not too_fine.retry:
        log.add(INTERVAL, REFUSED, too_fine.text)
    else:
        settings = with_values(settings, too_fine.retry)
        steps = steps_or_table(data, settings)
        log.add(INTERVAL, TAKEN, f"{too_fine.text.partition('. ')[0]}. At {too_fine.retry['interval']} they do not")
    return steps, settings


def sample_of(data: Steps | Choices) -> Steps | Choices:
    """Of a large study, evenly spread stretches. They are enough to choose a model by."""
    if (n_steps := len(data)) <= _MOST_STEPS:
        return data
    rows = np.flatnonzero(np.arange(n_steps) * _N_STRETCHES % n_steps < _MOST_STEPS)
    return select_runs(data, rows) if isinstance(data, Choices) else in_new_segments(subset(data, rows), rows)


def whole_tracks_of(steps: Steps) -> Steps:
    """Of a large study, a few animals that were followed for long. Stretches would be too short for phases."""
    if len(steps) <= _MOST_STEPS:
        return steps
    animal = steps.table["animal"]
    counts = animal.value_counts()
    rows = np.flatnonzero(animal.isin(counts.index[counts.cumsum() - counts < _MOST_STEPS]))[: 2 * _MOST_STEPS]
    return in_new_segments(subset(steps, rows), rows)
