"""The public surface, as plain data. ``python -m tests.surface > tests/released/VERSION.json`` records a release's."""

import dataclasses
import inspect
import json

import typer

import bayes_ssf as ssf
from bayes_ssf.cli.app import app

MADE_BY_FUNCTIONS = ("Track", "Steps", "Choices", "Estimate", "Posterior")


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def _commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{name} ")
            continue
        positions = [each.name for each in command.params if each.param_type_name == "argument"]
        options = (each for each in command.params if each.param_type_name == "option")
        flags = {flag: [each.is_flag, each.multiple, each.required] for each in options for flag in each.opts}
        yield prefix + name, {"positions": positions, "flags": flags}


def surface():
    items = {name: getattr(ssf, name) for name in ssf.__all__}
    classes = {name: item for name, item in items.items() if inspect.isclass(item)}
    made = (*MADE_BY_FUNCTIONS, *(name for name, item in classes.items() if issubclass(item, Exception)))
    attributes = {
        name: dir(item) + [field.name for field in (dataclasses.fields(item) if dataclasses.is_dataclass(item) else [])]
        for name, item in classes.items()
    }
    return {
        "names": sorted(items),
        "arguments": {name: _arguments(item) for name, item in items.items() if name not in made},
        "attributes": {name: sorted({each for each in found if each[0] != "_"}) for name, found in attributes.items()},
        "commands": dict(_commands(typer.main.get_command(app))),
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
