"""A kernel that another one calls is compiled only as far as its caller needs.

numba would give it an entry for Python, optimise it and make machine code of it, and then do all that again in each
caller. It would also compile it anew for each constant among its arguments. That was half of the time to compile.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate

# What follows reaches into numba. Under a release that it was not tested with, kernels compile the usual, slower way.
TESTED_NUMBA = (0, 68)

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Each is called with a kernel that this process needs for the first time, before it is looked for in the cache.
ON_FIRST_USE: list[Callable[[Any], None]] = []


def dispatcher_of(function: Callable[..., Any], inline: bool) -> Any:
    """What compiles and calls the function. With `inline` its code goes into each of its callers."""
    if numba.version_info.short != TESTED_NUMBA:
        return numba.jit(forceinline=inline, **_OPTIONS)(function)
    return _Kernel(function, inline)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self._as_part = numba.types.Function(_calls_of(function, inline))

    @property
    def _numba_type_(self) -> Any:
        """What the compiler takes it for, when it meets it in another kernel."""
        return self._as_part

    def compile(self, signature: Any) -> Any:
        for tell in ON_FIRST_USE:
            tell(self)
        return super().compile(signature)


def _calls_of(function: Callable[..., Any], inline: bool) -> type:
    class PartCompiler(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            # Set only now: numba has noted the flags, and compiles its own functions once for each set of them.
            flags = self.state.flags
            flags.no_compile, flags.no_cpython_wrapper, flags.forceinline = True, True, inline
            return super().define_pipelines()

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        typing, target = cpu_target.typing_context, cpu_target.target_context
        flags = cpu_target.options.parse_as_flags(Flags(), dict(_OPTIONS))
        library = _ForLinking(target.codegen(), function.__qualname__)
        part = compile_extra(typing, target, function, arguments, None, flags, {}, library, PartCompiler)
        target.insert_user_function(part.fndesc, part.fndesc, [library])
        return part

    class Calls(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: object) -> Any:
            return compiled(tuple(arguments)).signature

        def get_impl_key(self, signature: Any) -> Any:
            return compiled(signature.args).fndesc

    return Calls


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised, and made into machine code, only within its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
