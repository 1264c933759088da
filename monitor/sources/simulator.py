"""A simulated plant: channels with believable noise that follow one another, and faults on demand."""

import threading
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from monitor.core.arrays import Floats, Ints
from monitor.core.records import Record
from monitor.core.times import SECOND_US
from monitor.sources.batch import Batch

FaultKind = Literal["step", "drift"]

PERIOD_US = SECOND_US
DRIFT_S = 60.0
_OUTLIER_SHARE, _OUTLIER_SD = 0.03, 7.0
_LOWER_MODE_SHARE, _MODE_SD = 0.65, 0.3


class SimulatedChannel(Record):
    """Its true value is `level`, or its place in `cycle`, plus what it follows. Its sensor adds the noise."""

    name: str
    unit: str = ""
    level: float = 0.0
    cycle: tuple[tuple[int, float], ...] = ()  # seconds and value, over and over
    follows: dict[str, tuple[float, ...]] = Field(default_factory=dict)  # factors of x, x², ... of earlier channels
    lag_s: float = Field(0.0, ge=0)  # the time constant with which the true value moves
    disturbance_sd: float = Field(0.0, ge=0)  # of the process, so that it shows in the channels that follow
    noise: Literal["gaussian", "two-mode", "outliers", "autocorrelated"] = "gaussian"
    sd: float = Field(0.0, ge=0)
    correlation: float = Field(0.8, ge=0, lt=1)  # of autocorrelated noise, from one sample to the next
    decimals: int = 3
    measured: bool = True


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    size: float
    unit: str
    start_us: int
    end_us: int | None = None
    grow_s: float = DRIFT_S  # how long a drift takes to reach its size
    power: float = 1.0  # above 1 it quickens, as wear does

    def offsets(self, time_us: Ints) -> Floats:
        passed = np.clip((time_us - self.start_us) / (self.grow_s * SECOND_US), 0, 1)
        grown = passed**self.power if self.kind == "drift" else 1.0
        return np.where((time_us >= self.start_us) & (time_us < (self.end_us or np.inf)), self.size * grown, 0.0)


class _Smoother:
    """y ← keep·y + (1 − keep)·x, a sample after x, carried from one call to the next."""

    def __init__(self, keep: float, first: float | None = None) -> None:
        self._keep, self._state = keep, first

    def __call__(self, values: Floats) -> Floats:
        state = float(values[0]) if self._state is None else self._state
        smoothed = []
        for value in values.tolist():
            smoothed.append(state)
            state = self._keep * state + (1 - self._keep) * value
        self._state = state
        return np.array(smoothed)


class _Signal:
    def __init__(self, channel: SimulatedChannel, seed: np.random.SeedSequence) -> None:
        self.channel = channel
        # A generator for each purpose makes the values the same however time is cut.
        self._process, self._sensor, self._chance = map(np.random.default_rng, seed.spawn(3))
        self._lag = _Smoother(float(np.exp(-1 / channel.lag_s))) if channel.lag_s else None
        self._memory = _Smoother(channel.correlation, 0.0)
        self._cycle = np.repeat([value for _, value in channel.cycle], [seconds for seconds, _ in channel.cycle] or 0)

    def truth(self, rows: Ints, earlier: dict[str, Floats]) -> Floats:
        channel = self.channel
        values = self._cycle[rows % len(self._cycle)] if channel.cycle else np.full(len(rows), channel.level)
        for name, factors in channel.follows.items():
            values = values + np.polynomial.polynomial.polyval(earlier[name], (0, *factors))
        values = values + channel.disturbance_sd * self._process.normal(size=len(rows))
        return self._lag(values) if self._lag else values

    def noise(self, count: int) -> Floats:
        normal, chance = self._sensor.normal(size=count), self._chance.random(count)
        if self.channel.noise == "outliers":
            normal = np.where(chance < _OUTLIER_SHARE, _OUTLIER_SD * normal, normal)
        elif self.channel.noise == "two-mode":
            apart = np.sqrt((1 - _MODE_SD**2) / (_LOWER_MODE_SHARE * (1 - _LOWER_MODE_SHARE)))
            normal = _MODE_SD * normal + apart * ((chance >= _LOWER_MODE_SHARE) - (1 - _LOWER_MODE_SHARE))
        elif self.channel.noise == "autocorrelated":
            keep = self.channel.correlation
            normal = self._memory(normal) * np.sqrt((1 + keep) / (1 - keep))
        return self.channel.sd * normal


class Simulator:
    """One sample a second on every channel, from `start_us`. Any thread may change the faults."""

    def __init__(self, channels: tuple[SimulatedChannel, ...], start_us: int, seed: int) -> None:
        seeds = np.random.SeedSequence(seed).spawn(len(channels))
        self._signals = [_Signal(channel, own) for channel, own in zip(channels, seeds, strict=True)]
        self._start_us = start_us
        self._rows = 0
        self._faults: list[tuple[str, Fault]] = []
        self._lock = threading.Lock()

    @property
    def next_us(self) -> int:
        return self._start_us + self._rows * PERIOD_US

    def add_fault(self, channel: str, fault: Fault) -> None:
        with self._lock:
            self._faults.append((channel, fault))

    def remove_faults(self, channel: str) -> None:
        with self._lock:
            self._faults = [(name, fault) for name, fault in self._faults if name != channel]

    def faults(self) -> dict[str, Fault]:
        """Those that are not over, by channel."""
        with self._lock:
            return {name: fault for name, fault in self._faults if (fault.end_us or np.inf) > self.next_us}

    def advance(self, count: int) -> Batch:
        """The next `count` samples of each measured channel."""
        with self._lock:
            rows = np.arange(self._rows, self._rows + count)
            self._rows += count
            faults = list(self._faults)
        time_us = self._start_us + rows * PERIOD_US
        truths: dict[str, Floats] = {}
        readings, units = [], {}
        for signal in self._signals:
            channel = signal.channel
            truths[channel.name] = signal.truth(rows, truths)
            if channel.measured:
                offsets = sum(fault.offsets(time_us) for name, fault in faults if name == channel.name)
                readings.append(np.round(truths[channel.name] + signal.noise(count) + offsets, channel.decimals))
                units[channel.name] = channel.unit
        total = count * len(units)
        places = np.repeat(np.arange(len(units)), count)
        value, good = np.concatenate(readings), np.ones(total, np.bool_)
        return Batch(tuple(units), places, np.tile(time_us, len(units)), value, good, np.arange(total), units)
