"""Simulated wear whose time at the limit is known, and healthy channels that are easily taken for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from monitor import TimeToLimit
from monitor.core.arrays import Floats
from testbed import noises
from testbed.noises import Noise

START = pd.Timestamp("2025-01-01", tz="UTC")
PERIOD = pd.Timedelta("5min")
WAY = 0.7

# From 0 at the onset to 1 at the limit.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "straight": lambda u: u,
    "quadratic": lambda u: u**2,
    "exponential": lambda u: np.expm1(3 * u) / np.expm1(3),
    "power 3": lambda u: u**3,
}
NOISES: dict[str, Noise] = {
    "white": noises.gaussian,
    "correlated": partial(noises.autoregressive, 0.9),
    "heavy-tailed": noises.student,
}


@dataclass(frozen=True)
class Wear:
    series: pd.Series
    limit: float
    truth: pd.Timestamp  # when the curve without its noise reaches the limit


def timed(values: Floats) -> pd.Series:
    return pd.Series(values, pd.date_range(START, periods=len(values), freq=PERIOD))


def wear(
    shape: str, noise: Noise, samples: int, healthy: float, height: float, rng: np.random.Generator, in_time: bool
) -> Wear:
    """Flat for the share `healthy` of the samples, and then 70% of the way to a limit that is `height` sd away.

    The way is counted in time, or else in level.
    """
    curve, onset = SHAPES[shape], healthy * (samples - 1)
    now = WAY if in_time else brentq(lambda u: curve(u) - WAY, 0, 1)
    life, side = (samples - 1 - onset) / now, rng.choice([-1, 1])
    values = 50 + side * height * curve((np.arange(samples) - onset).clip(0) / life) + noise(samples, rng)
    return Wear(timed(values), 50 + side * height, START + (onset + life) * PERIOD)


def any_wear(shape: str, noise: str, rng: np.random.Generator, in_time: bool = True) -> Wear:
    """Of 300 to 30,000 samples, with the limit 20 to 100 sd away. One in three wears from the first sample."""
    samples, height = int(300 * 100 ** rng.random()), 20 * 5 ** rng.random()
    return wear(shape, NOISES[noise], samples, max(rng.uniform(-0.4, 0.8), 0), height, rng, in_time)


def covers(found: TimeToLimit | None, case: Wear) -> bool:
    return found is not None and found.earliest <= case.truth <= (found.latest or case.truth)


def error(found: TimeToLimit | None, case: Wear) -> float:
    """As a share of the time left."""
    return np.inf if found is None else float(abs(found.likely - case.truth) / (case.truth - case.series.index[-1]))


def _walk(n: int, rng: np.random.Generator) -> Floats:
    return np.cumsum(noises.gaussian(n, rng)) * 3 / np.sqrt(n) + noises.gaussian(n, rng) * rng.random()


def _cycle(period: int, n: int, rng: np.random.Generator) -> Floats:
    return 3 * np.sin(2 * np.pi * (np.arange(n) / period + rng.random())) + noises.gaussian(n, rng)


def _step(noise: Noise, n: int, rng: np.random.Generator) -> Floats:
    return noise(n, rng) + rng.uniform(1, 15) * (np.arange(n) > rng.uniform(0.1, 1) * n)


HEALTHY: dict[str, Noise] = {
    **NOISES,
    "AR(0.99)": partial(noises.autoregressive, 0.99),
    "wandering": noises.wandering,
    "flicker": noises.flicker,
    "smooth wander": partial(noises.autoregressive, 0.95, drive=partial(noises.autoregressive, 0.95)),
    "random walk": _walk,
    "daily cycle": partial(_cycle, 288),
    "cycle of 8 hours": partial(_cycle, 96),
    **{f"step, {name}": partial(_step, noise) for name, noise in NOISES.items()},
}


def any_healthy(kind: str, rng: np.random.Generator) -> pd.Series:
    """Of 300 to 30,000 samples, about 0."""
    return timed(HEALTHY[kind](int(300 * 100 ** rng.random()), rng))
