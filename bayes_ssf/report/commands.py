"""The commands that a fit's cautions and its report suggest."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_ssf.caution import Caution
from bayes_ssf.errors import InputError
from bayes_ssf.settings.file import NAME, is_ours, read_settings
from bayes_ssf.settings.fitting import Settings
from bayes_ssf.spelling import flag_of, is_in_command


def _line(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@dataclass(frozen=True)
class Origin:
    """A fit's ``folder``, and its ``settings`` if they are known. The ``remark`` goes into settings.toml."""

    folder: Path | None = None
    settings: Settings | None = None
    remark: str = ""
    _outs: dict[str, list[str]] = field(default_factory=dict)  # the folders suggested so far, and their options

    @classmethod
    def of(cls, folder: Path) -> "Origin":
        try:
            return cls(folder, read_settings(folder) if is_ours(folder / NAME) else None)
        except InputError:
            return cls(folder)

    @property
    def owns_settings(self) -> bool:
        """Whether the folder's settings.toml is a fit's, or is still to be written."""
        return self.folder is not None and (is_ours(self.folder / NAME) or not (self.folder / NAME).exists())

    def on_folder(self, command: str, options: Mapping[str, Any]) -> str:
        """A command that takes the fit's folder, such as ``suggest``."""
        return _line(["bayes-ssf", command, "DIR" if self.folder is None else _typed(self.folder), *_flags(options)])

    def retry(self, caution: Caution) -> str:
        """How to fit again as a caution advises: a command, or in Python its arguments. Empty if it gives no advice."""
        if caution.retry and is_in_command():
            return self.command(caution.retry, caution.code)
        return ", ".join(f"{name}={value!r}" for name, value in caution.retry.items())

    def command(self, changes: Mapping[str, Any], suffix: str) -> str:
        """``changes`` are by their names in Python. The results go to a new folder, whose name ends in ``suffix``.

        Where no settings can repeat the fit, it gives only the options to change.
        """
        changes = dict(changes)
        if "| animal)" in f"{changes.get('formula')} {changes.get('transition_formula')}":
            changes["method"] = "nuts"
        if not (self.folder and self.settings and self.settings.files and self.owns_settings):
            return _line(_flags(changes))
        wanted, formula = self.settings.modelling.specification, self.settings.modelling.formula
        as_it_is = {"formula": formula, "n_states": wanted.states, "transition_formula": wanted.transition_formula}
        as_it_is |= {"method": self.settings.fitting.method, "hold_states": wanted.hold_states}
        options = []
        for name, value in changes.items():
            if name == "formula" and value.startswith(f"{formula} + "):
                options += ["--add", value.removeprefix(f"{formula} + ")]
            elif value != as_it_is.get(name):
                options += _flags({name: value})
        home = (
            self.folder
            if self.folder.name not in ("", "..")
            else Path(os.path.relpath(self.folder.resolve().parent), self.folder.resolve().name)
        )
        names = (f"{_typed(home)}_{suffix}{number if number > 1 else ''}" for number in range(1, len(self._outs) + 2))
        out = next(name for name in names if self._outs.setdefault(name, options) == options)
        return _line(["bayes-ssf", "fit", "--settings", _typed(self.folder / NAME), *options, "--out", out])


def _flags(options: Mapping[str, Any]) -> list[str]:
    return [word for name, value in options.items() for word in (flag_of(name), *[str(value)] * (value is not True))]


def _typed(path: Path) -> str:
    """So that it cannot be read as an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
