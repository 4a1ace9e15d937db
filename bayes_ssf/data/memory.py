"""The size limit, and the chunks that keep temporary arrays small."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from bayes_ssf.errors import InputError
from bayes_ssf.kernels.simd import LANES
from bayes_ssf.threads import control_groups, slurm_number, words_in

_CHUNK_CHOICES = 200_000
_USABLE_SHARE = 0.8


def available_bytes() -> int:
    """Free memory, or what is left of a container's or a Slurm job's limit where that is less."""
    limits = [limit for folder in control_groups("memory") for limit in _limits(folder)]
    cores = slurm_number("SLURM_CPUS_ON_NODE") or slurm_number("SLURM_CPUS_PER_TASK") or 1
    if megabytes := slurm_number("SLURM_MEM_PER_NODE") or slurm_number("SLURM_MEM_PER_CPU") * cores:
        limits.append(megabytes * 2**20 - psutil.Process().memory_info().rss)
    return max(0, min([psutil.virtual_memory().available, *limits]))


def _limits(folder: Path) -> list[int]:
    """A control group's limit, less what its programs hold. Cached files give way, so they are not counted."""
    words = words_in(folder / "memory.stat")
    usage = dict(zip(words[::2], words[1::2], strict=False))
    held = int(usage.get("anon") or usage.get("total_rss") or 0)
    limits = words_in(folder / "memory.max") + words_in(folder / "memory.limit_in_bytes")
    return [int(limit) - held for limit in limits if limit.isdecimal()]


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
