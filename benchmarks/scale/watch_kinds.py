"""What a sample costs in each kind of watch, beside a plain watch in the same run. In CPU time, with three detectors.

A sample is one of the watched channel. The samples of its covariates come on top, and are not counted.
"""

import time

import numpy as np

from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.watch_set import WatchSet

NOMINAL, ROUNDS = 2000, 15
# Watches, and samples of each in a block.
LOADS = {"live, 10,000 watches at one sample a block": (10_000, 1), "replay, 20 watches": (20, 5000)}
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


def rows():
    for load, shape in LOADS.items():
        # The kinds take turns, so that a slow spell of the machine falls on all of them.
        rounds = list(zip(*(costs_s(settings, *shape) for settings in KINDS.values()), strict=True))
        plain, *others = 1e6 * np.median(rounds[5:], axis=0)
        for kind, cost in zip(list(KINDS)[1:], others, strict=True):
            measured = f"{cost:.2f} µs: {cost / plain:.1f} times a plain watch"
            yield f"Cost of a sample, {kind}; {load}", measured, f"plain watch {plain:.2f} µs"
