"""The command that fits again with some settings changed."""

import json
import os
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_ssf.spelling import flag_of, without


@dataclass(frozen=True)
class Origin:
    """The ``words`` of the command that made a fit, less its ``folder``. They are None if Python made it."""

    words: list[str] | None = None
    folder: Path = Path("out")

    @classmethod
    def of(cls, folder: Path) -> "Origin":
        try:
            return cls(list(json.loads((folder / "fit.json").read_text(encoding="utf-8"))["command"]), folder)
        except (OSError, ValueError, KeyError, TypeError):
            return cls(None, folder)

    def command(self, changes: Mapping[str, Any], suffix: str) -> str:
        """``changes`` are by their names in Python. The results go to a new folder, whose name ends in ``suffix``."""
        changes = dict(changes)
        words = ["fit", "FILE"] if self.words is None else self.words
        if "| animal)" in f"{changes.get('formula')} {changes.get('transition_formula')}":
            changes["method"] = "nuts"
        if "formula" in changes:
            words = [word for word in words if word != flag_of("exact_walk")]
        # A raster's setting may be given once for each raster.
        words = without(words, *(flag_of(name) for name in changes if not name.startswith("Raster.")))
        changes["out"] = f"{self.folder.resolve().name}_{suffix}"
        words = [
            "bayes-ssf",
            *words,
            *(word for name, value in changes.items() for word in (flag_of(name), str(value))),
        ]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def retry(self, changes: Mapping[str, Any]) -> str:
        """As a command if one made the fit, and otherwise as Python's arguments. Empty if nothing changes."""
        if self.words is None or not changes:
            return ", ".join(f"{name}={value!r}" for name, value in changes.items())
        return self.command(changes, "again")
