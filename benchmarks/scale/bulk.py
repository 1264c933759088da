"""Bulk import through the engine, beside a bare Arrow append to DuckDB. Both commit each batch to disk."""

import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch

CHANNELS, ROWS, BATCHES, ROUNDS = 20, 25_000, 20, 5
START_US = 1_700_000_000 * 10**6


def batches():
    """As the file reader yields a wide table: in time order, half a million samples at a time."""
    rng, names, size = np.random.default_rng(0), tuple(f"unit/sensor {n}" for n in range(CHANNELS)), CHANNELS * ROWS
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
    settings = Settings(all_detectors=all_detectors, assets={"learn": False})
    with tempfile.TemporaryDirectory() as home, Engine(Path(home), settings) as engine:
        start = time.perf_counter()
        stored = sum(engine.inflow.ingest(batch, "import", "history").stored for batch in given)
        rate = stored / (time.perf_counter() - start)
        assert engine.fleet.counts()["learning"] == 0
        return rate


def rows():
    given = list(batches())
    engine_rate(given[:1], all_detectors=True)  # loads the kernels
    for what, all_detectors in (("`change-time`", False), ("all three detectors", True)):
        # In turns, since the speed of the disk drifts.
        bare, rate = np.transpose([(bare_append_rate(given), engine_rate(given, all_detectors)) for _ in range(ROUNDS)])
        low, share, high = np.quantile(rate / bare, [0, 0.5, 1])
        yield (
            f"Bulk import of 10 M samples, {what}",
            f"{np.median(rate) / 1e6:.2f} M samples/s, {share:.1%} of it ({ROUNDS} rounds: {low:.1%} to {high:.1%})",
            f"bare Arrow append: {np.median(bare) / 1e6:.2f} M rows/s",
        )
