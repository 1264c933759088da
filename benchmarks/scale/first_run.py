"""The first `biaswatch detect` and `demo` after installing, which compile the kernels, beside the baseline."""

import tempfile
import time
from pathlib import Path

from benchmarks.baseline import COMMIT, ROOT, baseline_folder
from benchmarks.scale.start_up import detect, install, timed, variables_of
from testbed.server import Server


def demo(folder):
    """Returns when it first served its page and its plant, by `perf_counter`."""
    with Server(folder, demo=True, **variables_of(folder)) as server:
        server.http.get("/").raise_for_status()
        assert server.get("/api/v1/alarms")
        return time.perf_counter()


def first_s(work, source):
    with tempfile.TemporaryDirectory() as name:
        install(source, folder := Path(name))
        measured = timed(work, folder)
        assert any((folder / "monitor").rglob("*.nbc")), "another copy has run"
        return measured


def rows():
    for work, what in ((detect, "`biaswatch detect`, 2,000 rows"), (demo, "`biaswatch demo`, until it serves")):
        (own_s, own_cpu_s), (other_s, other_cpu_s) = (first_s(work, source) for source in (ROOT, baseline_folder()))
        yield (
            f"First {what}",
            f"{own_s:.1f} s ({own_cpu_s:.0f} s of CPU), {own_s / other_s:.2f} times",
            f"{COMMIT}: {other_s:.1f} s ({other_cpu_s:.0f} s of CPU)",
        )
