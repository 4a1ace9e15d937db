"""Arrays that live in temporary files, which vanish with them. To all other code they are ordinary arrays."""

import math
import mmap
import os
import shutil
import tempfile
import threading
import time
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from bayes_ssf.errors import InputError

_SECONDS_HELD = 0.1
_maps: list[weakref.ref[mmap.mmap]] = []


def folder() -> Path:
    """The system's temporary folder, which TMPDIR sets, unless that is itself in memory."""
    usual = Path(tempfile.gettempdir()).resolve()
    mounts = [each for each in psutil.disk_partitions(all=True) if usual.is_relative_to(each.mountpoint)]
    innermost = max(reversed(mounts), key=lambda each: len(each.mountpoint), default=None)
    in_memory = innermost is not None and innermost.fstype == "tmpfs"
    return Path("/var/tmp") if in_memory and os.access("/var/tmp", os.W_OK) else usual


def free_bytes() -> int:
    return shutil.disk_usage(folder()).free


def empty(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    try:
        with tempfile.TemporaryFile(dir=folder()) as file:
            # A disk that filled up later, under a mapped file, would kill the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)
            mapped = mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise InputError(
            f"The controls do not fit in memory, and {size / 1e9:,.1f} GB cannot be written in {folder()} "
            f"({error.strerror}). Set the environment variable TMPDIR to a folder with more room."
        ) from None
    _maps[:] = [*(each for each in _maps if each() is not None), weakref.ref(mapped)]
    if hasattr(mmap, "MADV_DONTNEED"):
        threading.Thread(target=_keep_letting_go, args=(weakref.ref(mapped),), daemon=True).start()
    return np.frombuffer(mapped, dtype).reshape(shape)


def is_on_disk(array: np.ndarray) -> bool:
    maps = (each() for each in _maps)
    return any(mapped is not None and np.may_share_memory(array, np.frombuffer(mapped, np.uint8)) for mapped in maps)


def _keep_letting_go(reference: weakref.ref[mmap.mmap]) -> None:
    """Stop the pages that were used from counting as this process's memory, for which a scheduler might kill it.

    What was written to them stays in the file.
    """
    while (mapped := reference()) is not None:
        mapped.madvise(mmap.MADV_DONTNEED)
        del mapped  # or this thread would keep the file
        time.sleep(_SECONDS_HELD)
