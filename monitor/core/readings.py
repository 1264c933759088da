"""One channel's samples, as the numerics take them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Readings:
    """Times rise strictly. A value is finite wherever `good` is set; elsewhere it must not be used."""

    time_us: Ints
    value: Floats
    good: Bools

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Readings":
        return Readings(self.time_us[rows], self.value[rows], self.good[rows])

    def packed(self) -> "Readings":
        """The same in contiguous, writable arrays, since a kernel is compiled anew for each other layout."""
        layout: tuple[Literal["C"], Literal["W"]] = ("C", "W")
        return Readings(
            np.require(self.time_us, np.int64, layout),
            np.require(self.value, np.float64, layout),
            np.require(self.good, np.bool_, layout),
        )

    @staticmethod
    def empty() -> "Readings":
        return Readings(np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_))

    @staticmethod
    def joined(parts: Iterable["Readings"]) -> "Readings":
        columns = zip(*(vars(part).values() for part in (Readings.empty(), *parts)), strict=True)
        return Readings(*map(np.concatenate, columns))


ReadingsByChannel = Mapping[str, Readings]
