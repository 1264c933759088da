"""Fills numba's cache before the tests start, on two cores.

With --list it writes monitor/core/kernel_list.txt instead, from what each job calls. Do so after changing a kernel's
name or arguments.
"""

import ast
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import get_args

import numba
import numpy as np

from monitor.core.compiling import compiling_ahead, uncompiled
from monitor.core.kernel_list import LIST_FILE, Job, Listed
from monitor.core.kernel_parts import ON_FIRST_USE


def run(job, folder):
    from monitor.cli.commands import app
    from monitor.engine.demo import Demo
    from monitor.engine.engine import Engine
    from monitor.engine.serving import warm_kernels
    from tests.asset.machines import NOMINAL, pump, shifted, stops

    if job in ("detect", "diagnose"):
        frame = shifted(pump(0, lambda load: load * ~stops()), current=9)
        if job == "detect":  # a channel that it raises an alarm on
            frame = shifted(frame[["current"]] * 0 + np.random.default_rng(0).normal(size=(len(frame), 1)), current=9)
        frame.rename_axis("time").to_csv(folder / "log.csv")
        arguments = [job, folder / "log.csv", "--nominal-rows", NOMINAL, "--home", folder]
        with redirect_stdout(None):
            return app([*map(str, arguments), "--json"], standalone_mode=False)
    with Engine(folder) as engine:
        return Demo(engine) if job == "demo" else warm_kernels(engine.settings)


def called_by(job):
    """A line for each kernel and kind of arguments, in the order of first use. Call it in a fresh process."""
    used = []
    ON_FIRST_USE.append(used.append)
    with tempfile.TemporaryDirectory() as folder:
        run(job, Path(folder))
    return [_line(kernel, signature) for kernel in dict.fromkeys(used) for signature in kernel.signatures]


def _line(kernel, signature):
    listed = Listed(_name(kernel.py_func), " ".join(map(_described, signature)))
    assert (listed.kernel, listed.signature) == (kernel, signature), listed
    return " ".join(listed)


def _name(named):
    return f"{named.__module__.removeprefix('monitor.')}.{named.__name__}"


def _described(kind):
    if isinstance(kind, numba.types.BaseTuple):
        name = _name(kind.instance_class) if isinstance(kind, numba.types.BaseNamedTuple) else "tuple"
        return f"{name}({' '.join(map(_described, kind.types))})"
    if isinstance(kind, numba.types.Array):
        return f"{_described(kind.dtype)}[{kind.ndim}{kind.layout}{'!' * (not kind.mutable)}]"
    return _constant_of(kind) if isinstance(kind, numba.types.Record) else str(kind)


def _constant_of(record):
    """The name under which a module of the package defines that dtype, or its list of fields."""
    for name, module in sorted(sys.modules.items()):
        for own, value in vars(module).items() if name.startswith("monitor.") else ():
            is_dtype = isinstance(value, np.dtype) or (isinstance(value, list) and own.endswith("FIELDS"))
            fits = is_dtype and numba.from_dtype(np.dtype(value)) == record
            if fits and f"\n{own} = " in Path(module.__file__).read_text("utf-8"):
                return f"{name.removeprefix('monitor.')}.{own}"
    raise LookupError(f"give this dtype a name of its own in its module: {record}")


def lines_of(job):
    code = f"from tests.compile_kernels import called_by; print(called_by({job!r}))"
    return ast.literal_eval(subprocess.check_output([sys.executable, "-c", code], text=True))


def write_list():
    jobs = {}
    for job in get_args(Job):
        for line in lines_of(job):
            jobs.setdefault(line, []).append(job)
    LIST_FILE.write_text("".join(f"{','.join(own)} {line}\n" for line, own in jobs.items()), "utf-8")


def compile_all():
    with compiling_ahead(missing := uncompiled(None), lambda share: None):
        for listed in missing:
            listed.compile()


if __name__ == "__main__":
    write_list() if sys.argv[1:] == ["--list"] else compile_all()
