"""Watches and their saved state."""

from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise
from typing import Literal

import pyarrow as pa

from monitor.alarms.alarm import Priority
from monitor.store.database import Db, columns_of
from monitor.store.references import among
from monitor.store.samples import EARLIEST_US
from monitor.watch.config import WatchConfig

Phase = Literal["learning", "watching", "failed", "off"]

# Bytes. The state of an asset of ten channels has 250 kB, and shrinks to under a third. That spares the writer a third
# of its time with 300 such assets, mostly in checkpoints. A plain watch's state is too small to gain.
_COMPRESS_FROM = 50_000
_READ_AT_ONCE = 1000  # states of plain watches, of 12 kB each


@lru_cache(maxsize=65536)
def parse_config(config_json: str) -> WatchConfig:
    return WatchConfig.model_validate_json(config_json)


@dataclass(frozen=True)
class Watch:
    id: int
    name: str
    asset: str
    lead: int  # the id of its first channel
    config_json: str
    phase: Phase = "learning"
    note: str = ""  # why it is still learning, has failed, or is not judging
    priority: Priority = "medium"
    model: int | None = None  # the active version
    learn_from_us: int = EARLIEST_US
    learn_until_us: int | None = None  # set where the user chose the nominal rows
    retry_at: int = 0  # learning is tried again once the lead has this many samples
    unusable: int = 0  # how many of the lead's samples learning has passed over
    watched_from_us: int | None = None
    judged_us: int = EARLIEST_US  # earlier models have judged the samples up to here
    in_asset: bool = False  # its asset's model judges it, or is to once that is fitted

    @property
    def config(self) -> WatchConfig:
        return parse_config(self.config_json)


@dataclass(frozen=True)
class SavedState:
    watch: int
    through_us: int  # the last sample that `state` has seen
    state: bytes
    block: int  # the last of `arrivals` that it has seen
    open_stretches: bytes | None = None  # of its output, as of the same moment


def load_watches(db: Db) -> list[Watch]:
    return db.rows(Watch, "FROM watches ORDER BY id")


def find_watch(db: Db, name: str) -> Watch | None:
    return next(iter(db.rows(Watch, "FROM watches WHERE name = ?", name)), None)


def watches_of_asset(db: Db, asset: str) -> list[Watch]:
    return db.rows(Watch, "FROM watches WHERE asset = $1 OR starts_with(asset, $1 || '/') ORDER BY name", asset)


def save_watches(db: Db, watches: Sequence[Watch]) -> None:
    db.upsert("watches", "id", columns_of(watches))


def load_states(db: Db, keys: Collection[int]) -> dict[int, SavedState]:
    sql = f"""SELECT watch, through_us, state, block, whole_bytes, open_stretches FROM watch_states
        WHERE watch BETWEEN ? AND ? AND watch IN {among(keys)}"""
    return {
        watch: SavedState(watch, through_us, state if size is None else _expanded(state, size), block, stretches)
        for watch, through_us, state, block, size, stretches in db.run(sql, min(keys, default=0), max(keys, default=0))
    }


def states_in_turn(db: Db, keys: Sequence[int]) -> Iterator[dict[int, SavedState | None]]:
    """Some at a time, with None for one that has no state. The next are read meanwhile, so leave `db` alone."""
    turns = [keys[first : first + _READ_AT_ONCE] for first in range(0, len(keys), _READ_AT_ONCE)]
    with ThreadPoolExecutor(1, "biaswatch-read") as reader:
        reads = (reader.submit(load_states, db, some) for some in turns)
        for some, (read, _) in zip(turns, pairwise(chain(reads, [None])), strict=True):
            assert read
            found = read.result()
            yield {key: found.get(key) for key in some}


def _expanded(state: bytes, size: int) -> bytes:
    try:
        return bytes(pa.decompress(state, size, "zstd", asbytes=True))
    except (OSError, ValueError, MemoryError):
        return state  # it then fails its checksum, which costs no other watch


def save_states(db: Db, states: Sequence[SavedState]) -> None:
    if states:
        sizes = [len(one.state) if len(one.state) > _COMPRESS_FROM else None for one in states]
        stored = [
            pa.compress(one.state, "zstd", asbytes=True) if size else one.state
            for one, size in zip(states, sizes, strict=True)
        ]
        # After an update, the next checkpoint would write every watch's state again.
        with db.given({**columns_of(states), "state": stored, "whole_bytes": sizes}):
            db.run("DELETE FROM watch_states WHERE watch IN (SELECT watch FROM given)")
            db.run("INSERT INTO watch_states BY NAME FROM given")
