"""settings.toml. Its keys are the options of ``fit``, and reading it runs nothing."""

import datetime
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bayes_ssf import __version__
from bayes_ssf.errors import InputError
from bayes_ssf.record import warn
from bayes_ssf.settings.fitting import OPTIONS, Settings
from bayes_ssf.settings.options import Declared, changed, key_of, with_values
from bayes_ssf.settings.paths import absolute, missing, relative

NAME = "settings.toml"
_OPENING = "# The settings of a fit by bayes-ssf"
_WRITTEN_IN = "written_in"
_KINDS = {str: "text", Path: "a path", int: "a whole number", float: "a number", bool: "true or false"}
_MOST_BYTES = 1_000_000


def is_ours(path: Path) -> bool:
    """Whether a fit wrote the file, and so may replace it."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(len(_OPENING)) == _OPENING
    except OSError:
        return False


def as_toml(settings: Settings, folder: Path, remark: str = "") -> str:
    """For a file in the ``folder``. The formula, the states, the method and the seed are always written."""
    wanted, fitting = settings.modelling.specification, settings.fitting
    values = {"states": wanted.states, "method": fitting.method, "seed": fitting.seed} | changed(settings)
    values |= {} if wanted.exact_walk else {"formula": settings.modelling.formula}
    values, sections = relative(absolute(values), folder), dict[str | None, list[str]]()
    for name, each in OPTIONS.items():
        if isinstance(value := values.get(name), Mapping):
            lines = [f"{name}.{tomli_w.dumps({key: text or True})}" for key, text in value.items()]
        else:
            lines = [] if value is None else [tomli_w.dumps({key_of(name): value})]
        sections.setdefault(each.option.heading, []).extend(lines)
    opening = [
        f"{_OPENING} {__version__}. Each key is an option of fit. To repeat the fit:",
        f"#     bayes-ssf fit --settings {NAME} --out DIR",
        *(f"# {''.join(filter(str.isprintable, line))}" for line in remark.splitlines()),
        "",
        "# Relative paths start from this file's folder. If they lead nowhere from there, they start from this one.",
        tomli_w.dumps({_WRITTEN_IN: str(folder.resolve())}),
    ]
    return "\n".join([*opening, *(f"# {heading}\n{''.join(lines)}" for heading, lines in sections.items() if lines)])


def read_settings(path: Path) -> Settings:
    """From the file, or from a fit's folder. Its paths become absolute."""
    path = path / NAME if path.is_dir() else path
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is too large to be a settings file.")
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}. A path needs / in place of \\.") from None
    first_home = Path(str(content.pop(_WRITTEN_IN, path.parent)))
    values = checked(content, str(path))
    here, there = absolute(values, path.parent), absolute(values, first_home)
    if missing(here) and not missing(there):
        warn(f"{path} has been moved away from its files, so its paths are read from {first_home}.")
        here = there
    return settings_from(here)


def settings_from(values: Mapping[str, Any]) -> Settings:
    """From options by name, as plain data."""
    return with_values(Settings(), checked({key_of(name): value for name, value in values.items()}, "The settings"))


def checked(content: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Options by name, each of its declared type, from keys as in the file."""
    names, values = {key_of(name): name for name in OPTIONS}, {}
    for key, value in content.items():
        if (name := names.get(key.replace("-", "_"))) is None:
            near = "".join(f" Did you mean {each!r}?" for each in difflib.get_close_matches(key, names, 1))
            raise InputError(f"{where}: {key!r} is not a setting.{near} The keys are the options of bayes-ssf fit.")
        if name in values:
            raise InputError(f"{where}: {key} is given twice.")
        values[name] = _typed(value, OPTIONS[name], f"{where}: {key}")
    return values


def _typed(value: Any, field: Declared, where: str) -> Any:
    if field.container is tuple:
        return tuple(_one(each, field.kind, where) for each in (value if isinstance(value, list | tuple) else [value]))
    if field.container is None:
        return _one(value, field.kind, where)
    if not isinstance(value, Mapping):
        raise InputError(f"{where} holds values by name. Write each on a line, as {where.split()[-1]}.NAME = VALUE.")
    found = {name: "" if each is True else _one(each, str, f"{where}.{name}") for name, each in value.items()}
    if "=" in field.option.form.partition("[")[0] and not all(found.values()):
        raise InputError(f"{where} needs a value for each name, as in {field.option.form}.")
    if "=" not in field.option.form and any(found.values()):
        raise InputError(f"{where} takes only true for each name.")
    return found


def _one(value: Any, kind: type, where: str) -> Any:
    accepted: Any = {str: (str, int, float, datetime.date), Path: (str, Path), float: (int, float)}.get(kind, kind)
    if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool) or "\0" in str(value):
        raise InputError(f"{where} must be {_KINDS[kind]}, not {value!r}.")
    return kind(value)
