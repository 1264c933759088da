"""Small simulated machines whose truth is known. Rows are a minute apart unless a test says otherwise."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import monitor
from monitor.core.readings import Readings

NOMINAL, ONSET, ROWS = 4000, 5000, 6500


def timed(columns, freq="min"):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2025-01-06", periods=len(frame), freq=freq, tz="UTC"))


def lagged(values, samples):
    """A first-order lag that starts settled."""
    return values[0] + lfilter([1 / samples], [1, 1 / samples - 1], values - values[0])


def wander(rng, rows, samples):
    """Noise of unit variance that takes so many samples to forget."""
    return lagged(np.r_[0, rng.normal(0, np.sqrt(2 * samples - 1), rows - 1)], samples)


def duty(rng, rows=ROWS):
    """A load between 40 and 90 that moves to a new level every 20 to 120 rows."""
    return lagged(np.repeat(rng.uniform(40, 90, rows // 20), rng.integers(20, 120, rows // 20))[:rows], 3)


def stops(rows=ROWS):
    """True for 150 rows in every 700."""
    return np.arange(rows) % 700 >= 550


def pump(seed, load=None, rows=ROWS):
    """Load and weather drive a current, a flow, a pressure, two like bearings that lag, and a vibration."""
    rng = np.random.default_rng(seed)
    load = duty(rng, rows) if load is None else load(duty(rng, rows))
    ambient = 15 + 4 * np.sin(np.arange(rows) * 2 * np.pi / 1440) + wander(rng, rows, 300)
    heat = 0.4 * lagged(load, 25) + lagged(ambient, 5) + 0.3 * wander(rng, rows, 4)
    truth = {
        "load": (load, 0.3),
        "ambient": (ambient, 0.1),
        "current": (1.5 * load, 0.8),
        "flow": (12 * np.sqrt(load), 0.6),
        "pressure": (0.0008 * load**2, 0.04),
        "bearing A": (heat + 10, 0.1),
        "bearing B": (heat + 11, 0.1),
        "vibration": (0.03 * load, 0.1),
    }
    return timed({name: values + rng.normal(0, sd, rows) for name, (values, sd) in truth.items()})


def shifted(frame, start=ONSET, end=None, **biases):
    """Underscores in a name stand for spaces."""
    frame = frame.copy()
    for name, bias in biases.items():
        frame.iloc[start:end, frame.columns.get_loc(name.replace("_", " "))] += bias
    return frame


def diagnose(frame, nominal=NOMINAL, **settings):
    return monitor.fit_asset(frame[:nominal], **settings).diagnose(frame[nominal:])


def readings_of(frame):
    time_us = frame.index.as_unit("us").asi8
    return {
        name: Readings(time_us, own.to_numpy(), np.ones(len(own), bool))[own.notna().to_numpy()]
        for name, own in frame.items()
    }


def row(frame, label):
    return frame.index.get_loc(label)
