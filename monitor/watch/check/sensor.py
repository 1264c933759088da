"""The sensor check: `stuck` and `bad-quality` for each channel and input of a watch.

A sensor on a stopped machine may well stand still. So under run conditions it is judged twice: at once, to keep frozen
values from the models; and for its alarms on the rows in which the machine ran, which an aligner of its own gives.
"""

import numpy as np

from monitor.alarms.episode import Episode
from monitor.checks.sensor import LIMITS, SENSOR_STATE, compile_limits, judge_sensors
from monitor.core.arrays import Bools, Ints
from monitor.core.by_key import RecordsByKey, runs_of
from monitor.core.readings import Readings
from monitor.core.state_parts import pack, part_of, unpack
from monitor.watch.align.aligner import Aligner
from monitor.watch.align.alignment import alone
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Check, Options


class _Sensors:
    """The sensors of many watches. The two tables grow in step, so that a sensor has one slot in both."""

    def __init__(self) -> None:
        self.limits, self.states = RecordsByKey(LIMITS), RecordsByKey(SENSOR_STATE)
        self._names: dict[int, tuple[int, str]] = {}  # by slot: its watch and channel

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> range:
        """Returns their slots."""
        profiles = fitted.sensors
        self.limits.put(key, len(profiles))[:] = [compile_limits(profile) for profile in profiles]
        slots = range(first := self.states.restore(key, len(profiles), state), first + len(profiles))
        for slot, name in zip(slots, fitted.config.members, strict=False):
            self._names[slot] = key, name
        return slots

    def add_compiled(self, key: int, channel: str, limits: bytes, state: bytes | None) -> None:
        self.limits.restore(key, 1, limits)
        self._names[self.states.restore(key, 1, state)] = key, channel

    def remove(self, key: int) -> None:
        self.limits.remove(key)
        self.states.remove(key)

    def slots(self, key: int) -> range:
        return range(first := self.states.first(key), first + len(self.states[key])) if key in self.states else range(0)

    def among(self, samples: Samples) -> tuple[Ints, Ints, Ints]:
        """For each sensor of these watches: its slot, the place of its samples, and that of its watch's first."""
        counts = self.states.counts(samples.watch)
        slots = runs_of(self.states.firsts(samples.watch), counts)
        return slots, runs_of(samples.first, counts), np.repeat(samples.first, counts)

    def judge(self, spans: Ints, readings: Readings) -> tuple[Bools, list[Episode]]:
        return judge_sensors(self.limits.records, self.states.records, spans, readings, self._names.__getitem__)


class SensorCheck(Check[Samples]):
    part = "sensor"
    reads = Samples

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._always, self._while_running = _Sensors(), _Sensors()
        self._gates = Aligner()  # by the slot in `_while_running`
        self._gated: set[int] = set()

    def serves(self, fitted: FittedWatch) -> bool:
        return True

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        parts, config = unpack(state), fitted.config
        self._always.add(key, fitted, part_of(parts, "always"))
        if config.run_while:
            assert fitted.alignment
            self._gated.add(key)
            for n, slot in enumerate(self._while_running.add(key, fitted, part_of(parts, "while running"))):
                own = alone(config, fitted.alignment, config.members[n])
                self._gates.add(slot, *own, part_of(parts, f"gate {n}"), given=config.members)

    def compiled(self, key: int) -> bytes:
        return self._always.limits[key].tobytes()

    def add_compiled(self, key: int, channel: str, compiled: bytes, state: bytes | None) -> None:
        self._always.add_compiled(key, channel, compiled, part_of(unpack(state), "always"))

    def remove(self, key: int) -> None:
        for slot in self._while_running.slots(key):
            self._gates.remove(slot)
        self._always.remove(key)
        self._while_running.remove(key)
        self._gated.discard(key)

    def save(self, key: int) -> bytes:
        parts = {"always": (1, self._always.states[key].tobytes())}
        if key in self._gated:
            parts["while running"] = 1, self._while_running.states[key].tobytes()
            parts |= {f"gate {n}": (1, self._gates.save(slot)) for n, slot in enumerate(self._while_running.slots(key))}
        return pack(parts)

    def advance(self, data: Samples, result: StepResult) -> None:
        slots, places, _ = self._always.among(data)
        spans = np.column_stack([slots, data.starts[places], data.starts[places + 1]])
        usable, episodes = self._always.judge(spans, data.readings)
        np.logical_and(data.usable, usable, out=data.usable)
        result.episodes += [episode for episode in episodes if episode.watch not in self._gated]
        if self._gated:
            result.episodes += self._judge_while_running(data)

    def _judge_while_running(self, samples: Samples) -> list[Episode]:
        slots, _, first = self._while_running.among(samples)
        rows = self._gates.advance(slots, first, samples.starts, samples.readings)[0]
        values = rows.first_column()[rows.running]
        edges = np.concatenate([[0], np.cumsum(rows.running)])[rows.spans[:, :2]]
        running = Readings(rows.time_us[rows.running], values, np.isfinite(values))
        return self._while_running.judge(np.column_stack([slots, edges]), running)[1]
