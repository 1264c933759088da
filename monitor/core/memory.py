"""Living within a limit on the address space, as `ulimit -v` sets.

The libraries reserve several times the memory that they use, and more with each core. Some abort where they cannot.
"""

import os
import sys
from contextlib import suppress

# Bytes. Measured on Linux: the libraries load within the least, and no number of cores brings them near the ample.
LEAST_BYTES, _AMPLE_BYTES = 1500 * 10**6, 64 * 10**9
RAN_OUT = "memory ran out; close other programs, or raise the limit (ulimit -v)"
_M_ARENA_MAX = -8  # of glibc's mallopt
_THRIFTY = {"ARROW_DEFAULT_MEMORY_POOL": "system"} | {f"{own}_NUM_THREADS": "1" for own in ("OMP", "OPENBLAS", "NUMBA")}


class TooLittleMemoryError(MemoryError):
    """The limit is too low to start."""


def address_limit() -> int | None:
    """In bytes; None if there is none that matters."""
    if sys.platform != "linux":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return limit if 0 <= limit < _AMPLE_BYTES else None


def fit_within_limit() -> None:
    """Have the libraries reserve little, if there is a limit. Call it before they are imported."""
    if (limit := address_limit()) is None:
        return
    if limit < LEAST_BYTES:
        raise TooLittleMemoryError(
            f"memory ran out: biaswatch needs {LEAST_BYTES / 1e9:g} GB to start, and ulimit -v allows {limit / 1e9:.2g}"
        )
    import ctypes

    os.environ.update(_THRIFTY | dict(os.environ))
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
