"""The size limit, and the chunks that keep temporary arrays small."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from bayes_ssf.errors import InputError
from bayes_ssf.kernels.simd import LANES

_CHUNK_CHOICES = 200_000
_USABLE_SHARE = 0.8


def available_bytes() -> int:
    """Free memory, or a container's limit where that is lower."""
    available = psutil.virtual_memory().available
    try:
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available


def require_room(n_steps: int, n_controls: int, n_values: int) -> None:
    """Refuse a design of ``n_values`` float32 numbers a choice that memory cannot hold."""
    needed = 4 * n_steps * (n_controls + 1) * n_values
    usable = _USABLE_SHARE * available_bytes()
    if needed > usable:
        raise InputError(
            f"{n_steps:,} steps x {n_controls:,} controls x {n_values} values need {needed / 1e9:,.1f} GB, "
            f"and {usable / 1e9:,.1f} GB of memory can be used. Reduce the controls (`n_controls=`), the "
            "steps (`start=`, `before=`, a longer `interval=`) or the terms."
        )


def chunks(n_steps: int, n_choices: int) -> Iterator[slice]:
    """Runs of steps, each a whole number of the kernel's blocks."""
    size = max(1, _CHUNK_CHOICES // n_choices // LANES) * LANES
    for start in range(0, n_steps, size):
        yield slice(start, min(start + size, n_steps))
