"""Handing options to Typer, and reading what was typed."""

import functools
import inspect
import re
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import is_dataclass
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, cast

import typer

from bayes_ssf.errors import InputError
from bayes_ssf.settings.options import Declared, declared, flag, named, with_values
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
typed_options: ContextVar[dict[str, Any]] = ContextVar("typed_options")  # and its options, by name
_Cores = Annotated[int | None, option(None, "N", "Use at most so many cores. By default all.")]
NoReport = Annotated[bool, switch(None, "--no-report", "Do not write report.html.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a group of settings as an option, and hand the command the groups.

    Every such command also takes --cores.
    """
    parameters: list[Any] = list(inspect.signature(command).parameters.values())

    groups: dict[str, Any] = {each.name: each.annotation for each in parameters if is_dataclass(each.annotation)}

    @functools.wraps(command)
    def from_options(context: typer.Context, cores: int | None, **values: Any) -> None:
        sources = {name: context.get_parameter_source(name) for name in values}
        given = {name: values[name] for name, source in sources.items() if source and source.name == "COMMANDLINE"}
        for group in groups.values():
            given |= {name: _parsed(name, each, given[name]) for name, each in declared(group).items() if name in given}
        typed_options.set(given)
        values |= {name: with_values(group(), given) for name, group in groups.items()}
        with nullcontext() if cores is None else limit_cores(cores):
            command(**{each.name: values[each.name] for each in parameters})

    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    options = [
        keyword("context", annotation=typer.Context),
        *(flat for each in parameters for flat in _flattened(each)),
    ]
    options.append(keyword("cores", default=None, annotation=_Cores))
    vars(from_options)["__signature__"] = inspect.Signature(options)
    from_options.__annotations__ = {each.name: each.annotation for each in options}
    return from_options


def _flattened(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    if not is_dataclass(group := parameter.annotation):
        return [parameter.replace(kind=parameter.KEYWORD_ONLY)]
    flat = []
    for name, each in declared(group).items():
        about, kind = each.option, cast(Any, each.kind)
        if each.kind is bool:
            annotation: Any = Annotated[bool, switch(about.heading, flag(name), about.help)]
        else:
            kind = GenericAlias(list, kind) if each.container and not _is_comma_list(each) else kind
            annotation = Annotated[kind | None, option(about.heading, about.form, about.help, flag(name))]
        default = False if each.kind is bool else None
        flat.append(inspect.Parameter(name, parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    return flat


def _is_comma_list(field: Declared) -> bool:
    return field.container is tuple and "," in field.option.form


def _parsed(name: str, field: Declared, value: Any) -> Any:
    if field.container is tuple:
        return tuple(value.split(",") if _is_comma_list(field) else value)
    if name == "prior":  # whose names may hold an equals sign
        return dict(map(_split_prior, value))
    return named(value, name, field.option.form) if field.container else value


def _split_prior(item: str) -> tuple[str, str]:
    if not (split := re.fullmatch(r"(.+?)=\s*((?:Log|Half)?Normal\(.*)", item)):
        raise InputError(f"--prior {item!r} should be written NAME=Normal(MU,SIGMA).")
    return split[1].strip(), split[2]
