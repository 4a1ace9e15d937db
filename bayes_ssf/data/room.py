"""Where large arrays go, and the chunks that keep temporary arrays small."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

from bayes_ssf.data import on_disk
from bayes_ssf.errors import InputError
from bayes_ssf.kernels.compiling.simd import LANES
from bayes_ssf.record import Record
from bayes_ssf.threads import control_groups, slurm_number, words_in

_CHUNK_CHOICES = 200_000
_USABLE_SHARE = 0.8
_NEGLIGIBLE_BYTES = 20_000_000

type Empty = Callable[..., np.ndarray]


def available_bytes() -> int:
    """Free memory, or what is left of a container's, a Slurm job's or `ulimit -d`'s limit where that is less."""
    limits = [limit for folder in control_groups("memory") for limit in _limits(folder)]
    cores = slurm_number("SLURM_CPUS_ON_NODE") or slurm_number("SLURM_CPUS_PER_TASK") or 1
    if megabytes := slurm_number("SLURM_MEM_PER_NODE") or slurm_number("SLURM_MEM_PER_CPU") * cores:
        limits.append(megabytes * 2**20 - psutil.Process().memory_info().rss)
    if sys.platform == "linux" and (limit := psutil.Process().rlimit(psutil.RLIMIT_DATA)[0]) != psutil.RLIM_INFINITY:
        limits.append(limit - psutil.Process().memory_info().data)
    return max(0, min([psutil.virtual_memory().available, *limits]))


def _limits(folder: Path) -> list[int]:
    """A control group's limit, less what its programs hold. Cached files give way, so they are not counted."""
    words = words_in(folder / "memory.stat")
    usage = dict(zip(words[::2], words[1::2], strict=False))
    held = int(usage.get("anon") or usage.get("total_rss") or 0)
    limits = words_in(folder / "memory.max") + words_in(folder / "memory.limit_in_bytes")
    return [int(limit) - held for limit in limits if limit.isdecimal()]


def _refusal(n_steps: int, n_controls: int, n_values: int, room: str) -> InputError:
    return InputError(
        f"{n_steps:,} steps x {n_controls:,} controls x {n_values} values need "
        f"{_bytes(n_steps, n_controls, n_values) / 1e9:,.1f} GB, and {room}. Reduce the controls (`n_controls=`), the "
        "steps (`start=`, `before=`, a longer `interval=`) or the terms."
    )


def _bytes(n_steps: int, n_controls: int, n_values: int) -> int:
    return 4 * n_steps * (n_controls + 1) * n_values


def usable_bytes() -> float:
    return _USABLE_SHARE * available_bytes()


def require_room(n_steps: int, n_controls: int, n_values: int) -> None:
    """Refuse a design of ``n_values`` float32 numbers a choice that memory cannot hold."""
    if _bytes(n_steps, n_controls, n_values) > (usable := usable_bytes()):
        raise _refusal(n_steps, n_controls, n_values, f"{usable / 1e9:,.1f} GB of memory can be used")


def room_for(n_steps: int, n_controls: int, n_values: int, record: Record) -> Empty:
    """What makes the arrays of such a design: in memory, or on disk if they would take over half of it."""
    needed = _bytes(n_steps, n_controls, n_values)
    if is_comfortable(needed):
        return np.empty
    free = on_disk.free_bytes()
    if needed < _USABLE_SHARE * free:
        record.note("The controls are too many for memory, so they are kept in temporary files.")
        return on_disk.empty
    if needed > (usable := usable_bytes()):
        room = (
            f"only {usable / 1e9:,.1f} GB of memory can be used, or {free / 1e9:,.1f} GB of disk in {on_disk.folder()}"
        )
        raise _refusal(n_steps, n_controls, n_values, room)
    return np.empty


def is_comfortable(n_bytes: int) -> bool:
    """Whether they leave room for the rest of a fit."""
    return n_bytes < _NEGLIGIBLE_BYTES or n_bytes < available_bytes() / 2


def chunks(n_steps: int, n_choices: int, most: int = _CHUNK_CHOICES) -> Iterator[slice]:
    """Runs of steps with at ``most`` so many choices, each a whole number of the kernel's blocks."""
    size = max(1, most // n_choices // LANES) * LANES
    for start in range(0, n_steps, size):
        yield slice(start, min(start + size, n_steps))
