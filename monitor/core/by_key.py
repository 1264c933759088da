"""Records of many watches in one array, so that one kernel call can serve them all."""

from collections import defaultdict

import numpy as np
from numpy.typing import DTypeLike, NDArray

from monitor.core.arrays import Ints, Rows
from monitor.core.state_parts import damaged


class RecordsByKey:
    """Each key, a small whole number, owns a run of `records`. A `put` may move them all to a larger array.

    >>> table = RecordsByKey(np.int64)
    >>> table.put(7, 2)[:] = 10, 20
    >>> table.firsts(np.array([7, 8])), table[7]
    (array([ 0, -1]), array([10, 20]))
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.records: Rows = np.zeros(1, dtype)
        self._first, self._count = np.full(1, -1), np.zeros(1, np.int64)  # their last entry belongs to no key
        self._bytes, self._end = bytes_of(self.records), 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # by length

    def __contains__(self, key: int) -> bool:
        return key < len(self._first) and self._first.item(key) >= 0

    def __getitem__(self, key: int) -> Rows:
        first = self._first.item(key)
        return self.records[first : first + self._count.item(key)]

    def first(self, key: int) -> int:
        return int(self._first.item(key))

    def keys(self) -> Ints:
        return np.flatnonzero(self._first >= 0)

    def firsts(self, keys: Ints) -> Ints:
        """Where each key's run starts; −1 for a key that has none."""
        return self._first.take(keys, mode="clip")

    def counts(self, keys: Ints) -> Ints:
        return self._count.take(keys, mode="clip")

    def put(self, key: int, count: int = 1) -> Rows:
        """Gives the key so many zeroed records, in place of any that it had."""
        first = self.restore(key, count, None)
        return self.records[first : first + count]

    def restore(self, key: int, count: int, saved: bytes | None) -> int:
        """As `put`, and fills them with those bytes, if any are given. Returns where they start."""
        size = self.records.itemsize
        if saved is not None and len(saved) != count * size:
            raise damaged()
        if key + 1 >= len(self._first):
            more = (0, 2 * (key + 1) - len(self._first))
            self._first, self._count = np.pad(self._first, more, constant_values=-1), np.pad(self._count, more)
        elif self._first.item(key) >= 0:
            self.remove(key)
        first = self._free[count].pop() if self._free[count] else self._take(count)
        self._first[key], self._count[key] = first, count
        if saved:
            self._bytes[first * size : (first + count) * size] = saved
        return first

    def remove(self, key: int) -> None:
        if key in self:
            self[key].view(np.uint8)[:] = 0
            self._free[int(self._count[key])].append(self.first(key))
            self._first[key], self._count[key] = -1, 0

    def _take(self, count: int) -> int:
        first, self._end = self._end, self._end + count
        if self._end > len(self.records):
            self.records = grown(self.records, 2 * self._end)
            self._bytes = bytes_of(self.records)
        return first


def grown(records: Rows, length: int) -> Rows:
    """A copy, filled up with zeros to that length."""
    longer = np.zeros(length, records.dtype)
    bytes_of(longer)[: records.nbytes] = bytes_of(records)
    return longer


def bytes_of(records: Rows) -> memoryview:
    """Through this they are copied at once, and not field by field."""
    return records.view(np.uint8).data


def save_fields(records: Rows, state: np.dtype[np.void]) -> bytes:
    """The bytes of each record's first fields, which are those of `state`."""
    return _leading(records, state).tobytes()


def restore_fields(records: Rows, state: np.dtype[np.void], saved: bytes) -> None:
    if len(saved) != len(records) * state.itemsize:
        raise damaged()
    if len(records) == 1 or records.itemsize == state.itemsize:
        bytes_of(records)[: len(saved)] = saved
    else:
        _leading(records, state)[:] = np.frombuffer(saved, np.uint8).reshape(len(records), state.itemsize)


def _leading(records: Rows, state: np.dtype[np.void]) -> NDArray[np.uint8]:
    return records.view(np.uint8).reshape(len(records), records.itemsize)[:, : state.itemsize]


def runs_of(firsts: Ints, counts: Ints) -> Ints:
    """`counts[i]` numbers from `firsts[i]` on, for each i."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(firsts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0))
