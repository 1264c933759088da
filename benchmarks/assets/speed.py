"""The cost of a fit and of a diagnosis, on a simulated plant, beside `detect` on the same frames."""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import monitor


def plant(channels: int, rows: int) -> pd.DataFrame:
    """Three loads. Four in five of the other channels follow two of them, some with a lag; the rest are noise."""
    rng = np.random.default_rng(0)
    loads = [np.repeat(rng.uniform(40, 90, rows // 20), rng.integers(20, 120, rows // 20))[:rows] for _ in range(3)]
    values = rng.normal(size=(channels, rows))
    values[:3] += loads
    for n in (n for n in range(3, channels) if n % 5):
        lag = rng.choice([1, 1, 10, 40])
        followed = 65 + lfilter([1 / lag], [1, 1 / lag - 1], loads[n % 3] - 65)
        values[n] += rng.uniform(0.2, 2) * followed + rng.uniform(0, 0.5) * loads[(n + 1) % 3] + rng.uniform(0, 500)
    return pd.DataFrame(values.T, pd.date_range("2025", periods=rows, freq="min"), copy=False)


def fit(channels: int, rows: int) -> tuple[float, float, float]:
    """CPU seconds of `fit_asset`, its process's peak memory in GiB, and the CPU seconds of `detect`'s fit."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_fit, channels, rows).result()


def diagnosis(channels: int, nominal: int, rows: int) -> tuple[float, float, float]:
    """Samples a CPU second: of `diagnose`, of `detect`, and of `detect` less the time that its fit takes."""
    frame = plant(channels, nominal + rows)
    healthy, data = frame[:nominal], frame[nominal:]
    model = monitor.fit_asset(healthy)
    calls = (
        lambda: model.diagnose(data),
        lambda: monitor.detect(healthy, data),
        lambda: monitor.detect(healthy, data[:1]),
    )
    own, whole, fitting = np.min([[_cpu_s(call) for call in calls] for _ in range(3)], axis=0)
    return data.size / own, data.size / whole, data.size / (whole - fitting)


def _fit(channels: int, rows: int) -> tuple[float, float, float]:
    monitor.fit_asset(plant(5, 2000))  # loads the kernels
    frame = plant(channels, rows)
    seconds = _cpu_s(lambda: monitor.fit_asset(frame))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return seconds, peak, _cpu_s(lambda: monitor.detect(frame, frame[:1]))


def _cpu_s(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start
