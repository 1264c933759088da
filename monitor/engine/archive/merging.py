"""The samples of a share's files as one stream in time order. Only files that overlap in time are open together."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.engine.archive.survey import Contents, Share
from monitor.engine.chunks import Chunk, chunks_of, through, without_repeats


class _OpenFile:
    def __init__(self, contents: Contents, share: Share) -> None:
        self._reading = contents.file.read()
        if self._reading.samples != contents.samples:
            self.close()
            raise InputError(f"{contents.file.name} has changed since the run began")
        own = ({n: r for n, r in chunk.items() if n in share.units and len(r)} for chunk in chunks_of(self._reading))
        self._chunks = filter(None, own)
        self.pending: Chunk = {}
        self.end_us = 0  # of what is pending

    def refill(self) -> bool:
        """False, and closed, once all has been taken."""
        self.pending = self.pending or next(self._chunks, {})
        if self.pending:
            self.end_us = max(int(readings.time_us[-1]) for readings in self.pending.values())
        else:
            self.close()
        return bool(self.pending)

    def take(self, end_us: int) -> Chunk:
        taken = {name: through(readings, end_us) for name, readings in self.pending.items()}
        self.pending = {n: rest for n, readings in self.pending.items() if len(rest := readings[len(taken[n]) :])}
        return {name: readings for name, readings in taken.items() if len(readings)}

    def close(self) -> None:
        self._reading.close()


class MergedFiles:
    def __init__(self, share: Share) -> None:
        self._share = share
        self.conflicts_us: dict[str, int] = {}  # by channel, the first time for which two files differ

    def chunks(self) -> Iterator[Chunk]:
        """Of two samples with one channel and time, that of the file that starts first is kept."""
        return without_repeats(self._merged())

    def _merged(self) -> Iterator[Chunk]:
        waiting = deque(self._share.files)
        opened: list[_OpenFile] = []
        with ExitStack() as stack:
            while waiting or opened:
                if waiting and all(waiting[0].start_us <= file.end_us for file in opened):
                    opened.append(stack.enter_context(closing(_OpenFile(waiting.popleft(), self._share))))
                else:
                    end_us, parts = min(file.end_us for file in opened), defaultdict(list)
                    for file in opened:
                        for name, readings in file.take(end_us).items():
                            parts[name].append(readings)
                    yield {name: self._in_order(name, own) for name, own in parts.items()}
                opened = [file for file in opened if file.pending or file.refill()]

    def _in_order(self, name: str, parts: list[Readings]) -> Readings:
        if len(parts) == 1:
            return parts[0]
        joined = Readings.joined(parts)
        ordered = joined[np.argsort(joined.time_us, kind="stable")]
        earlier, later = ordered[:-1], ordered[1:]
        differ = (earlier.time_us == later.time_us) & (earlier.value != later.value) & (earlier.good | later.good)
        if differ.any():
            self.conflicts_us.setdefault(name, int(later.time_us[differ][0]))
        return ordered
