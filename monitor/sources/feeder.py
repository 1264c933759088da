"""The thread of a source, and its way of handing batches to the engine."""

import logging
import threading
from collections.abc import Callable, Mapping

from monitor.core.errors import BiaswatchError, UnavailableError
from monitor.sources.batch import Batch, Sink
from monitor.sources.source import SourceKind, SourceStatus, StatusKeeper

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 15.0

_log = logging.getLogger(__name__)


class Feeder:
    """Runs `attempt` again and again until it is stopped, pausing longer after each failure in a row."""

    def __init__(self, name: str, kind: SourceKind, attempt: Callable[[Sink], None]) -> None:
        self.name = name
        self._attempt = attempt
        self._status = StatusKeeper(name, kind)
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._pause_s = _FIRST_PAUSE_S

    def start(self, sink: Sink) -> None:
        self._stopping.clear()
        self._status.enter("connecting")
        self._thread = threading.Thread(target=self._run, args=(sink,), name=f"source {self.name}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self._status.enter("stopped")

    def status(self) -> SourceStatus:
        return self._status.read()

    def confirmed_us(self) -> Mapping[str, int]:
        return {}

    def _run(self, sink: Sink) -> None:
        while not self._stopping.is_set():
            try:
                self._attempt(sink)
            except (BiaswatchError, OSError) as error:
                if not self._stopping.is_set():
                    self._pause(str(error))
            except Exception as error:  # a source that died quietly would look like a healthy plant
                _log.exception("source %s failed", self.name)
                self._pause(f"unexpected error: {error!r}")

    def _succeed(self) -> None:
        self._status.enter("running")
        self._pause_s = _FIRST_PAUSE_S

    def _pause(self, error: str) -> None:
        if self._pause_s == _FIRST_PAUSE_S:
            _log.warning("source %s: %s", self.name, error)
        self._status.enter("retrying", error)
        self._stopping.wait(self._pause_s)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _deliver(self, sink: Sink, batch: Batch, place: Callable[[int], str]) -> bool:
        """Return once the batch is committed, or False if told to stop first. `place` words a rejection's index."""
        while not self._stopping.is_set():
            try:
                rejected = sink(batch).rejected
            except UnavailableError as error:
                self._pause(str(error))
                continue
            if rejected:
                self._status.count("rejected", f"{place(rejected[-1].index)}: {rejected[-1].reason}", len(rejected))
            self._succeed()
            return True
        return False
