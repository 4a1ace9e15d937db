"""A line of progress for each long stage, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stage(title: str, shown: bool, n_parts: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each of at most ``n_parts``."""
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):  # a log shows no bar
        console.print(f"{title} ...", markup=False, highlight=False)
        yield lambda: None
        return
    with Progress(TextColumn(title, markup=False), BarColumn(), TimeElapsedColumn(), console=console) as bar:
        task = bar.add_task(title, total=n_parts)
        yield lambda: bar.advance(task)
        bar.update(task, total=1, completed=1)
