"""How a message names a setting.

It is written once, as in Python and between backticks: `crs=`, `n_states=1`, `Raster(band=)`. The command shows the
same message with its own flags. Messages are kept, and saved, in Python's spelling.
"""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SETTING = re.compile(r"`(?:(?P<function>\w+)\()?(?:(?P<name>\w+)=(?P<value>[^`]*?))?(?(function)\))`")

# Any other setting's flag is its name, with dashes.
_FLAGS = {
    "start": "from",
    "n_states": "states",
    "n_steps": "steps",
    "n_folds": "folds",
    "n_replicates": "replicates",
    "Model.timezone": "clock-zone",
    "Raster.names": "classes",
    "Raster.crs": "raster-crs",
    "Raster.dates": "raster-dates",
    "Memory.scale": "memory-scale",
    "Memory.half_life": "memory-half-life",
    "Memory.lag": "memory-lag",
    "sample.": "method nuts",
    "fit_em.": "method em",
    "fit_each_animal.": "each-animal",
}
_in_command = ContextVar("in_command", default=False)


def flag_of(setting: str) -> str:
    """Of a name such as ``n_states`` or ``Raster.crs``."""
    name = setting.rpartition(".")[2]
    return "--" + (_FLAGS.get(setting) or _FLAGS.get(name) or name.replace("_", "-"))


def _as_flag(setting: re.Match[str]) -> str:
    if (flag := flag_of(f"{setting['function']}.{setting['name'] or ''}")) == "--":
        return setting[0]
    try:
        value = ast.literal_eval(setting["value"] or "True")
    except (ValueError, SyntaxError):
        value = setting["value"].strip("()[]").replace(" ", "")  # a placeholder, such as (SHAPE, SCALE)
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    if setting["function"] == "Raster" and value is not True:
        value = f"NAME={value}"
    return flag if value is True else f"{flag} {value}"


def with_flags(message: str) -> str:
    return SETTING.sub(_as_flag, message)


def without(words: list[str], *flags: str) -> list[str]:
    """A command line less these options and their values."""
    follows_one = [False, *(word in flags for word in words)]
    return [
        word
        for word, is_value in zip(words, follows_one, strict=False)
        if not is_value and word.split("=")[0] not in flags
    ]


def is_in_command() -> bool:
    return _in_command.get()


def spelled(message: str) -> str:
    """For a message that goes into a file: as the command spells it, if the command is writing it."""
    return with_flags(message) if is_in_command() else message


@contextmanager
def in_command() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)
