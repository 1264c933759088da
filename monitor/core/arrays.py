"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from functools import wraps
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
    return _compiled(function, inline=False)


def inlined(function: _Function) -> _Function:
    """A part of a kernel that is compiled into its callers."""
    return _compiled(function, inline=True)


def _compiled(function: _Function, inline: bool) -> _Function:
    import numba  # here, as the array types are needed by commands that compile nothing

    from monitor.core.kernel_cache import enable_caching
    from monitor.core.kernel_parts import dispatcher_of

    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = dispatcher_of(function, inline)
    if not inline:
        enable_caching(dispatcher)
    return cast(_Function, dispatcher)


def _interpreted(function: _Function) -> _Function:
    """A kernel as plain Python, for a debugger. As when compiled, fields are attributes and overflow is silent."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return cast(_Function, run)


def _with_attributes(argument: Any) -> Any:
    """A view, so that what the kernel writes reaches the caller."""
    if not isinstance(argument, np.ndarray | np.void) or argument.dtype.type is not np.void:
        return argument
    records = np.asarray(argument).view(np.dtype((np.record, argument.dtype)))
    return records if isinstance(argument, np.ndarray) else records[()]
