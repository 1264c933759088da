"""Hands each watch the samples of the channels that it reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, kernel
from monitor.core.block import Block
from monitor.core.by_key import RecordsByKey
from monitor.core.loops import count_through, total_of
from monitor.core.readings import Readings

_ALWAYS_US = np.iinfo(np.int64).min


class Start(NamedTuple):
    """Where in a channel's history a watch begins."""

    after_us: int
    # A fresh watch also gets the sample before of each channel but its first, since that may still hold.
    fresh: bool = True


@dataclass(frozen=True)
class Samples:
    """A block by watch: a copy for each watch of each of its members' samples, of which there may be none.

    Those of member m of watch `watch[n]` are rows `starts[i]:starts[i + 1]`, where i is `first[n] + m`.
    """

    watch: Ints
    first: Ints
    starts: Ints
    readings: Readings
    usable: Bools  # at first `readings.good`. A check on samples clears those that no model may see

    def of(self, n: int, member: int = 0) -> Readings:
        place = self.first[n] + member
        return self.readings[self.starts[place] : self.starts[place + 1]]


class Router:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}  # of each channel that a watch has read
        self._members = RecordsByKey(np.int64)

    def add(self, key: int, members: Sequence[str]) -> None:
        self._members.put(key, len(members))[:] = [self._numbers.setdefault(m, len(self._numbers)) for m in members]

    def remove(self, key: int) -> None:
        self._members.remove(key)

    def route(
        self, block: Block, only: Sequence[int] | None, starts: Mapping[int, Start], even_idle: bool = False
    ) -> Samples:
        """To every watch, or `only` those. One that gets no sample is left out, unless `even_idle`."""
        keys = self._members.keys() if only is None else np.unique(np.array(only, np.int64))
        # Channels that no watch reads share the last entry.
        numbers = np.fromiter(map(self._numbers.get, block.names, repeat(-1)), np.int64, len(block.names))
        places = np.full(len(self._numbers) + 1, -1)
        places[numbers] = np.arange(len(numbers))
        begins = np.full((len(keys), 2), (_ALWAYS_US, 0))
        if starts:
            begins[:] = [starts.get(key, (_ALWAYS_US, 0)) for key in keys.tolist()]
        given = block.readings.packed()
        members = self._members.firsts(keys), self._members.counts(keys), self._members.records
        served, first, spans = _find(*members, places, block.starts, given.time_us, begins, even_idle)
        edges, time_us, value, good = _copy(spans, given.time_us, given.value, given.good)
        return Samples(keys[served], first, edges, Readings(time_us, value, good), good.copy())


@kernel
def _find(
    firsts: Ints, counts: Ints, members: Ints, places: Ints, starts: Ints, time_us: Ints, begins: Ints, even_idle: bool
) -> tuple[Ints, Ints, Ints]:
    """Which of the watches get samples, where each one's members lie among the spans, and those spans of the block."""
    served, first = np.empty(len(firsts), np.int64), np.empty(len(firsts), np.int64)
    spans = np.empty((total_of(counts), 2), np.int64)
    watches = filled = 0
    for n in range(len(firsts)):
        total = 0
        for member in range(counts[n]):
            place = places[members[firsts[n] + member]]
            start, stop = starts[max(place, 0)], starts[place + 1]  # no rows, for a place of −1
            skipped = 0
            if begins[n, 0] != _ALWAYS_US:
                earlier = count_through(time_us, start, stop, begins[n, 0])
                skipped = max(earlier - (1 if member and begins[n, 1] else 0), 0)
            spans[filled + member, 0], spans[filled + member, 1] = start + skipped, stop
            total += stop - start - skipped
        if total or (even_idle and counts[n]):
            served[watches], first[watches] = n, filled
            watches, filled = watches + 1, filled + counts[n]
    return served[:watches], first[:watches], spans[:filled]


@kernel
def _copy(spans: Ints, time_us: Ints, value: Floats, good: Bools) -> tuple[Ints, Ints, Floats, Bools]:
    starts = np.zeros(len(spans) + 1, np.int64)
    for i in range(len(spans)):
        starts[i + 1] = starts[i] + spans[i, 1] - spans[i, 0]
    own_us, own_value, own_good = np.empty(starts[-1], np.int64), np.empty(starts[-1]), np.empty(starts[-1], np.bool_)
    for i in range(len(spans)):
        # Unsigned, so that the compiler need not allow for negative indexes, and can copy many at a time.
        to, source = np.uint64(starts[i]), np.uint64(spans[i, 0])
        for k in range(np.uint64(spans[i, 1] - spans[i, 0])):
            own_us[to + k], own_value[to + k], own_good[to + k] = (
                time_us[source + k],
                value[source + k],
                good[source + k],
            )
    return starts, own_us, own_value, own_good
