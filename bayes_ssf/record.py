"""What was decided, dropped or doubted on the way from a file to a model."""

import html
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.errors import SSFWarning


def counted(count: int | np.integer, noun: str) -> str:
    """ "1 fix", "1,200 fixes"."""
    ending = "" if count == 1 else "es" if noun.endswith(("x", "s")) else "s"
    return f"{count:,} {noun}{ending}"


def warn(sentence: str) -> None:
    """For a doubt that belongs to no fit, and so is kept nowhere."""
    warnings.warn(sentence, SSFWarning, stacklevel=3)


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
    cautions : list of Caution
        The warnings, each with its code and weight.
    dropped : dict
        How many fixes, steps or controls each rule left out.
    """

    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    topics: dict[str, str] = field(default_factory=dict, repr=False, compare=False)  # notes that may be withdrawn
    silent: bool = field(default=False, repr=False, compare=False)  # for work that repeats what was reported
    # The options of the command that would repeat the stages so far, as plain data.
    settings: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    # What ``analyse`` tried and decided: tables by name, each as a list for every column.
    analysis: dict[str, dict[str, list[Any]]] = field(default_factory=dict, repr=False, compare=False)

    @property
    def warnings(self) -> list[str]:
        return [caution.text for caution in self.cautions]

    def copy(self) -> "Record":
        return Record(
            list(self.notes),
            list(self.cautions),
            dict(self.dropped),
            dict(self.topics),
            self.silent,
            dict(self.settings),
        )

    def note(self, sentence: str, topic: str | None = None) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)
        if topic:
            self.topics[topic] = sentence

    def withdraw(self, topic: str) -> None:
        """A note that no longer holds."""
        if topic in self.topics:
            self.notes.remove(self.topics.pop(topic))

    def warn(self, code: str, sentence: str, serious: bool = False, retry: Mapping[str, Any] | None = None) -> None:
        self.cautions.append(Caution(code, sentence, serious, retry or {}))
        if not self.silent:
            warn(sentence)

    def absorb(self, other: "Record") -> None:
        """Add what a silent record held back."""
        self.notes += other.notes
        for caution in other.cautions:
            self.warn(caution.code, caution.text, caution.serious, caution.retry)
        for rule, count in other.dropped.items():
            self.dropped[rule] = self.dropped.get(rule, 0) + count

    def drop(
        self, rule: str, count: int | np.integer, sentence: str, *, warn: bool = False, serious: bool = False
    ) -> None:
        """Count what a rule left out, if anything.

        The sentence's last ``#`` stands for the count. After it, ``[fix|fixes]`` gives the words for one and for more.
        """
        if count:
            self.dropped[rule] = self.dropped.get(rule, 0) + int(count)
            before, after = sentence.rsplit("#", 1)
            after = re.sub(r"\[([\w ]*)\|([\w ]*)\]", r"\1" if count == 1 else r"\2", after)
            if warn:
                self.warn(rule, f"{before}{count:,}{after}", serious)
            else:
                self.notes.append(f"{before}{count:,}{after}")
