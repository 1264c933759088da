"""The bytes that a home takes for each sample of three decimals, with its models, states and detector output.

Each release is measured in a process of its own, which runs this file.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.baseline import COMMIT, printed_by
from monitor.engine.engine import Engine
from monitor.sources.batch import Batch
from testbed.pumps import pump

START_US = 1_700_000_000 * 10**6


def values_of(channels, seconds, pumps):
    """Plain watches get steady noise, since a changing load would keep them in alarm."""
    if pumps:
        return np.hstack([pump(seconds, seed, 10) for seed in range(channels // 10)]).round(3)
    return np.random.default_rng(0).normal(size=(seconds, channels)).round(3)


def measure(channels, seconds, batch_s, pumps, jitter_us):
    """Bytes a sample in the closed home, and by how many each sample of the second half made it grow."""
    names = tuple(f"pump {n // 10}/sensor {n % 10}" if pumps else f"sensor {n}" for n in range(channels))
    values, rng, halfway = values_of(channels, seconds, pumps), np.random.default_rng(1), 0
    with tempfile.TemporaryDirectory() as home:

        def size():
            return sum(path.stat().st_size for path in Path(home).rglob("*") if path.is_file())

        with Engine(Path(home)) as engine:
            for first in range(0, seconds, batch_s):
                value = values[first : first + batch_s].ravel()
                place = np.arange(len(value))
                time_us = START_US + (first + place // channels) * 10**6
                time_us += np.repeat(rng.integers(jitter_us + 1, size=batch_s), channels)
                batch = Batch(names, place % channels, time_us, value, np.ones(len(value), bool), place)
                assert engine.inflow.ingest(batch, "benchmark", "history").stored == len(value)
                if hasattr(engine, "replays"):  # the baseline has none
                    engine.replays.finish()
                engine.tidy()
                halfway = size() if first < seconds // 2 else halfway
            assert all(one.model and not getattr(one, "waiting", 0) for one in engine.fleet.watches())
        return size() / values.size, 2 * (size() - halfway) / values.size


def rows():
    for what, *case in (
        ("20 plain channels, imported", 20, 500_000, 25_000, False, 0),
        (
            "200 plain channels, sent 250 s at a time, with times that jitter by 0.1 s",
            200,
            100_000,
            250,
            False,
            100_000,
        ),
        ("ten pumps with asset models, sent 1,000 s at a time", 100, 300_000, 1000, True, 0),
    ):
        words = "{:.1f} bytes a sample; {:.1f} for each of the second half"
        own, earlier = (words.format(*printed_by(__file__, case, old)) for old in (False, True))
        yield f"On disk, {case[0] * case[1] / 1e6:.0f} M samples of {what}", own, f"{COMMIT}: {earlier}"


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
