"""The samples of a partition's files as one stream in time order. Only files that overlap in time are open together."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing

import numpy as np

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import iso
from monitor.engine.archive.survey import Contents, Partition
from monitor.engine.chunks import Chunk, chunks_of, through, without_repeats
from monitor.watch.selection import Selection


class _OpenFile:
    def __init__(self, contents: Contents, partition: Partition) -> None:
        self._reading = contents.file.read()
        if self._reading.samples != contents.samples:
            self.close()
            raise InputError(f"{contents.file.name} has changed since the run began")
        own = (
            {n: r for n, r in chunk.items() if n in partition.units and len(r)} for chunk in chunks_of(self._reading)
        )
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
    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._conflicts_us: dict[str, int] = {}  # by channel, the first time for which two files differ

    def chunks(self, end_us: int | None = None) -> Iterator[Chunk]:
        """The samples up to `end_us`. Of two with one channel and time, that of the file that starts first is kept."""
        for chunk in without_repeats(self._merged()):
            kept = chunk if end_us is None else {name: through(readings, end_us) for name, readings in chunk.items()}
            yield kept
            if any(len(kept[name]) < len(chunk[name]) for name in chunk):
                return

    def nominal(self, names: Iterable[str], selection: Selection, limit: int) -> tuple[Chunk, dict[str, int]]:
        """Each channel's selected samples with the one before each range, and their count, which ends past `limit`."""
        parts: dict[str, list[Readings]] = {name: [] for name in names}
        counts = dict.fromkeys(parts, 0)
        for chunk in self.chunks(selection.spans()[-1].end_us):
            for name in chunk.keys() & parts.keys():
                if counts[name] <= limit:
                    counts[name] += len(selection.pick(chunk[name]))
                    parts[name].append(selection.pick(chunk[name], held=True))
        return {name: Readings.joined(parts.pop(name)) for name in counts}, counts

    def notes(self) -> list[str]:
        """Names the channels on which two of the files that were read differ."""
        return [
            f'"{name}" has different values for one time in two files, first at {iso(time_us)}; the earlier file\'s '
            "were used. If the files are of different assets, give --asset-from."
            for name, time_us in self._conflicts_us.items()
        ]

    def _merged(self) -> Iterator[Chunk]:
        waiting = deque(self._partition.files)
        opened: list[_OpenFile] = []
        with ExitStack() as stack:
            while waiting or opened:
                if waiting and all(waiting[0].start_us <= file.end_us for file in opened):
                    opened.append(stack.enter_context(closing(_OpenFile(waiting.popleft(), self._partition))))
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
            self._conflicts_us.setdefault(name, int(later.time_us[differ][0]))
        return ordered
