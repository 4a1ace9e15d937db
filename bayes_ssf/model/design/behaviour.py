"""What ties the states to behaviour: streams, known labels and names."""

from collections.abc import Mapping
from typing import Any

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.model.emissions.known import Known
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.emissions.streams import Stream
from bayes_ssf.record import Record, counted


def learn_behaviour(
    steps: Steps, n_states: int, streams: Any, known: str | None, state_names: Any, record: Record
) -> tuple[tuple[EmissionPart, ...], list[str]]:
    """The emission's other parts, and the states' names. The arguments are those of ``Model``."""
    given = state_names.split(",") if isinstance(state_names, str) else state_names or []
    names = [" ".join(str(name).split()) for name in given]
    if names and (len(names) != n_states or len(set(filter(None, names))) < len(list(filter(None, names)))):
        raise InputError(f"`state_names=` needs {counted(n_states, 'different name')}, not {', '.join(names)}.")
    if not isinstance(streams, Mapping):
        streams = dict.fromkeys([streams] if isinstance(streams, str) else streams or [])
    if known is not None and (known in streams or n_states == 1):
        raise InputError("`known=` needs two states or more, and its column cannot also be a stream.")
    parts: list[EmissionPart] = [Stream.learn(steps, name, family, record) for name, family in streams.items()]
    if known is not None:
        parts.append(labelled := Known.learn(steps, known, n_states, names, record))
        names = list(labelled.names)
    return tuple(parts), names if any(names) else []
