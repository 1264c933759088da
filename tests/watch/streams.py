"""Seeded streams, and short ways to fit and run a watch on them."""

from itertools import pairwise

import numpy as np
import pandas as pd

import monitor
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def plateaus(*levels_and_lengths):
    return np.concatenate([np.full(length, float(level)) for level, length in levels_and_lengths])


def readings(values, seconds=None):
    """One sample a second unless `seconds` says when. NaN is a bad sample."""
    values = np.array(values, float)
    seconds = np.arange(len(values)) if seconds is None else np.array(seconds)
    return Readings(np.round(seconds * SECOND_US).astype(np.int64), values, np.isfinite(values))


def batches(by_channel, cuts_s, lag_s=None):
    """What has arrived between each two cuts, when each channel comes `lag_s[name]` late."""
    for start_s, end_s in pairwise([-np.inf, *sorted(cuts_s), np.inf]):
        batch = {}
        for name, member in by_channel.items():
            arrival_s = member.time_us / SECOND_US + (lag_s or {}).get(name, 0)
            if len(part := member[(arrival_s >= start_s) & (arrival_s < end_s)]):
                batch[name] = part
        if batch:
            yield batch


def fit(values, channel="a", **settings):
    return fit_watch(WatchConfig(channels=(channel,), **settings), {channel: readings(values)})


def detect(nominal, data, **settings):
    """With the default rate for 1 Hz, and rows numbered from the start of `data`."""
    settings.setdefault("false_alarm_every", 365 * 86400)
    return monitor.detect(pd.DataFrame({"a": nominal}), pd.DataFrame({"a": data}), **settings)


def alarms_on(shape, seed=0, **settings):
    """Of `shape` plus unit Gaussian noise, after 2,000 nominal samples."""
    values = noise(2000 + len(shape), seed)
    return detect(values[:2000], values[2000:] + shape, **settings).alarms
