"""A line of progress for each long stage, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_COMPILING = "Compiling, which happens once on a machine"


@contextmanager
def stage(title: str, shown: bool, n_parts: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each of at most ``n_parts``. Any compilation meanwhile gets a line of its own."""
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):  # a log shows no bar
        console.print(f"{title} ...", markup=False, highlight=False)
        with _on_compiling(lambda: console.print(f"  {_COMPILING} ...", highlight=False)):
            yield lambda: None
        return
    text = TextColumn("{task.description}", markup=False)
    with Progress(text, BarColumn(), TimeElapsedColumn(), console=console) as bar:
        task = bar.add_task(title, total=n_parts)
        with _on_compiling(lambda: bar.add_task(f"  {_COMPILING}", total=None)):
            yield lambda: bar.advance(task)
        for each in bar.task_ids:
            bar.update(each, total=1, completed=1)


@contextmanager
def _on_compiling(announce: Callable[[], Any]) -> Iterator[None]:
    """Call that when Numba first compiles something that its cache lacks."""
    from numba.core import event

    waiting = [announce]

    class Listener(event.Listener):
        def on_start(self, event: Any) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, event: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
