"""The ``bayes-ssf`` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bayes_ssf import __version__
from bayes_ssf.cli.commands import fitting, predicting, reproduce, saved
from bayes_ssf.cli.commands.analyse import analyse
from bayes_ssf.cli.commands.correct import correct
from bayes_ssf.cli.commands.suggest import suggest
from bayes_ssf.cli.options import typed, with_groups
from bayes_ssf.cli.printing import say, warn
from bayes_ssf.errors import SSFError, SSFWarning
from bayes_ssf.spelling import in_command

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": fitting.demo,
    "analyse": analyse,
    "fit": fitting.fit,
    "report": saved.report,
    "compare": saved.compare,
    "decode": saved.decode,
    "simulate": saved.simulate,
    "correct": correct,
    "suggest": suggest,
    "validate": predicting.validate,
    "map": predicting.map_use,
    "forecast": predicting.forecast,
    "corridors": predicting.corridors,
}
for name, command in _COMMANDS.items():
    app.command(name)(with_groups(command))
app.command("analyze", hidden=True)(with_groups(analyse))
app.add_typer(reproduce.app, name="reproduce")


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"bayes-ssf {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Which behavioural states an animal switches between, and what it selects in each."""


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, SSFWarning):
        warn([str(message)])
    elif not issubclass(category, DeprecationWarning | FutureWarning):
        warn([f"{category.__name__}: {message}"])


def _typed_arguments() -> list[str]:
    """Windows' shells leave ~ alone. Typer would expand it even in the formula ~forest, and a * there too."""
    return [os.path.expanduser(each) if each.startswith(("~/", "~\\")) else each for each in sys.argv[1:]]


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 if there is a result, 1 if there is none, 2 for a mistyped command and 130 after Ctrl-C."""
    if arguments is None:
        # The process is ours. Python would search the libraries' million objects for garbage again and again.
        gc.set_threshold(200_000, 20, 100)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with in_command(), warnings.catch_warnings():
        warnings.simplefilter("always", SSFWarning)
        warnings.showwarning = _show_warning
        try:
            arguments = _typed_arguments() if arguments is None else arguments
            typed.set(arguments)
            app(arguments, prog_name="bayes-ssf")
        except SystemExit as stop:
            if stop.code == 130:
                say("Interrupted. Earlier results are as they were.", file=sys.stderr)
            raise
        except Exception as error:
            if os.environ.get("BAYES_SSF_DEBUG"):
                raise
            if isinstance(error, SSFError):
                message = str(error)
            elif isinstance(error, MemoryError):
                message = "Out of memory. Reduce the controls (--n-controls), the steps or the terms."
            else:
                message = f"unexpected {type(error).__name__}: {error}. Set BAYES_SSF_DEBUG=1 to see where."
            say(f"Error: {message}", file=sys.stderr)
            sys.exit(1)
