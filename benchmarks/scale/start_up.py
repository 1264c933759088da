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

from monitor.core.installation import PACKAGE_FOLDER

STARTS = 5
# Root writes anywhere, unless it gives that right up.
HEEDING_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def start_s(folder):
    """Time on the clock, and CPU time."""
    command = [*HEEDING_PERMISSIONS, sys.executable, "-m", "monitor.cli", "detect", "log.csv", "--home", "home"]
    variables = os.environ | {"XDG_CACHE_HOME": str(folder / "user"), "NUMBA_CACHE_DIR": ""}
    before, start = os.times(), time.perf_counter()
    printed = subprocess.check_output(command, cwd=folder, env=variables, text=True)
    elapsed_s, after = time.perf_counter() - start, os.times()
    assert "1 alarm from 2 watches" in printed
    return elapsed_s, after.children_user + after.children_system - before.children_user - before.children_system


def starts_s(read_only):
    with tempfile.TemporaryDirectory() as name:
        folder, package = Path(name), Path(name) / "monitor"
        shutil.copytree(PACKAGE_FOLDER, package, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(package, quiet=1)  # as pip does
        values = np.random.default_rng(0).normal(size=(2000, 2))
        values[1500:, 0] += 4
        times = pd.date_range("2025-03-01", periods=len(values), freq="s", tz="UTC", name="time")
        pd.DataFrame(values, times, ["flow", "heat"]).to_csv(folder / "log.csv")
        for path in [package, *package.rglob("*")] if read_only else ():
            path.chmod(0o555)
        measured = [start_s(folder) for _ in range(1 + STARTS)]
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
