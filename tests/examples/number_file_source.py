"""A new source in one file: it reads one number from a file again and again, as from a sensor's driver."""

from datetime import tzinfo
from pathlib import Path

from monitor.sources.batch import BatchBuilder, Sink
from monitor.sources.feeder import Feeder
from monitor.sources.source import Clock, SourceSettings


class NumberFileSettings(SourceSettings):
    path: Path
    poll_s: float = 1.0


class NumberFileSource(Feeder):
    def __init__(self, settings: NumberFileSettings, zone: tzinfo, clock: Clock, state_folder: Path) -> None:
        super().__init__(settings.name, "number_file", self._read)
        self._settings, self._clock = settings, clock

    def _read(self, sink: Sink) -> None:
        samples = BatchBuilder()
        samples.add(1, self.name, self._clock(), float(self._settings.path.read_text()))
        self._deliver(sink, samples.build(), lambda line: f"line {line}")
        self._stopping.wait(self._settings.poll_s)
