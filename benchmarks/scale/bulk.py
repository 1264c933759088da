"""Bulk import through the engine, beside a bare Arrow append to DuckDB. Both commit each batch to disk.

Each release is measured in a process of its own, which runs this file.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.baseline import COMMIT, printed_by
from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch

CHANNELS, ROWS, BATCHES, ROUNDS = 20, 25_000, 20, 3
START_US = 1_700_000_000 * 10**6


def batches(asset):
    """As the file reader yields a wide table: in time order, half a million samples at a time."""
    rng, size = np.random.default_rng(0), CHANNELS * ROWS
    names = tuple(f"{asset}sensor {n}" for n in range(CHANNELS))
    for number in range(BATCHES):
        time_us = START_US + np.repeat(np.arange(ROWS) + number * ROWS, CHANNELS) * 10**6
        channel = np.tile(np.arange(CHANNELS), ROWS)
        yield Batch(names, channel, time_us, rng.normal(size=size), np.ones(size, bool), np.arange(size))


def bare_append_rate(given):
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(Path(folder) / "bare.duckdb") as connection:
        connection.execute("CREATE TABLE samples (channel INTEGER, time_us BIGINT, value DOUBLE)")
        start = time.perf_counter()
        for batch in given:
            table = pa.table({"channel": batch.channel, "time_us": batch.time_us, "value": batch.value})
            connection.from_arrow(table).insert_into("samples")
        return sum(map(len, given)) / (time.perf_counter() - start)


def engine_rate(given, all_detectors):
    """Samples a second, and CPU seconds over all threads. Learning is included."""
    with tempfile.TemporaryDirectory() as home, Engine(Path(home), Settings(all_detectors=all_detectors)) as engine:
        start, before_s = time.perf_counter(), time.process_time()
        stored = sum(engine.inflow.ingest(batch, "import", "history").stored for batch in given)
        measured = stored / (time.perf_counter() - start), time.process_time() - before_s
        watches = engine.fleet.watches()
        assert [one.statistic is not None and not getattr(one, "waiting", 0) for one in watches] == [True] * CHANNELS
        return measured


def measure(all_detectors, asset, rounds):
    given = list(batches(asset))
    engine_rate(given[:1], all_detectors)  # loads the kernels
    # In turns, since the speed of the disk drifts.
    return [(bare_append_rate(given), *engine_rate(given, all_detectors)) for _ in range(rounds)]


def _described(measured):
    bare, rate, cpu_s = np.transpose(measured)
    low, share, high = np.quantile(rate / bare, [0, 0.5, 1])
    shares = f"{share:.1%} of a bare append's {np.median(bare) / 1e6:.1f} M (rounds: {low:.1%} to {high:.1%})"
    return f"{np.median(rate) / 1e6:.2f} M samples/s, {shares}; {np.median(cpu_s):.1f} s of CPU", np.median(cpu_s)


def rows():
    for what, *case in (
        ("all three detectors", True, "", ROUNDS),
        ("`change-time` alone", False, "", ROUNDS),
        ("all three, as one asset with its model, which the baseline has not", True, "unit/", 1),
    ):
        (own, own_s), (earlier, earlier_s) = (_described(printed_by(__file__, case, old)) for old in (False, True))
        yield f"Bulk import of 10 M samples, {what}", f"{own}, {own_s / earlier_s:.2f} times", f"{COMMIT}: {earlier}"


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
