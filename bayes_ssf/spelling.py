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
    "sample.": "method nuts",
    "fit_each_animal.": "each-animal",
}
_in_command = ContextVar("in_command", default=False)


def _as_flag(setting: re.Match[str]) -> str:
    name = setting["name"] or ""
    qualified = f"{setting['function']}.{setting['name'] or ''}"
    if not (flag := _FLAGS.get(qualified) or _FLAGS.get(name) or name.replace("_", "-")):
        return setting[0]
    try:
        value = ast.literal_eval(setting["value"] or "True")
    except (ValueError, SyntaxError):
        value = setting["value"].strip("()[]").replace(" ", "")  # a placeholder, such as (SHAPE, SCALE)
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    if setting["function"] == "Raster" and value is not True:
        value = f"NAME={value}"
    return f"--{flag}" if value is True else f"--{flag} {value}"


def with_flags(message: str) -> str:
    return SETTING.sub(_as_flag, message)


def spelled(message: str) -> str:
    """For a message that goes into a file: as the command spells it, if the command is writing it."""
    return with_flags(message) if _in_command.get() else message


@contextmanager
def in_command() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)
