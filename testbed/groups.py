"""Noises of several channels, and the false alarms of a group watch on them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import monitor
from monitor.offline.tables import read_table
from monitor.watch.watch_set import WatchSet

EVERY = 10_000
DETECTORS = ("glr", "change-time", "sequential-em")


def correlated(rng, size, channels):
    """Unit variance, and a correlation of 0.8 between any two channels."""
    return 0.8**0.5 * rng.normal(size=(size, 1)) + 0.2**0.5 * rng.normal(size=(size, channels))


def slow(white, pole):
    return lfilter([(1 - pole**2) ** 0.5], [1, -pole], white, axis=0)


NOISES = {
    "Gaussian": correlated,
    "Student-t(3)": lambda rng, n, d: correlated(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1))),
    "two modes": lambda rng, n, d: rng.choice([-1, 1], (n, 1)) + rng.normal(0, 0.25, (n, d)),
    "skewed": lambda rng, n, d: rng.exponential(0.9, (n, 1)) + rng.exponential(0.45, (n, d)),
    "quantised": lambda rng, n, d: correlated(rng, n, d).round(),
    "AR 0.9": lambda rng, n, d: slow(correlated(rng, n, d), 0.9),
    "slow common load": lambda rng, n, d: slow(rng.normal(size=(n, 1)), 0.98) + rng.normal(0, 0.3, (n, d)),
}


def watch(values, nominal_rows, **settings):
    frame = pd.DataFrame(values)
    return monitor.detect(frame[:nominal_rows], frame[nominal_rows:], groups={"all": list(frame)}, **settings)


def false_alarms_over_budget(noise, channels, nominal_rows, fits, rows, every=EVERY, detectors=DETECTORS):
    """One ratio for each detector. A fit holds the thresholds of all three, so it is shared."""
    rng, alarms = np.random.default_rng(channels), np.zeros(len(detectors))
    for _ in range(fits):
        values = NOISES[noise](rng, nominal_rows + rows, channels)
        fitted = watch(values[: nominal_rows + 1], nominal_rows, false_alarm_every=every, tolerance=0).watches["all"]
        bank = WatchSet(all_detectors=False, keep_scores=False)
        for key, detector in enumerate(detectors):
            bank.put(key, fitted.model_copy(update={"config": fitted.config.changed(detector=detector)}))
        table = read_table(pd.DataFrame(values[nominal_rows:]), {str(n): n for n in range(channels)}, "data")
        raised = {(e.watch, e.raised_us) for block in table.blocks() for e in bank.advance(block).episodes}
        alarms += np.bincount([key for key, _ in raised], minlength=len(detectors))
    return alarms * every / (fits * rows)
