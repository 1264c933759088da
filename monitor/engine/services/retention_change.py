"""What a change of retention will delete, in words."""

import math
from collections.abc import Iterator
from datetime import tzinfo

from monitor.alarms.finding import moment
from monitor.core.plurals import counted
from monitor.core.times import duration_us
from monitor.engine.settings import Retention
from monitor.store.database import Db
from monitor.store.expiring import Rows, older_than

_WORDS: dict[Rows, tuple[str, str]] = {
    "samples": ("Samples", "sample"),
    "scores": ("Detector results", "result"),
    "rollups": ("Roll-ups", "roll-up"),
}


def _kept(retention: Retention) -> dict[Rows, str | None]:
    return {"samples": retention.samples, "scores": retention.scores or retention.samples, "rollups": retention.rollups}


def _age_us(duration: str | None) -> float:
    return duration_us(duration) if duration else math.inf


def retention_effects(db: Db, old: Retention, new: Retention, zone: tzinfo) -> Iterator[str]:
    """A sentence for each thing that is kept for less long than before; then one on what stays."""
    lowered = {rows: keep for rows, keep in _kept(new).items() if keep and _age_us(keep) < _age_us(_kept(old)[rows])}
    for rows, keep in lowered.items():
        going, (title, noun) = older_than(db, rows, duration_us(keep)), _WORDS[rows]
        now = "None is that old yet."
        if going.first_us is not None and going.last_us is not None:
            now = (
                f"That is now up to {counted(going.rows, noun)} of {counted(going.channels, 'channel')}, "
                f"from {moment(going.first_us, zone)} to {moment(going.last_us, zone)}."
            )
        yield f"{title} are deleted once they are {keep} older than their channel's latest sample. {now}"
    if lowered:
        yield "This cannot be undone. Alarms, incidents, models and the samples around each alarm stay."
