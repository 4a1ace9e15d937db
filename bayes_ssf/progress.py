"""Progress, on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_COMPILING = "Compiling, which happens once on a machine"

type Advance = Callable[..., None]


@contextmanager
def stage(title: str, shown: bool, n_parts: int | None = None, *, counting: bool = False) -> Iterator[Advance]:
    """Yields a function to call after each of at most ``n_parts``, or with how many are done.

    A stage that is ``counting`` shows that number. Any compilation meanwhile gets a line of its own.
    """
    if not shown:
        yield lambda n_done=None: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False)
    is_log = not (console.is_terminal or console.is_jupyter)
    count = [MofNCompleteColumn()] * counting
    text = TextColumn("{task.description}", markup=False)
    bar = Progress(text, BarColumn(), *count, TimeElapsedColumn(), console=console, disable=is_log)
    task = bar.add_task(title, total=n_parts)

    def advance(n_done: int | None = None) -> None:
        n_done = int(bar.tasks[0].completed) + 1 if n_done is None else n_done
        bar.update(task, completed=n_done)
        if is_log and counting and n_parts and n_done and n_done % max(n_parts // 10, 5) == 0:
            console.print(f"  {n_done:,} of {n_parts:,}")

    if is_log:
        console.print(f"{title} ...")
        with _on_compiling(lambda: console.print(f"  {_COMPILING} ...")):
            yield advance
        return
    with bar, _on_compiling(lambda: bar.add_task(f"  {_COMPILING}", total=None)):
        yield advance
        for each in bar.tasks:
            bar.update(each.id, total=each.total or 1, completed=each.total or 1)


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
