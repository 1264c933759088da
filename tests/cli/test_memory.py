"""Commands under a limit on memory."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from monitor.engine.live import state
from monitor.sources.files import FileReading
from testbed.server import COMMAND, environment

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")


def limited(kilobytes, *arguments):
    command = ["sh", "-c", f'ulimit -v {kilobytes} && exec "$@"', "sh", *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment())


@on_linux
@pytest.mark.slow
def test_a_million_samples_are_imported_within_3_gb(tmp_path):
    times = pd.date_range("2025-01-01", periods=10**6, freq="s")
    pd.DataFrame({"time": times, "x": np.random.default_rng(0).normal(size=10**6)}).to_parquet(tmp_path / "a.parquet")
    done = limited(3_000_000, "import", tmp_path / "a.parquet", "--home", tmp_path / "home")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Stored 1,000,000 samples" in done.stdout


@on_linux
def test_a_limit_that_the_libraries_would_not_survive_is_named(tmp_path):
    done = limited(600_000, "import", "a.csv", "--home", tmp_path)
    assert done.returncode == 1
    assert done.stderr == "Error: memory ran out: biaswatch needs 1.5 GB to start, and ulimit -v allows 0.61\n"


@pytest.mark.parametrize(
    ("command", "owner", "name"),
    [("import", state, "deduplicate"), ("import", FileReading, "batches"), ("detect", FileReading, "batches")],
)
def test_memory_that_runs_out_on_the_way_is_named(run, pump, monkeypatch, caplog, command, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: np.empty(2**60, np.int8))
    done = run(command, pump)
    assert (done.code, done.err.startswith("Error: memory ran out")) == (1, True), done.err
    assert not [record for record in caplog.records if record.exc_info]
