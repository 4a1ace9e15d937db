"""Groups of entries of theta: who has each, and the name under which its prior is set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.model.design.switching import Switching

PHASE_RATE = "phase_rate"


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """Some entries of theta: ``index[state, key]`` or ``index[from, to, key]``. Priors are set by the ``keys``.

    So many leading axes of the index are ``by_phase``, and not by state.
    """

    name: str
    keys: list[str]
    index: np.ndarray
    by_phase: int = 0

    def owners(self) -> Iterator[tuple[int, str]]:
        """Each entry, with a state or a switch that has it."""
        for place, entry in np.ndenumerate(self.index):
            phase, state = (">".join(str(n + 1) for n in part) for part in np.split(place[:-1], [self.by_phase]))
            yield int(entry), ", ".join(filter(None, [phase and f"phase {phase}", state]))

    def reordered(self, order: np.ndarray) -> np.ndarray:
        """``index``, where state k is the former state ``order[k]``."""
        index = self.index
        for axis in range(self.by_phase, index.ndim - 1):
            index = index.take(order, axis)
        return index


class Numbering:
    """Gives out the entries of theta in turn. Where there is no parameter, an index has -1."""

    size = 0

    def take(self, is_free: np.ndarray) -> np.ndarray:
        index = np.where(is_free, self.size + np.cumsum(is_free).reshape(is_free.shape) - 1, -1)
        self.size += int(is_free.sum())
        return index

    def closed(self, index: np.ndarray) -> np.ndarray:
        """Once all are given out: with each -1 pointing at the zero beyond theta."""
        return np.where(index < 0, self.size, index)


@dataclass(frozen=True, eq=False)
class PhaseEntries:
    """What each phase adds, in ``selection[phase, term]`` and ``switching[phase, from, to, term]``, and the log rates
    of the ``slow[from, to]`` chain.

    Where the states have coefficients of their own, those are the first phase's, and it adds nothing.
    """

    selection: np.ndarray
    switching: np.ndarray
    slow: np.ndarray

    def blocks(self, terms: list[str], switching_keys: list[str]) -> list[ParameterBlock]:
        return [
            ParameterBlock("phases", [f"phase({term})" for term in terms], self.selection, 1),
            ParameterBlock("phases", [f"phase({key})" for key in switching_keys], self.switching, 1),
            ParameterBlock("phases", [PHASE_RATE], self.slow[..., None], 2),
        ] * (len(self.slow) > 1)


def selection_by_phase(encoder: Encoder, n_phases: int) -> np.ndarray:
    """``[phase, term]``: which are parameters."""
    is_free = np.tile([column.term.by_phase and n_phases > 1 for column in encoder.columns], (n_phases, 1))
    is_free[0] &= [not column.term.by_state for column in encoder.columns]
    return is_free


def switching_by_phase(switching: Switching, n_phases: int, n_states: int) -> np.ndarray:
    """``[phase, from, to, term]``: which are parameters."""
    encoder = switching.encoder
    terms = [encoder.formula.intercept_by_phase, *(column.term.by_phase for column in encoder.columns)]
    terms += [False] * switching.within_steps
    return np.asarray((np.arange(n_phases) > 0)[:, None, None, None] & ~np.eye(n_states, dtype=bool)[..., None] & terms)


@dataclass(frozen=True, eq=False)
class Smooth:
    """One curve: a ``term`` as one ``owner`` has it, which is a state, "all", or a switch such as "1>2".

    ``entries`` are those of its ``columns`` in theta, and the ``penalised`` ones share a prior sd.
    """

    term: str
    owner: str
    columns: list[int]
    entries: np.ndarray
    penalised: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.term}[{self.owner}]"


def smooths_in(encoder: Encoder, index: np.ndarray) -> list[Smooth]:
    """``index`` is ``[state, column]`` or ``[from, to, column]``, with -1 where there is no parameter."""
    found: dict[int, Smooth] = {}
    for term, columns in encoder.smooths.items():
        for place in np.ndindex(index.shape[:-1]):
            if (entries := index[place][columns])[0] >= 0:
                owner = "all" if entries[0] in found else ">".join(str(state + 1) for state in place)
                found[entries[0]] = Smooth(term, owner, columns, entries, entries[encoder.is_penalised[columns]])
    return list(found.values())
