"""How an option is declared, and how groups of options are read and changed by name."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from types import MappingProxyType, NoneType, UnionType
from typing import Any, get_args, get_origin

from bayes_ssf.errors import InputError

ByName = Mapping[str, str]
NONE: ByName = MappingProxyType({})


@dataclass(frozen=True)
class Option:
    """``form`` shows how a value is written. It is empty for a switch."""

    heading: str | None
    form: str
    help: str


@dataclass(frozen=True)
class Declared:
    """An option's field. ``kind`` is str, int, float, bool or Path, and ``container`` is None, tuple or Mapping."""

    option: Option
    kind: type
    container: Any


def declared(group: Any) -> dict[str, Declared]:
    """Every option of a group's class, and of the groups inside it."""
    found: dict[str, Declared] = {}
    for each in fields(group):
        if is_dataclass(each.type):
            found |= declared(each.type)
        elif option := _option_of(each.type):
            kind = get_args(each.type)[0]
            kind = next(one for one in get_args(kind) if one is not NoneType) if isinstance(kind, UnionType) else kind
            found[each.name] = Declared(option, (*get_args(kind), kind)[0], get_origin(kind))
    return found


def _option_of(annotation: Any) -> Option | None:
    return next((note for note in get_args(annotation) if isinstance(note, Option)), None)


def key_of(name: str) -> str:
    """A field's name in settings.toml. Python reserves the word "from"."""
    return "from" if name == "start" else name


def flag(name: str) -> str:
    return "--" + key_of(name).replace("_", "-")


def changed(group: Any) -> dict[str, Any]:
    """The options of a group that differ from their defaults."""
    found: dict[str, Any] = {}
    for each in fields(group):
        value = getattr(group, each.name)
        if is_dataclass(each.type):
            found |= changed(value)
        elif _option_of(each.type) and value not in (each.default, {}):
            found[each.name] = value
    return found


def with_values[Group](group: Group, values: Mapping[str, Any]) -> Group:
    """``replace``, for options at any depth."""
    old: Any = group
    inner = {each.name: with_values(getattr(old, each.name), values) for each in fields(old) if is_dataclass(each.type)}
    own = {each.name: values[each.name] for each in fields(old) if each.name in values}
    new: Group = replace(old, **own | inner)
    return new


def refuse(why: str, *groups: Any, **settings: Any) -> None:
    """An option that would have no effect is an error, lest the user think it had one."""
    names = [name for group in groups for name in changed(group)]
    names += [name for name, value in settings.items() if value not in (None, False, [], (), {})]
    if names:
        raise InputError(f"{', '.join(map(flag, names))} cannot be used {why}.")


def named(items: list[str] | None, name: str, form: str) -> dict[str, str]:
    """Values written as NAME=VALUE. If the ``form`` has no value, or has it in brackets, it may be left out."""
    found: dict[str, str] = {}
    for item in items or []:
        key, _, value = (text.strip() for text in item.partition("="))
        if not key or (not value and "=" in form.partition("[")[0]):
            raise InputError(f"{flag(name)} {item!r} should be written {form}.")
        if key in found:
            raise InputError(f"{flag(name)} is given twice for {key!r}.")
        found[key] = value
    return found


def numbers(text: str) -> tuple[float, ...] | None:
    try:
        return tuple(float(each) for each in text.split(","))
    except ValueError:
        return None
