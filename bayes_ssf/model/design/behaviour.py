"""What ties the states to behaviour: streams, known labels and names."""

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.model.emissions.held import Held
from bayes_ssf.model.emissions.known import Known
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.emissions.streams import Stream
from bayes_ssf.record import Record, counted
from bayes_ssf.settings.model import Specification


def learn_behaviour(steps: Steps, request: Specification, record: Record) -> tuple[tuple[EmissionPart, ...], list[str]]:
    """The emission's other parts, and the states' names."""
    n_states, streams, known = request.states, request.stream, request.known
    names = [" ".join(name.split()) for name in request.state_names]
    if names and (len(names) != n_states or len(set(filter(None, names))) < len(list(filter(None, names)))):
        raise InputError(f"`state_names=` needs {counted(n_states, 'different name')}, not {', '.join(names)}.")
    if known is not None and (known in streams or n_states == 1):
        raise InputError("`known=` needs two states or more, and its column cannot also be a stream.")
    parts: list[EmissionPart] = [Stream.learn(steps, name, family or None, record) for name, family in streams.items()]
    if known is not None:
        parts.append(labelled := Known.learn(steps, known, n_states, names, record))
        names = list(labelled.names)
    if request.hold_states and (n_states == 1 or request.exact_walk):
        raise InputError("`hold_states=` needs two states or more, and cannot be used with the exact walk.")
    return (*parts, *[Held()] * request.is_held, *request.own_parts), names if any(names) else []
