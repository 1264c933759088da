"""numba's disk cache, made safe against a change in another file.

numba compiles a kernel's callees and constants into it, but looks only at the kernel's own file to tell whether the
cache is fresh. Here the cache files are named after all the package's modules that this file imports, at any depth.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

from monitor.core.installation import PACKAGE_FOLDER

log = logging.getLogger(__name__)

_IMPORT = re.compile(r"^ *(?:from (monitor\.[\w.]+) import (\([^)]*\)|.*)|import (monitor\.[\w.]+))", re.MULTILINE)


def enable_caching(dispatcher: Any) -> None:
    """Caches in NUMBA_CACHE_DIR, else beside the source, else, if that is read-only, in the user's cache folder."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:
        _warn_of_no_cache()


def can_cache(dispatcher: Any) -> bool:
    return isinstance(getattr(dispatcher, "_cache", None), _Cache)


def is_cached(dispatcher: Any) -> bool:
    """Whether it has been compiled for this processor, with any arguments."""
    with suppress(OSError):
        keys = dispatcher._cache._cache_file._load_index() if can_cache(dispatcher) else ()
        return any(processor == dispatcher.targetctx.codegen().magic_tuple() for _, processor, _ in keys)
    return False


@cache
def fingerprint(module: str) -> str:
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        if (name := pending.pop()) not in sources:
            sources[name], imported = _read(name)
            pending += imported
    return hashlib.sha256("\0".join(sources[name] for name in sorted(sources)).encode()).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """Its text, and each name it imports that may be a module. By pattern, as parsing would slow every start."""
    path = PACKAGE_FOLDER.parent.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            text, imported = file.read_text("utf-8"), []
            for source, names, whole in _IMPORT.findall(text):
                imported += [source or whole, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
            return text, imported
    return "", []


@cache
def _warn_of_no_cache() -> None:
    log.warning("No folder can be written to, so the detectors are compiled at each start. Set NUMBA_CACHE_DIR to one.")


class _Naming(CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.fingerprint = fingerprint(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Naming

    def load_overload(self, signature: Any, target: Any) -> Any:
        """numba would first load its whole compiler, which takes half a second. Machine code needs only the runtime."""
        rtsys.initialize(target)
        with self._guard_against_spurious_io_errors():
            found = self._load_overload(signature, target)
            # Two processes that save a kernel at once, for other arguments, may pick the same file.
            return found if found and found.signature.args == tuple(signature) else None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk must not stop a kernel that is compiled already
            for file in Path(self.cache_path).glob(f"{self._impl.filename_base.partition('-')[0]}-*.nb[ic]"):
                if self._impl.fingerprint not in file.name:
                    file.unlink(missing_ok=True)
            super().save_overload(signature, compiled)
