"""What was decided, dropped or doubted on the way from a file to a model."""

import html
import re
import warnings
from dataclasses import dataclass, field

import numpy as np

from bayes_ssf.errors import SSFWarning


def counted(count: int | np.integer, noun: str) -> str:
    """ "1 fix", "1,200 fixes"."""
    ending = "" if count == 1 else "es" if noun.endswith(("x", "s")) else "s"
    return f"{count:,} {noun}{ending}"


def as_html(title: str, notes: list[str], warnings: list[str]) -> str:
    """For a notebook."""
    items = [html.escape(note) for note in notes] + [f"<b>Warning:</b> {html.escape(each)}" for each in warnings]
    return f"<p><b>{html.escape(title)}</b></p><ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


@dataclass
class Record:
    """Each stage copies its input's record and adds to it.

    Attributes
    ----------
    notes, warnings : list of str
        Plain sentences. Each warning is also issued as an ``SSFWarning``.
    dropped : dict
        How many fixes, steps or controls each rule left out.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    silent: bool = field(default=False, repr=False, compare=False)  # for work that repeats what was reported

    def copy(self) -> "Record":
        return Record(list(self.notes), list(self.warnings), dict(self.dropped), self.silent)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)
        if not self.silent:
            warnings.warn(sentence, SSFWarning, stacklevel=2)

    def absorb(self, other: "Record") -> None:
        """Add what a silent record held back."""
        self.notes += other.notes
        for sentence in other.warnings:
            self.warn(sentence)
        for rule, count in other.dropped.items():
            self.dropped[rule] = self.dropped.get(rule, 0) + count

    def drop(self, rule: str, count: int | np.integer, sentence: str, *, warn: bool = False) -> None:
        """Count what a rule left out, if anything.

        The sentence's last ``#`` stands for the count. After it, ``[fix|fixes]`` gives the words for one and for more.
        """
        if count:
            self.dropped[rule] = self.dropped.get(rule, 0) + int(count)
            before, after = sentence.rsplit("#", 1)
            after = re.sub(r"\[([\w ]*)\|([\w ]*)\]", r"\1" if count == 1 else r"\2", after)
            (self.warn if warn else self.notes.append)(f"{before}{count:,}{after}")
