"""Made-up pumps under changing load, whose every row can be made again."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# What each channel is at a load, and its sensor's noise. The bearings and the winding lag the load.
_FOLLOWERS = {
    "current": (lambda load, heat: 1.5 * load, 0.8),
    "flow": (lambda load, heat: 12 * np.sqrt(load), 0.6),
    "bearing": (lambda load, heat: 10 + 0.4 * heat, 0.1),
    "pressure": (lambda load, heat: 0.0008 * load**2, 0.04),
    "vibration": (lambda load, heat: 0.03 * load, 0.1),
    "power": (lambda load, heat: 2 + 0.6 * load, 0.4),
    "winding": (lambda load, heat: 30 + 0.7 * heat, 0.3),
    "oil": (lambda load, heat: 25 + 0.2 * heat, 0.1),
    "inlet": (lambda load, heat: 1.2 + 0 * load, 0.02),
}
CHANNELS = ("load", *_FOLLOWERS)


def lagged(values, samples):
    """A first-order lag that starts settled."""
    return values[0] + lfilter([1 / samples], [1, 1 / samples - 1], values - values[0])


def duty(rows, seed=0, low=40, high=90):
    """A load that moves to a new level every 10 to 40 rows. A longer one starts with a shorter one."""
    levels = np.random.default_rng([seed, 0]).uniform(low, high, rows // 10 + 1)
    return np.repeat(levels, np.random.default_rng([seed, 1]).integers(10, 40, len(levels)))[:rows]


def pump(rows, seed=0, channels=4, load=None):
    """A column for each of the first so many `CHANNELS`, indexed by row."""
    load = lagged(duty(rows, seed) if load is None else load, 2)
    heat = lagged(load, 9)
    truth = {"load": (load, 0.3)} | {name: (law(load, heat), sd) for name, (law, sd) in _FOLLOWERS.items()}
    return pd.DataFrame(
        {
            name: np.round(values + np.random.default_rng([seed, 2 + n]).normal(0, sd, rows), 4)
            for n, (name, (values, sd)) in enumerate(list(truth.items())[:channels])
        }
    )
