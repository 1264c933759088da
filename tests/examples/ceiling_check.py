"""A new check in one file: `high` while a channel reads more than ten nominal band widths above its healthy band."""

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import HIGH
from monitor.core.readings import Readings
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Check, ObjectPerWatch


class _Ceiling:
    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        band = fitted.bands[0]
        self._key, self._channel, self._limit = key, fitted.config.channels[0], band.high + 10 * (band.high - band.low)
        self._raised_us = int(state) if state else None

    def advance(self, own: Readings, result: StepResult) -> None:
        for time_us, value in zip(own.time_us[own.good].tolist(), own.value[own.good], strict=True):
            if self._raised_us is None and value > self._limit:
                self._raised_us = time_us
            elif self._raised_us is not None and value <= self._limit:
                result.episodes.append(self._episode(self._raised_us, time_us))
                self._raised_us = None
        if self._raised_us is not None:
            result.episodes.append(self._episode(self._raised_us, None))

    def save(self) -> bytes:
        return b"" if self._raised_us is None else b"%d" % self._raised_us

    def _episode(self, raised_us: int, cleared_us: int | None) -> Episode:
        return Episode(self._key, HIGH.name, self._channel, raised_us, raised_us, cleared_us)


class CeilingCheck(ObjectPerWatch[_Ceiling], Check[Samples]):
    part = "ceiling"
    reads = Samples

    def serves(self, fitted: FittedWatch) -> bool:
        return not fitted.config.is_derived

    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> _Ceiling:
        return _Ceiling(key, fitted, state)

    def advance(self, data: Samples, result: StepResult) -> None:
        self.for_each(data.watch, result, lambda ceiling, n: ceiling.advance(data.of(n), result))
