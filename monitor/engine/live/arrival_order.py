"""The order in which samples reached the watches that read several channels.

Such a watch's rows depend on that order, so the stored samples alone cannot bring it back after a crash. Its state is
hundreds of times the size of a sample, and too large to save with each block. So each block is numbered, its channels
and their times are logged, and a watch that is restored is given the same blocks again.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.block import Block, run_starts
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.store import arrivals
from monitor.store.database import Columns, Db

# Every watch has its turn to be saved once in so many blocks, so the log need hold no more. Chosen.
KEPT_BLOCKS = 128
# A block that holds only a share of the logged channels counts as that share of a block, or many small requests would
# have every watch saved all the time. So a whole block moves the numbers on by this much, and the smallest by 1.
# Chosen: a busy server commits about so often in a second.
_WHOLE = 32
_FORGET_EVERY = 16  # blocks; a DELETE costs the same however little it finds
# Earlier releases numbered the blocks one by one, so a state of theirs may lie so much further back.
_KEPT_NUMBERS = KEPT_BLOCKS * _WHOLE + KEPT_BLOCKS
_READ_TOGETHER_US = 4 * SECOND_US  # chosen: a query costs much the same for one block as for all of so short a time


class ArrivalOrder:
    def __init__(self, db: Db) -> None:
        self.block = arrivals.last_block(db)  # the number of the latest
        self._logged = 0  # the count of channels that are logged
        self._latest = np.zeros(0, np.int64)  # by channel, the latest block with a sample of it; −1 if it is not logged
        # By turn, and then by watch: its channels, and the latest block that its saved state has seen.
        self._turns: list[dict[int, tuple[list[int], int]]] = [{} for _ in range(KEPT_BLOCKS)]

    def __contains__(self, key: int) -> bool:
        return key in self._turns[key % KEPT_BLOCKS]

    def add(self, key: int, channels: list[int], saved_block: int) -> None:
        if (more := max(channels) + 1 - len(self._latest)) > 0:
            self._latest = np.pad(self._latest, (0, more + len(self._latest)), constant_values=-1)
        self._logged += int(np.count_nonzero(self._latest[channels] < 0))
        self._latest[channels] = np.maximum(self._latest[channels], 0)
        self._turns[key % KEPT_BLOCKS][key] = channels, saved_block

    def remove(self, key: int) -> None:
        self._turns[key % KEPT_BLOCKS].pop(key, None)

    def note_saved(self, key: int) -> None:
        if key in self:
            turn = self._turns[key % KEPT_BLOCKS]
            turn[key] = turn[key][0], self.block

    def log(self, db: Db, block: Block, channels: Ints) -> list[int]:
        """`channels` are the ids of the block's names. Returns the watches that must be saved with it."""
        places = np.flatnonzero(channels < len(self._latest))
        if not len(places := places[self._latest[channels[places]] >= 0]):
            return []
        before = self.block // _WHOLE
        self.block += -(-_WHOLE * len(places) // self._logged)
        self._latest[channels[places]] = self.block
        first_us, last_us = (block.readings.time_us[rows[places]] for rows in (block.starts, block.starts[1:] - 1))
        arrivals.append(db, self.block, channels[places], first_us, last_us)
        if (whole := self.block // _WHOLE) == before:
            return []
        if whole % _FORGET_EVERY == 0:
            arrivals.forget_through(db, self.block - _KEPT_NUMBERS)
        turn = self._turns[whole % KEPT_BLOCKS]
        return [key for key, (own, saved_block) in turn.items() if self._latest[own].max() > saved_block]

    def missed(self, db: Db, names: Sequence[str]) -> Iterator[tuple[Block, list[int]]]:
        """Each logged block in order, with the watches whose saved state has not seen it. `names` are by channel id."""
        saved = {key: saved_block for turn in self._turns for key, (_, saved_block) in turn.items()}
        logged = arrivals.blocks_after(db, min(saved.values(), default=self.block))
        for number, columns in _with_samples(db, logged):
            starts = run_starts(columns["channel"])
            channels = columns["channel"][starts[:-1]]
            known = channels[channels < len(self._latest)]
            self._latest[known[self._latest[known] >= 0]] = number
            readings = Readings(columns["time_us"], columns["value"], columns["good"])
            block = Block(tuple(names[channel] for channel in channels.tolist()), starts, readings)
            yield block, [key for key, saved_block in saved.items() if saved_block < number]


def _with_samples(db: Db, logged: Sequence[tuple[int, int, int]]) -> Iterator[tuple[int, Columns]]:
    """Each block's number and samples. `logged` has its number, and the times of its first and its last sample."""
    groups: list[tuple[int, int, int, int]] = []
    for number, first_us, last_us in logged:
        if groups and (end_us := max(groups[-1][3], last_us)) - min(groups[-1][2], first_us) <= _READ_TOGETHER_US:
            groups[-1] = groups[-1][0], number, min(groups[-1][2], first_us), end_us
        else:
            groups.append((number, number, first_us, last_us))
    for group in groups:
        columns = arrivals.samples_of(db, *group)
        for start, end in pairwise(run_starts(columns["block"]).tolist()):
            yield int(columns["block"][start]), {name: column[start:end] for name, column in columns.items()}
