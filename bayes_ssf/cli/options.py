"""How options are declared, and the small grammars of their values."""

import functools
import inspect
import re
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from bayes_ssf.errors import InputError
from bayes_ssf.threads import limit_cores


def option(panel: str | None, metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def switch(panel: str | None, flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="", help=text, rich_help_panel=panel)


Files = Annotated[list[Path], typer.Argument(metavar="FILE", help="Tracks, or one ready choice table.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by fit.")]
Out = Annotated[Path, option(None, "DIR", "The folder for the results.")]
Seed = Annotated[int, option(None, "N", "The same seed gives the same result. Default 1.")]
Scheduler = Annotated[str | None, option(None, "ADDRESS", "Run independent fits on this Dask cluster.")]
typed: ContextVar[list[str] | None] = ContextVar("typed", default=None)  # the words of the command that is running
_Cores = Annotated[int | None, option(None, "N", "Use at most so many cores. By default all.")]
NoReport = Annotated[bool, switch(None, "--no-report", "Do not write report.html.")]


def flag(name: str) -> str:
    return "--from" if name == "start" else "--" + name.replace("_", "-")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a group of settings as an option, and hand the command the groups.

    Every such command also takes --cores.
    """
    parameters = list(inspect.signature(command).parameters.values())

    @functools.wraps(command)
    def from_options(cores: int | None, **values: Any) -> None:
        with nullcontext() if cores is None else limit_cores(cores):
            command(**{each.name: _gathered(each.name, each.annotation, values) for each in parameters})

    options = [flat for each in parameters for flat in _flattened(each)]
    options.append(inspect.Parameter("cores", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Cores))
    vars(from_options)["__signature__"] = inspect.Signature(options)
    from_options.__annotations__ = {each.name: each.annotation for each in options}
    return from_options


def _flattened(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    if not is_dataclass(parameter.annotation):
        return [parameter.replace(kind=parameter.KEYWORD_ONLY)]
    members = inspect.signature(cast(type, parameter.annotation)).parameters.values()
    return [flat for member in members for flat in _flattened(member)]


def _gathered(name: str, kind: Any, values: dict[str, Any]) -> Any:
    if not is_dataclass(kind):
        return values[name]
    return cast(type, kind)(**{each.name: _gathered(each.name, each.type, values) for each in fields(kind)})


def changed(group: Any) -> dict[str, Any]:
    """The settings of a group that the user has moved from their defaults."""
    found: dict[str, Any] = {}
    for each in fields(group):
        value = getattr(group, each.name)
        if is_dataclass(value):
            found |= changed(value)
        elif value not in (each.default, [], ()):
            found[each.name] = value
    return found


def refuse(why: str, *groups: Any, **settings: Any) -> None:
    """An option that would have no effect is an error, lest the user think it had one."""
    names = [name for group in groups for name in changed(group)]
    names += [name for name, value in settings.items() if value not in (None, False, [], ())]
    if names:
        raise InputError(f"{', '.join(map(flag, names))} cannot be used {why}.")


def named(items: list[str] | None, name: str, form: str, *, optional: bool = False) -> dict[str, str]:
    """Values written as NAME=VALUE."""
    found: dict[str, str] = {}
    for item in items or []:
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not (value or optional):
            raise InputError(f"{flag(name)} {item!r} should be written {form}.")
        if key in found:
            raise InputError(f"{flag(name)} is given twice for {key!r}.")
        found[key] = value
    return found


def numbers(text: str) -> tuple[float, ...] | None:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        return None


def parse_priors(items: list[str] | None) -> dict[str, Any]:
    """``NAME=Normal(0,1)``; several priors separated by semicolons give one for each state."""
    from bayes_ssf.model.parameters.priors import HalfNormal, LogNormal, Normal

    priors = {}
    for item in items or []:
        if not (split := re.fullmatch(r"(.+?)=\s*((?:Log|Half)?Normal\(.*)", item)):
            raise InputError(f"--prior {item!r} should be written NAME=Normal(MU,SIGMA).")
        each: list[Any] = []
        for text in split[2].split(";"):
            family, _, inside = text.strip().removesuffix(")").partition("(")
            match family, numbers(re.sub(r"^\s*(mu|median)\s*=|sigma\s*=(?=[^,]*$)", "", inside)):
                case "Normal", (mu, sigma):
                    each.append(Normal(mu, sigma))
                case "LogNormal", (median, sigma):
                    each.append(LogNormal(median=median, sigma=sigma))
                case "HalfNormal", (sigma,):
                    each.append(HalfNormal(sigma))
                case _:
                    raise InputError(
                        f"--prior {item!r}: write Normal(MU,SIGMA), LogNormal(MEDIAN,SIGMA) or HalfNormal(SIGMA)."
                    )
        priors[split[1].strip()] = each if len(each) > 1 else each[0]
    return priors
