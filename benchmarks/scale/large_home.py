"""Makes a home of many plain watches, and leaves it as a kill does. Run by its path: large_home.py HOME WATCHES

It also runs on the baseline, so it imports nothing from `benchmarks`.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch
from monitor.store import models
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection

try:
    from monitor.core.readings import Readings
    from monitor.watch.fit.fitting import fit_watch
except ImportError:  # the baseline
    from monitor.nominal.readings import Readings
    from monitor.watch.fitting import fit_watch

KINDS, NOMINAL = 100, 1000  # of noise, each with a fit of its own; and the samples of a fit
BLOCKS, BLOCK_ROWS = 9, 16  # judged before the kill: enough for every watch to have saved its state in its turn
SECOND_US = 1_000_000


def noise(rng):
    """A column for each kind: white or slow, and from heavy tails to Gaussian."""
    rows = NOMINAL + BLOCKS * BLOCK_ROWS
    kinds = [lfilter([1], [1, -0.3 * (n % 3)], rng.standard_t(3 + n % 20, rows)) for n in range(KINDS)]
    return np.array(kinds).T.round(3)


def varied(fitted, name, rng):
    """A model that shares no density, scale or grid of shifts with any other."""
    fields = fitted.model_dump(mode="json")
    fields["config"]["channels"] = [name]
    mixture, single = fields["mixture"], fields["model"]
    for part, key in [(mixture, "means"), (mixture, "covariances"), (single["search"], "smallest_shift")] + [
        (single["channel"], key) for key in ("centre", "scale", "information")
    ]:
        part[key] = (part[key] * rng.uniform(0.98, 1.02, np.shape(part[key]))).tolist()
    return fitted.model_validate_json(json.dumps(fields))


def make(home, count):
    rng, names = np.random.default_rng(0), tuple(f"sensor{n:05}" for n in range(count))
    values = noise(rng)
    time_us = (int(time.time()) - 30_000 + np.arange(len(values))) * SECOND_US
    nominal = [Readings(time_us[:NOMINAL], own[:NOMINAL].copy(), np.ones(NOMINAL, np.bool_)) for own in values.T]
    fits = [fit_watch(WatchConfig(channels=("x",)), {"x": readings}) for readings in nominal]
    first_us, end_us = time_us[[0, NOMINAL - 1]].tolist()
    engine = Engine(home, Settings(learn_samples=2 * NOMINAL))

    def ingest(rows):
        channel, row = np.repeat(np.arange(count), len(rows)), np.tile(rows, count)
        batch = Batch(names, channel, time_us[row], values[row, channel % KINDS], row >= 0, np.arange(len(row)))
        assert engine.inflow.ingest(batch, "benchmark", "history").stored == len(row)

    def start(live, db, now_us):
        watches, starts = (live.roster, live.roster) if hasattr(live, "roster") else (live.watches, live.starts)
        origin = (1, now_us, "", "", Selection.between(first_us, end_us), end_us)
        versions = [
            models.ModelVersion(watches.named(name).id, *origin, varied(fits[n % KINDS], name, rng))
            for n, name in enumerate(names)
        ]
        models.add_models(db, [(one, {n: nominal[n % KINDS]}) for n, one in enumerate(versions)])
        starts.start(db, versions, now_us)

    for rows in np.split(np.arange(NOMINAL), 10):
        ingest(rows)
    engine._context.write(start)
    for rows in np.split(np.arange(NOMINAL, len(values)), BLOCKS):
        ingest(rows)
    os._exit(0)


if __name__ == "__main__":
    make(Path(sys.argv[1]), int(sys.argv[2]))
