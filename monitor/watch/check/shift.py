"""The shift check for watches of one series: has its level moved?"""

import numpy as np

from monitor.checks.shift.paper import paper_detectors
from monitor.checks.shift.table import DETECTORS
from monitor.core.arrays import Floats
from monitor.core.by_key import RecordsByKey
from monitor.core.readings import Readings
from monitor.watch.check.shift_detection import ShiftDetection
from monitor.watch.expect.residuals import Residuals
from monitor.watch.fitted import FittedWatch, SingleModel
from monitor.watch.results import StepResult
from monitor.watch.stage import Check, ObjectPerWatch, Options


class ShiftCheck(Check[Residuals]):
    part = "shift"
    reads = Residuals

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._detection = ShiftDetection(DETECTORS, options.all_detectors, options.keep_scores)
        self._slots = RecordsByKey(np.int64)

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.series_model.kind == "single" and fitted.config.method == "guarded"

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        slot = self._detection.add(key, fitted, state)
        self._slots.put(key)[0] = slot

    def compiled(self, key: int) -> bytes:
        return self._detection.compiled(int(self._slots[key][0]))

    def add_compiled(self, key: int, channel: str, compiled: bytes, state: bytes | None) -> None:
        slot = self._detection.add_compiled(channel, compiled, state)
        self._slots.put(key)[0] = slot

    def remove(self, key: int) -> None:
        if key in self._slots:
            self._detection.release(int(self._slots[key][0]))
            self._slots.remove(key)

    def save(self, key: int) -> bytes:
        return self._detection.save(int(self._slots[key][0]))

    def advance(self, data: Residuals, result: StepResult) -> None:
        places = self._slots.firsts(data.watch)
        if len(spans := np.column_stack([self._slots.records[places], data.spans])[places >= 0]):
            result.add(self._detection.advance(spans, data.readings, biases=data.biases))


class OneSeries:
    """The shift detection of a single watch, by either method."""

    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None = None, all_detectors: bool = True) -> None:
        model, detectors = fitted.series_model, DETECTORS
        assert isinstance(model, SingleModel)
        if fitted.config.method == "paper":
            detectors = paper_detectors(fitted.mixture.rescaled(1 / model.channel.scale), fitted.config.window)
        self._detection = ShiftDetection(detectors, all_detectors, keep_scores=True)
        self._slot = self._detection.add(key, fitted, state)

    def advance(self, series: Readings, biases: Floats | None = None) -> StepResult:
        return self._detection.advance(np.array([[self._slot, 0, len(series)]]), series, biases=biases)

    def save(self) -> bytes:
        return self._detection.save(self._slot)


class PaperShiftCheck(ObjectPerWatch[OneSeries], Check[Residuals]):
    """The paper's exact detectors are built for one mixture and window, so watches cannot share them."""

    part = "shift"
    reads = Residuals

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.series_model.kind == "single" and fitted.config.method == "paper"

    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> OneSeries:
        return OneSeries(key, fitted, state, self.options.all_detectors)

    def advance(self, data: Residuals, result: StepResult) -> None:
        self.for_each(data.watch, result, lambda own, n: result.add(own.advance(*data.of(n))))
