"""What a sample costs in each kind of watch, beside a plain watch in the same run. In CPU time, with three detectors.

A sample is one of the watched channel. The samples of its covariates come on top, and are not counted.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch
from monitor.store import models
from monitor.store.models import ModelVersion
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.selection import Selection
from monitor.watch.watch_set import WatchSet

NOMINAL, ROUNDS = 2000, 15
KINDS = {
    "plain": {"channels": ["level"]},
    "rate": {"channels": ["count"], "rate": True},
    "one covariate": {"channels": ["one"], "covariates": ["x0"]},
    "six covariates": {"channels": ["six"], "covariates": [f"x{n}" for n in range(6)]},
    "run condition": {"channels": ["level"], "run_while": [{"channel": "x0", "operator": ">", "value": -9}]},
}


def machine(rows):
    """Healthy values by channel."""
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (6, rows)), rng.normal(size=rows)
    uneven = noise * np.exp(x[0])  # so that the noise has a curve too
    own = {"level": noise, "count": np.cumsum(10 + noise), "one": 9 * x[0] + uneven, "six": 9 * x.sum(axis=0) + uneven}
    time_us, good = np.arange(rows) * SECOND_US, np.ones(rows, np.bool_)
    return {name: Readings(time_us, v, good) for name, v in (own | {f"x{n}": x[n] for n in range(6)}).items()}


def copy_for(fitted, asset):
    """The same model on the channels of another asset."""
    config = fitted.config
    roles = {role: tuple(f"{asset}/{name}" for name in getattr(config, role)) for role in ("channels", "covariates")}
    run_while = tuple(rule.changed(channel=f"{asset}/{rule.channel}") for rule in config.run_while)
    return fitted.model_copy(update={"config": config.changed(run_while=run_while, **roles)})


def costs_s(settings, count, rows):
    """Yields the cost of a sample in one block after another. Each watch sees other values."""
    data = machine(NOMINAL + rows * (ROUNDS + 1) + count)
    fitted = fit_watch(WatchConfig.parse(settings), {name: own[:NOMINAL] for name, own in data.items()})
    watches = WatchSet()
    for key in range(count):
        watches.put(key, copy_for(fitted, key))
    for start in range(NOMINAL, NOMINAL + rows * ROUNDS, rows):
        own = {
            f"{key}/{name}": data[name][start + key : start + key + rows]
            for key in range(count)
            for name in fitted.config.members
        }
        block, began_s = block_of(own), time.process_time()
        result = watches.advance(block)
        spent_s = time.process_time() - began_s
        assert start < NOMINAL + 5 * rows or sum(len(part.watch) for part in result.scores) > 2.9 * count * rows
        yield spent_s / (count * rows)


def engine_costs_s(settings, count, rows):
    """The same through a home's writer, which also stores all samples, scores and states. No other watch learns."""
    data = machine(NOMINAL + rows * ROUNDS)
    fitted = fit_watch(WatchConfig.parse(settings), {name: own[:NOMINAL] for name, own in data.items()})
    members, nominal = fitted.config.members, Selection.between(0, (NOMINAL - 1) * SECOND_US)
    names = tuple(f"{key}/{name}" for key in range(count) for name in members)

    def batch(start, rows):
        own = Readings.joined([data[name][start : start + rows] for name in members] * count)
        return Batch(names, np.arange(len(own)) // rows, own.time_us, own.value, own.good, np.arange(len(own)))

    def start_watches(live, db, now_us):
        fits = [copy_for(fitted, key) for key in range(count)]
        ids = [live.watches.named(one.config.channels[0]).id for one in fits]
        end_us = nominal.include[0].end_us
        versions = [ModelVersion(n, 1, now_us, "", "", nominal, end_us, one) for n, one in zip(ids, fits, strict=True)]
        models.add_models(db, [(version, {}) for version in versions])
        live.watches.start(db, versions, now_us)

    plain = Settings(learn_samples=10**9, assets={"learn": False})
    with tempfile.TemporaryDirectory() as home, Engine(Path(home), plain) as engine:
        engine.inflow.ingest(batch(NOMINAL - 1, 1), "benchmark")
        engine._context.write(start_watches)
        for start in range(NOMINAL, NOMINAL + rows * ROUNDS, rows):
            samples, began_s = batch(start, rows), time.process_time()
            engine.inflow.ingest(samples, "benchmark")
            yield (time.process_time() - began_s) / (count * rows)
        assert engine.fleet.watch(names[0]).statistic is not None


# How to measure, how many watches, and how many samples of each are in a block.
LOADS = {
    "pipeline, 10,000 watches, a sample at a time": (costs_s, 10_000, 1),
    "pipeline, 20 watches, 5,000 samples at a time": (costs_s, 20, 5000),
    "writer and store, 5,000 watches, a sample at a time": (engine_costs_s, 5000, 1),
}


def rows():
    for load, (measure, *shape) in LOADS.items():
        # The kinds take turns, so that a slow spell of the machine falls on all of them.
        rounds = list(zip(*(measure(settings, *shape) for settings in KINDS.values()), strict=True))
        plain, *others = 1e6 * np.median(rounds[5:], axis=0)
        for kind, cost in zip(list(KINDS)[1:], others, strict=True):
            measured = f"{cost:.2f} µs: {cost / plain:.1f} times a plain watch"
            yield f"Cost of a sample, {kind}; {load}", measured, f"plain watch {plain:.2f} µs"
