"""A second start of `biaswatch detect` on a small file, from a fresh copy of the package, writable and read-only."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.baseline import ROOT

STARTS = 5
# Root writes anywhere, unless it gives that right up.
HEEDING_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def install(source, folder):
    """A copy of a release that has run nothing yet, and a small file for it to read."""
    for name in ("monitor", "pages", "data", ".streamlit"):
        shutil.copytree(source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(source / "app.py", folder)
    compileall.compile_dir(folder, quiet=1)  # as pip does
    values = np.random.default_rng(0).normal(size=(2000, 2))
    values[1500:, 0] += 4
    times = pd.date_range("2025-03-01", periods=len(values), freq="s", tz="UTC", name="time")
    pd.DataFrame(values, times, ["flow", "heat"]).to_csv(folder / "log.csv")


def variables_of(folder):
    return {"PYTHONPATH": str(folder), "XDG_CACHE_HOME": str(folder / "user"), "NUMBA_CACHE_DIR": ""}


def timed(work, *arguments):
    """Time on the clock, and the CPU time of the processes that it ran."""
    before, start = os.times(), time.perf_counter()
    end = work(*arguments)
    after = os.times()
    return end - start, after.children_user + after.children_system - before.children_user - before.children_system


def detect(folder):
    """Returns when it ended, by `perf_counter`."""
    command = [*HEEDING_PERMISSIONS, sys.executable, "-m", "monitor.cli", "detect", "log.csv", "--home", "home"]
    printed = subprocess.check_output(command, cwd=folder, env=os.environ | variables_of(folder), text=True)
    assert "1 alarm from 2 watches" in printed
    return time.perf_counter()


def starts_s(read_only):
    with tempfile.TemporaryDirectory() as name:
        folder, package = Path(name), Path(name) / "monitor"
        install(ROOT, folder)
        for path in [package, *package.rglob("*")] if read_only else ():
            path.chmod(0o555)
        measured = [timed(detect, folder) for _ in range(1 + STARTS)]
        assert any(package.rglob("*.nbc")) != read_only
        return measured


def rows():
    for where, read_only in (("", False), (", package read-only", True)):
        first, *later = starts_s(read_only)
        elapsed_s, cpu_s = map(statistics.median, zip(*later, strict=True))
        yield (
            f"Second start of `biaswatch detect`, 2,000 rows{where}",
            f"median {elapsed_s:.1f} s of {STARTS} ({cpu_s:.1f} s of CPU)",
            f"the first, which compiles: {first[0]:.0f} s ({first[1]:.0f} s of CPU)",
        )
