"""Ten independent channels of a healthy noise: false alarms, and the delay for a step beside `detect`'s."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import monitor
from testbed.noises import Noise

CHANNELS, NOMINAL, EVERY = 10, 2000, 10_000
FITS, ROWS = 10, 100_000

_BEFORE_STEP, _AFTER_STEP = 300, 1000


class Score(NamedTuple):
    budget_used: float  # alarms over those allowed
    delay: float  # the mean, in rows; a step that is not found counts as all the rows after it
    detect_delay: float


def score(noise: Noise, step: float, seed: int) -> Score:
    """`detect` is given the same rate for all its channels together."""
    rng, alarms, delays = np.random.default_rng(seed), 0, []
    for _ in range(FITS):
        frame = pd.DataFrame({n: noise(NOMINAL + ROWS, rng) for n in range(CHANNELS)})
        nominal, model = frame[:NOMINAL], monitor.fit_asset(frame[:NOMINAL], EVERY)
        alarms += len(model.diagnose(frame[NOMINAL:]).alarms)
        onset = NOMINAL + _BEFORE_STEP
        stepped = frame[NOMINAL : onset + _AFTER_STEP].copy()
        stepped.loc[onset:] += step
        both = (model.diagnose(stepped).alarms, monitor.detect(nominal, stepped, EVERY * CHANNELS).alarms)
        firsts = (one[one["raised_at"] >= onset].groupby("channel")["raised_at"].min() - onset + 1 for one in both)
        delays.append([first.reindex(frame.columns, fill_value=_AFTER_STEP).mean() for first in firsts])
    return Score(alarms / (FITS * ROWS / EVERY), *np.mean(delays, axis=0))
