"""Writing files so that an interruption leaves the earlier ones whole."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_ssf.errors import InputError


def require_writable(folder: Path) -> None:
    """Checked before long work, and without creating anything."""
    nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so nothing can be written inside it.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: no permission to write there.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        signal.raise_signal(signal.SIGINT)


def _replace_all(stage: Path, folder: Path, outdated: Iterable[str]) -> None:
    """All or none. Windows will not move a file that is open in Excel, so the earlier files step aside first."""
    names = sorted(file.name for file in stage.iterdir())
    touched = sorted({*names, *outdated})
    earlier = stage.with_name(stage.name.replace("writing", "earlier"))
    moves = [(folder / name, earlier / name) for name in touched if (folder / name).is_file() and len(touched) > 1]
    moves += [(stage / name, folder / name) for name in names]
    earlier.mkdir()
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(moves[:done]):
                moved.replace(origin)
            earlier.rmdir()
            if not isinstance(error, PermissionError):
                raise
            kept = stage.rename(stage.with_name(stage.name.replace(".writing", "new")))
            raise InputError(
                f"{folder / source.name} cannot be replaced. Is it open in another program, such as Excel? "
                f"The earlier files are as they were, and the new ones are in {kept}."
            ) from error
    shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files move into ``folder`` and the ``outdated`` go."""
    require_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows, files keep its private permissions after they are moved out.
    stage = folder / f".writing-{secrets.token_hex(4)}"
    try:
        stage.mkdir()
        yield stage
        files = sorted(stage.iterdir())
        for file in files:
            if (folder / file.name).is_dir():
                raise InputError(f"{folder / file.name} is a folder, so the file cannot be written.")
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
        with _uninterrupted():
            _replace_all(stage, folder, outdated)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """``staged``, for one file."""
    with staged(Path(path).parent) as stage:
        yield stage / Path(path).name
