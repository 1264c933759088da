"""The start of a home with 10,000 watches, beside the baseline: from `biaswatch serve` until it has judged samples."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.baseline import COMMIT, release_variables
from monitor.core.times import SECOND_US, iso
from testbed.server import Server, environment

WATCHES = 10_000
STARTS = 3
STEP, STEP_ROWS = 1000, 10  # so large and so long that any watch raises an alarm


def start_s(home, baseline, watches, number):
    """Until it has taken a sample of every channel, and shows the alarm of the one that was given a step."""
    names, first_us = [f"sensor{n:05}" for n in range(watches)], time.time_ns() // 1000 - STEP_ROWS * SECOND_US
    stepped = names.pop(number)
    samples = [{"channel": name, "time": iso(first_us), "value": 0} for name in names]
    samples += [
        {"channel": stepped, "time": iso(first_us + n * SECOND_US), "value": STEP + n} for n in range(STEP_ROWS)
    ]
    began = time.perf_counter()
    with Server(home, **release_variables(baseline)) as server:
        server.post("/api/v1/samples", samples=samples)
        alarms = server.get("/api/v1/alarms", watch=stepped, kind="bias")
        elapsed_s = time.perf_counter() - began
        assert alarms, "the step raised no alarm"
        counts = server.get("/api/v1/watches/counts")
        assert not counts["learning"] + counts["failed"], counts
    return elapsed_s


def make_home(home, baseline, watches):
    """It is left as a kill leaves it, and its release has compiled all that a start needs."""
    variables = release_variables(baseline)
    with tempfile.TemporaryDirectory() as empty, Server(empty, **variables):
        pass
    script = Path(__file__).with_name("large_home.py")
    subprocess.run([sys.executable, script, home, str(watches)], env=environment(**variables), check=True)


def rows(watches=WATCHES):
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        homes = (own, False), (other, True)
        for home in homes:
            make_home(*home, watches)
        killed, *stopped = ([start_s(*home, watches, n) for home in homes] for n in range(1 + STARTS))
    for what, (own_s, baseline_s) in (
        (f"after a stop, median of {STARTS}", map(statistics.median, zip(*stopped, strict=True))),
        ("after a kill", killed),
    ):
        measured = f"{own_s:.1f} s, {own_s / baseline_s:.2f} times"
        yield f"Start of a home with {watches:,} watches {what}", measured, f"{COMMIT}: {baseline_s:.1f} s"
