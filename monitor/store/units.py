"""What a channel's senders call its unit, where a person has given it another label.

`sent_unit` is NULL while the label is the senders' own, and empty if they had named none when a person set it.
"""

from collections.abc import Sequence

from monitor.store.database import Db

UNKNOWN = "?"  # the label was set under a release that did not keep the senders' unit


def note_relabelling(db: Db, channel: int, before: str, after: str) -> None:
    """An empty label gives the choice back to the senders."""
    sql = "UPDATE channels SET sent_unit = CASE WHEN ? != '' THEN coalesce(sent_unit, ?) END WHERE id = ?"
    db.run(sql, after, before, channel)


def sent_units(db: Db, channels: Sequence[int]) -> dict[int, str]:
    sql = "SELECT id, sent_unit FROM channels WHERE sent_unit != '' AND id IN (SELECT unnest(?::INTEGER[]))"
    return dict(db.run(sql, channels))


def save_sent_unit(db: Db, channel: int, unit: str) -> None:
    db.run("UPDATE channels SET sent_unit = ? WHERE id = ?", unit, channel)
