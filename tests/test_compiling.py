"""The list of kernels, and the first run that compiles them on two cores."""

import inspect
import os
import subprocess
import sys

import numba
import pytest

from monitor.core.kernel_list import kernels_of
from monitor.core.kernel_parts import TESTED_NUMBA
from testbed.server import environment
from tests.compile_kernels import lines_of

OUTDATED = "run: python -m tests.compile_kernels --list"
FIRST_RUN = """
import threading
import numpy as np
from monitor.cli.output import compiling_for
from monitor.core import compiling
from monitor.core.kernel_list import Listed
from monitor.core.loops import ranked, sort

listed = {"core.loops.sort": "int64[1C]", "core.loops.ranked": "int64[1C] int64", "core.loops.gone": ""}
compiling.kernels_of = lambda job: [Listed(*one) for one in listed.items()]
"""


def first_run(folder, code, **streams):
    command = [sys.executable, "-c", FIRST_RUN + code]
    variables = environment(NUMBA_CACHE_DIR=str(folder), TERM="xterm", COLUMNS="100")
    return subprocess.run(command, env=variables, stdout=subprocess.PIPE, text=True, check=True, timeout=300, **streams)


def test_kernels_compile_the_quick_way_under_the_pinned_numba():
    assert numba.version_info.short == TESTED_NUMBA, "check monitor/core/kernel_parts.py against this release"


def test_each_listed_kernel_exists_and_takes_so_many_arguments():
    for listed in kernels_of(None):
        assert listed.kernel, OUTDATED
        assert len(listed.signature) == len(inspect.signature(listed.kernel.py_func).parameters), OUTDATED


def test_the_list_has_just_what_detect_calls():
    assert {" ".join(listed) for listed in kernels_of("detect")} == set(lines_of("detect")), OUTDATED


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_the_first_process_takes_from_the_cache_what_the_second_has_compiled(tmp_path):
    code = """
shares, reached = [], threading.Event()
def progress(share):
    shares.append(share)
    if share:
        reached.set()
with compiling.compiling_ahead(compiling.uncompiled("detect"), progress):
    reached.wait()  # until the second process has finished one kernel, and begun the other
    sort(values := np.array([3, 1, 2]))
    print(*values, ranked(values, 1), len(sort.stats.cache_hits), len(ranked.stats.cache_hits), *shares)
print(compiling.uncompiled("detect"))
"""
    assert first_run(tmp_path, code).stdout.splitlines() == ["1 2 3 2 1 1 0.0 0.5", "[]"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_a_terminal_shows_the_progress_of_the_first_run_only_and_the_output_stays_clean(tmp_path):
    code = """
with compiling_for("detect"):
    sort(values := np.array([3, 1, 2]))
    middle = ranked(values, 1)
print(middle)
"""
    shown = []
    for _ in range(2):
        screen, terminal = os.openpty()
        assert first_run(tmp_path, code, stderr=terminal).stdout == "2\n"
        os.write(terminal, b"end")
        shown.append(os.read(screen, 1 << 16))
        os.close(screen), os.close(terminal)
    assert (b"Compiling" in shown[0], shown[1]) == (True, b"end")
