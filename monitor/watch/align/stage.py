"""The aligner as a stage of the pipeline. A plain watch needs none: its samples are its rows."""

from dataclasses import replace

from monitor.watch.align.aligner import Aligner
from monitor.watch.align.rows import AlignedRows
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Options, Stage


class AlignStage(Stage):
    part = "align"

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._aligner = Aligner()

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.alignment is not None

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        assert fitted.alignment
        self._aligner.add(key, fitted.config, fitted.alignment, state)

    def remove(self, key: int) -> None:
        self._aligner.remove(key)

    def save(self, key: int) -> bytes:
        return self._aligner.save(key)

    def pause(self, key: int) -> str | None:
        return self._aligner.pause(key)

    def stop_waiting(self) -> list[int]:
        return self._aligner.stop_waiting()

    def advance(self, samples: Samples, result: StepResult) -> AlignedRows:
        usable = replace(samples.readings, good=samples.usable)
        result.late |= self._aligner.count_late(samples.watch, samples.first, samples.starts, usable.time_us)
        rows, repaused = self._aligner.advance(samples.watch, samples.first, samples.starts, usable)
        result.pauses |= {key: self.pause(key) for key in repaused.tolist()}
        return rows
