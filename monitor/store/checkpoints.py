"""Saved states from which a replay, or the recomputation of detector output, can go on."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pyarrow as pa

from monitor.core.records import Record
from monitor.store.database import Db
from monitor.store.references import among
from monitor.store.serials import next_serial

_READ_AT_ONCE = 200  # an asset's state has some hundred kB
# DuckDB writes up to 122,880 rows again in one go, whatever their size. So a state is stored in rows of this size.
_PIECE_BYTES = 1000


class Progress(Record):
    """Where a saved state stands."""

    cursors: dict[int, int]  # by channel, in the order of the model's members: it has seen the samples up to here
    pauses: dict[int, str]  # by watch


@dataclass(frozen=True)
class Checkpoint:
    watch: int  # or asset
    model: int
    progress: Progress
    state: bytes
    for_replays: bool = True
    id: int = field(default_factory=next_serial)

    @property
    def through_us(self) -> int:
        return max(self.progress.cursors.values())


def add_checkpoints(db: Db, checkpoints: Sequence[Checkpoint]) -> None:
    rows = []
    for one in checkpoints:
        state = pa.compress(one.state, "zstd", asbytes=True)
        own = {name: getattr(one, name) for name in ("id", "watch", "model", "through_us", "for_replays")}
        for piece, first in enumerate(range(0, len(state), _PIECE_BYTES)):
            rows.append(
                {**own, "piece": piece, "whole_bytes": len(one.state), "state": state[first : first + _PIECE_BYTES]}
            )
            rows[-1]["progress_json"] = None if piece else one.progress.model_dump_json()
    db.append("checkpoints", {name: [row[name] for row in rows] for name in (rows[0] if rows else ())})


def latest_checkpoint(db: Db, key: int, model: int, after_us: int, through_us: int) -> Checkpoint | None:
    """That a replay may start from. None also if it is damaged: a replay can do without."""
    found = db.value(
        """SELECT arg_max(id, through_us) FROM checkpoints
        WHERE watch = ? AND model = ? AND through_us > ? AND through_us <= ? AND for_replays""",
        *(key, model, after_us, through_us),
    )
    return None if found is None else find_checkpoint(db, found)


def find_checkpoint(db: Db, checkpoint_id: int) -> Checkpoint | None:
    """None also if it is damaged."""
    return next(iter(_find(db, [checkpoint_id])), None)


def _find(db: Db, ids: Collection[int]) -> list[Checkpoint]:
    """Those that are sound."""
    found = db.run(
        f"""SELECT watch, model, any_value(progress_json), list(state ORDER BY piece), whole_bytes, for_replays, id
        FROM checkpoints WHERE id IN {among(ids)} GROUP BY ALL"""
    )
    sound = []
    for key, model, progress, pieces, size, *rest in found:
        with suppress(OSError, ValueError, MemoryError):
            whole = bytes(pa.decompress(b"".join(pieces), size, "zstd", asbytes=True))
            sound.append(Checkpoint(key, model, Progress.model_validate_json(progress or ""), whole, *rest))
    return sound


def rewrite_states(db: Db, keys: Collection[int], changed: Callable[[bytes], bytes]) -> None:
    ids = [one for (one,) in db.run(f"SELECT id FROM checkpoints WHERE watch IN {among(keys)} AND piece = 0")]
    for first in range(0, len(ids), _READ_AT_ONCE):
        found = _find(db, ids[first : first + _READ_AT_ONCE])
        if new := [replace(one, state=state) for one in found if (state := changed(one.state)) != one.state]:
            db.run(f"DELETE FROM checkpoints WHERE id IN {among(one.id for one in new)}")
            add_checkpoints(db, new)


def bar_from_replays(db: Db, key: int, after_us: int, through_us: int) -> None:
    """Those that have not seen what is now to be judged. Until that is done, stored output still needs them."""
    sql = "UPDATE checkpoints SET for_replays = false WHERE watch = ? AND through_us > ? AND through_us <= ?"
    db.run(sql, key, after_us, through_us)


def drop_unused(db: Db, keys: Collection[int]) -> None:
    """Those of these watches and assets that neither a replay nor any segment needs."""
    db.run(
        f"""DELETE FROM checkpoints c WHERE watch IN {among(keys)} AND NOT for_replays
        AND NOT EXISTS (FROM segments s WHERE s.checkpoint = c.id)"""
    )
