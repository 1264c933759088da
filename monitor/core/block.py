"""A block: new samples of many channels, as the pipeline takes them from streams, files, frames and the store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.readings import Readings, ReadingsByChannel


@dataclass(frozen=True, eq=False)
class Block(Mapping[str, Readings]):
    """Those of `names[i]` are rows `starts[i]:starts[i + 1]` of `readings`: at least one, in time order."""

    names: tuple[str, ...]
    starts: Ints
    readings: Readings

    def __getitem__(self, name: str) -> Readings:
        place = self._places[name]
        return self.readings[self.starts[place] : self.starts[place + 1]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}


def block_of(readings: ReadingsByChannel) -> Block:
    present = {name: part for name, part in readings.items() if len(part)}
    return Block(tuple(present), np.cumsum([0, *map(len, present.values())]), Readings.joined(present.values()))


def run_starts(keys: Ints) -> Ints:
    """Where each run of equal keys starts, and then where the last one ends."""
    edges = np.ones(len(keys) + 1, np.bool_)
    edges[1:-1] = keys[1:] != keys[:-1]
    return np.flatnonzero(edges)
