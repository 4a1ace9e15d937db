"""The states' names, in sentences and on plots. Each follows the state's number, which is what the tables have."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

_MENTION = re.compile(r"(?<![-\w])([Ss]tates? )(\d+)(?:( and )(\d+))?\b")


def with_names(text: str, names: Sequence[str]) -> str:
    """A state that has its name already keeps it once."""

    def one(number: str, rest: str) -> str:
        name = names[int(number) - 1] if 0 < int(number) <= len(names) else ""
        return f"{number} ({name})" if name and not rest.startswith(f" ({name})") else number

    def both(found: re.Match[str]) -> str:
        if found[4] and found[1].endswith("s "):
            return f"{found[1]}{one(found[2], '')} and {one(found[4], text[found.end() :])}"
        return found[1] + one(found[2], text[found.end(2) :]) + text[found.end(2) : found.end()]

    return _MENTION.sub(both, text) if names else text


def named[T](result: T, names: Sequence[str]) -> T:
    """A table or a dataset that carries the names to its plots."""
    if names:
        result.attrs["state_names"] = "\n".join(names)  # type: ignore[attr-defined]
    return result


def names_in(attrs: Mapping[Any, Any]) -> list[str]:
    return attrs["state_names"].split("\n") if "state_names" in attrs else []
