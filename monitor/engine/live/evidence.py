"""Storing the detector output around alarms in full, before what it would be made from is deleted."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.alarms.alarm import EVIDENCE_SAMPLES
from monitor.engine.recomputation import Recomputation
from monitor.store import alarms, scores
from monitor.store.database import Columns, Db
from monitor.watch.selection import Span


def evidence_stretches(db: Db, rows: Sequence[tuple[int, int, int]]) -> Columns:
    """For each watch, owner and time: the stretches around the watch's alarms that reach that time, by owner."""
    columns = dict(zip(("watch", "owner", "since_us"), np.array(rows, np.int64).reshape(-1, 3).T.copy(), strict=True))
    return alarms.evidence_stretches(db, columns, EVIDENCE_SAMPLES)


def store_evidence(db: Db, spans: dict[int, tuple[int, int]]) -> Iterator[int]:
    """Of each watch, what lies between its two times. Yields each watch that had any, once it is done."""
    found, again = evidence_stretches(db, [(key, key, own[0]) for key, own in spans.items()]), Recomputation()
    for watch in np.unique(found["owner"]).tolist():
        (first_us, last_us), own = spans[watch], found["owner"] == watch
        for start_us, end_us in sorted(
            zip(found["start_us"][own].tolist(), found["end_us"][own].tolist(), strict=True)
        ):
            if (start_us := max(start_us, first_us)) <= (end_us := min(end_us, last_us)):
                wanted, first_us = {watch: Span(start_us=start_us, end_us=end_us)}, end_us + 1
                for output in ("scores", "expectations"):
                    scores.store_whole(db, again.detail(db, output, wanted))
        yield watch
