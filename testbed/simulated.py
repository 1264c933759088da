"""Scores on simulated noise, for any method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from testbed.noises import Noise, gaussian
from testbed.real_sets import Method

NOMINAL = 2000

_BEFORE_STEP = 500
_AFTER_STEP = 1000


@dataclass(frozen=True)
class StepScore:
    found: float  # the share of runs
    median_delay: float
    median_onset_error: float  # NaN for a method that gives no onset
    early_alarms: int  # in all runs, before the step


def false_alarms(method: Method, noise: Noise, fits: int, samples: int, seed: int) -> int:
    """Over `fits` independent streams of `samples` each, each with a model of its own."""
    rng = np.random.default_rng(seed)
    streams = (pd.DataFrame({"noise": noise(NOMINAL + samples, rng)}) for _ in range(fits))
    return sum(len(method(stream[:NOMINAL], stream[NOMINAL:])) for stream in streams)


def unit_step(method: Method, runs: int, seed: int) -> StepScore:
    """White noise at 1 Hz, and a step of 1 sd."""
    rng, onset = np.random.default_rng(seed), NOMINAL + _BEFORE_STEP
    times = pd.date_range("2000-01-01", periods=onset + _AFTER_STEP, freq="s")
    frame = pd.DataFrame({run: gaussian(len(times), rng) + (times >= times[onset]) for run in range(runs)}, index=times)
    alarms = method(frame[:NOMINAL], frame[NOMINAL:])
    late = alarms["raised_at"] >= times[onset]
    first = alarms[late].groupby("channel").head(1)
    delay_s = (first["raised_at"] - times[onset]).dt.total_seconds() + 1
    error_s = (
        (first["changed_at"] - times[onset]).dt.total_seconds().abs().median() if "changed_at" in first else np.nan
    )
    return StepScore(len(first) / runs, delay_s.median(), error_s, int((~late).sum()))
