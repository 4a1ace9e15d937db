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
    compiled: Any = numba.njit(cache=True, nogil=True, fastmath=False, error_model="numpy")(function)
    # Numba watches only a function's own file, and would keep code inlined from one that has since changed.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = (index._source_stamp, source_version())
    return cast(F, compiled)


@cache
def source_version() -> int:
    """A number that changes with the kernels' source, for caches that cannot see it change."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return int(digest.hexdigest()[:15], 16)
