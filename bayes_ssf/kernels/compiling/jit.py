"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that threads share one design."""
    # Unless fastmath is refused here it is inherited from a caller, and PyTensor's would reorder the sums in ``exp``.
    return _compiled(function, False)


def summing_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sums may be added in any order, so that Numba can vectorise them."""
    return _compiled(function, {"reassoc", "contract"})


def _compiled[F: Callable[..., Any]](function: F, fastmath: bool | set[str]) -> F:
    options: Any = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=fastmath, **options)(function)
    # Numba watches only a function's own file, and would keep code inlined from one that has since changed.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = (index._source_stamp, source_version())
    return cast(F, compiled)


@cache
def source_version() -> int:
    """A number that changes with the kernels' source, for caches that cannot see it change."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].glob("**/kernels/**/*.py")):
        digest.update(path.read_bytes())
    return int(digest.hexdigest()[:15], 16)
