"""The kernels that each job needs, with their arguments' types, so that they can be compiled before they are called.

`python -m tests.compile_kernels --list` writes kernel_list.txt. A line that is out of date only costs time.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numba
import numpy as np

Job = Literal["detect", "diagnose", "serve", "demo"]

LIST_FILE = Path(__file__).with_suffix(".txt")


class Listed(NamedTuple):
    name: str  # within the package, as `density.em.improve`
    arguments: str

    @property
    def kernel(self) -> Any:
        """None if there is no such kernel any more."""
        try:
            return _named(self.name)
        except (ImportError, AttributeError):
            return None

    @property
    def signature(self) -> tuple[Any, ...]:
        return _types(self.arguments)

    def compile(self) -> None:
        self.kernel.compile(self.signature)


def kernels_of(job: Job | None) -> list[Listed]:
    """In the order of their first use. With no job, all."""
    lines = (line.split(" ", 2) for line in LIST_FILE.read_text("utf-8").splitlines())
    return [Listed(name, arguments) for jobs, name, arguments in lines if job is None or job in jobs.split(",")]


def _types(text: str) -> tuple[Any, ...]:
    return tuple(map(_type, re.findall(r"[^ (]+(?:\([^)]*\))?", text)))


def _type(text: str) -> Any:
    """`int64`; `float64[2C]`, an array of two dimensions in C's order, with `!` if read-only; or `tuple(…)`."""
    if fields := re.fullmatch(r"(.+)\((.*)\)", text):
        named = None if fields[1] == "tuple" else _named(fields[1])
        return numba.types.BaseTuple.from_types(_types(fields[2]), named)
    if array := re.fullmatch(r"(.+)\[(\d)(.)(!?)\]", text):
        return numba.types.Array(_type(array[1]), int(array[2]), array[3], readonly=bool(array[4]))
    return numba.from_dtype(np.dtype(_named(text) if "." in text else text))


def _named(name: str) -> Any:
    module, _, own = name.rpartition(".")
    return getattr(import_module(f"monitor.{module}"), own)
