"""Healthy noises of mean 0 and variance 1. Each takes a length and a random generator."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter

from monitor.core.arrays import Floats

Noise = Callable[[int, np.random.Generator], Floats]

_RUN_IN = 2000


def gaussian(n: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal(n)


def student(n: int, rng: np.random.Generator) -> Floats:
    return rng.standard_t(3, n) / np.sqrt(3)


def outliers(n: int, rng: np.random.Generator) -> Floats:
    """One sample in ten has ten times the variance."""
    return rng.standard_normal(n) * np.sqrt(np.where(rng.random(n) < 0.1, 10, 1) / 1.9)


def bimodal(n: int, rng: np.random.Generator) -> Floats:
    return (rng.choice([-1, 1], n) + rng.normal(0, 0.25, n)) / np.hypot(1, 0.25)


def skewed(n: int, rng: np.random.Generator) -> Floats:
    """Gamma, of shape 2."""
    return (rng.gamma(2, size=n) - 2) / np.sqrt(2)


def quantised(n: int, rng: np.random.Generator) -> Floats:
    """Gaussian, rounded to steps of one sd."""
    return np.round(rng.standard_normal(n)) / np.sqrt(13 / 12)


def autoregressive(coefficient: float, n: int, rng: np.random.Generator, drive: Noise = gaussian) -> Floats:
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], drive(n + _RUN_IN, rng))[_RUN_IN:]


def wandering(n: int, rng: np.random.Generator) -> Floats:
    """White noise, and a tenth of the variance in a level that takes 200 samples to forget."""
    return np.sqrt(0.9) * gaussian(n, rng) + np.sqrt(0.1) * autoregressive(0.995, n, rng)


def flicker(n: int, rng: np.random.Generator) -> Floats:
    """Equal variance at time scales from 1 to 1,000 samples."""
    return sum((autoregressive(np.exp(-1 / 10**k), n, rng) for k in range(4)), np.zeros(n)) / 2


def gusty(n: int, rng: np.random.Generator) -> Floats:
    """White, with an sd that itself wanders."""
    return gaussian(n, rng) * np.exp(0.4 * autoregressive(0.98, n, rng) - 0.16)


def cyclic(n: int, rng: np.random.Generator) -> Floats:
    """Half the variance is a cycle of 288 samples: a day, at five minutes."""
    return np.sqrt(0.5) * gaussian(n, rng) + np.sin(2 * np.pi * (np.arange(n) / 288 + rng.random()))


NINE: dict[str, Noise] = {
    "Gaussian": gaussian,
    "Student-t(3)": student,
    "outliers": outliers,
    "bimodal": bimodal,
    "skewed": skewed,
    "quantised": quantised,
    **{f"AR({coefficient})": partial(autoregressive, coefficient) for coefficient in (0.5, 0.9, 0.99)},
}
# These lie outside what the model can describe.
AWKWARD: dict[str, Noise] = {
    "wandering": wandering,
    "flicker": flicker,
    "gusty": gusty,
    "cyclic": cyclic,
    "AR(0.9) of t(3)": partial(autoregressive, 0.9, drive=student),
}
