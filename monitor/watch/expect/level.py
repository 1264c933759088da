"""The model of a plain watch: a steady level, from which its samples themselves are the residuals."""

from dataclasses import replace

import numpy as np

from monitor.core.by_key import RecordsByKey
from monitor.watch.align.rows import AlignedRows
from monitor.watch.expect.residuals import Residuals
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Expecter, Options


class LevelExpecter(Expecter[Residuals]):
    part = "level"

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._served = RecordsByKey(np.bool_)

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.model.kind == "single"

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        self._served.put(key)

    def compiled(self, key: int) -> bytes:
        return b""

    def add_compiled(self, key: int, channel: str, compiled: bytes, state: bytes | None) -> None:
        self._served.put(key)

    def remove(self, key: int) -> None:
        self._served.remove(key)

    def save(self, key: int) -> bytes:
        return b""

    def expect(self, samples: Samples, rows: AlignedRows, result: StepResult) -> Residuals:
        own = self._served.firsts(samples.watch) >= 0
        spans = np.column_stack([samples.starts[samples.first[own]], samples.starts[samples.first[own] + 1]])
        return Residuals(samples.watch[own], spans, replace(samples.readings, good=samples.usable))
