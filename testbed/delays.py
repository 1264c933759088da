"""How soon a step is found, beside a Gaussian GLR that is tuned to the same rate of false alarms."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import monitor
from monitor.core.arrays import Floats
from testbed.noises import Noise

# The row of the first alarm in a series, if there is one.
FirstAlarm = Callable[[Floats], int | None]

_QUIET = 200
_SHIFTED = 800


def focus(threshold: float) -> FirstAlarm:
    """FOCuS, the exact Gaussian GLR over all onsets. It is told the true mean and variance."""
    from focus_cpt import focus_offline

    def first_alarm(series: Floats) -> int | None:
        found = focus_offline(series, threshold, "univariate", "gaussian", theta0=0.0)["detection_time"]
        return None if found is None else int(found) - 1

    return first_alarm


def tuned(peer: Callable[[float], FirstAlarm], healthy: Floats, every: int) -> FirstAlarm:
    """The peer at the threshold that raises one false alarm in `every` samples of `healthy`, restarting after each."""

    def is_too_low(threshold: float) -> bool:
        first_alarm, start, alarms = peer(threshold), 0, 0
        while start < len(healthy):
            found = first_alarm(healthy[start : start + 2 * every])
            start += 2 * every if found is None else found + 1
            alarms += found is not None
            if abs(alarms - start / every) > 3 * np.sqrt(start / every) + 2:  # the answer is already plain
                break
        return alarms * every > start

    low, high = 8.0, 128.0
    for _ in range(8):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return peer(np.sqrt(low * high))


def stepped(noise: Noise, step: float, runs: int, rng: np.random.Generator) -> Floats:
    """A column for each run: healthy at first, then shifted."""
    series = np.column_stack([noise(_QUIET + _SHIFTED, rng) for _ in range(runs)])
    series[_QUIET:] += step
    return series


def peer_delay(first_alarm: FirstAlarm, series: Floats) -> float:
    return _mean_delay([first_alarm(np.ascontiguousarray(run)) for run in series.T])


def own_delay(noise: Noise, series: Floats, every: int, rng: np.random.Generator, detector: str) -> float:
    """Each run gets a fresh fit to 10,000 samples."""
    data = pd.DataFrame(series)
    nominal = pd.DataFrame({run: noise(10_000, rng) for run in data.columns})
    raised = monitor.detect(nominal, data, every, 0, detector).alarms.groupby("channel")["raised_at"].min()
    return _mean_delay([raised.get(run) for run in data.columns])


def _mean_delay(firsts: list[int | None]) -> float:
    """In samples seen since the step. Runs that alarmed before it are left out, and a miss counts as the whole run."""
    rows = np.array([_QUIET + _SHIFTED if first is None else first for first in firsts])
    return float(np.mean(rows[rows >= _QUIET] - _QUIET + 1))
