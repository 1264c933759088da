"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Rows = NDArray[Any]  # an array of records
Row = Any  # one of them; kernels read its fields as attributes

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. The GIL is released so that pages stay responsive."""
    import numba  # here, as the array types are needed by commands that compile nothing

    from monitor.core.kernel_cache import enable_caching

    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        enable_caching(compiled)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A part of a kernel that is compiled into its callers."""
    import numba

    return cast(_Function, numba.njit(forceinline=True, error_model="numpy")(function))
