"""Renaming channels, watches and assets in every table."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from monitor.sources.batch import asset_of
from monitor.store import checkpoints, references, watches
from monitor.store.database import Db
from monitor.store.names import NewNames
from monitor.store.references import among
from monitor.store.removal import ALARM_TABLES

SENTENCES = ("watches.note", "watches_before.note", "assets.note", "assets_before.note", "models.distrust")
_ROWS_AT_ONCE = 50  # an asset's model has some hundred kB


def rename(db: Db, names: NewNames, readers: Collection[int], assets: Collection[str]) -> None:
    """`readers` are the watches that read a renamed channel, and `assets` the old names of those channels' assets."""
    found = db.run("SELECT id FROM assets WHERE name IN (SELECT unnest(?::TEXT[]))", list(assets))
    keys = [*readers, *(key for (key,) in found)]
    following = {"watches": "name", **dict.fromkeys(ALARM_TABLES, "watch")}  # their asset goes by that name
    for table, column in following.items():
        _set(db, table, "asset", {old: asset_of(new) for old, new in names.watches.items()}, by=column)
    for table in references.tables_with(db, "channel", "name"):
        _set(db, table, "channel", names.channels)
    for table in references.tables_with(db, "watch", "name"):
        _set(db, table, "watch", names.watches)
    for table in {*references.tables_with(db, "asset", "name")} - following.keys():
        _set(db, table, "asset", names.assets)
    db.run(
        """UPDATE incidents i SET asset = a.asset FROM alarms a
        WHERE a.id = first_alarm AND origin = 'alarms' AND i.asset != a.asset"""
    )
    for table, own in (("channels", names.channels), ("watches", names.watches), ("assets", names.assets)):
        _set(db, table, "name", own)
    _set(db, "suppressions", "name", names.watches, where="kind = 'shelved'")
    _set(db, "suppressions", "name", names.assets, where="kind = 'out-of-service'")
    _set(db, "actions", "subject", {**names.assets, **names.watches, **names.channels})

    checkpoints.rewrite_states(db, keys, names.state)
    for table, column in references.documents(db):
        _rewrite(db, table, column, names.trace, names.document)
    for place in SENTENCES:
        table, column = place.split(".")
        _rewrite(db, table, column, names.trace, names.sentence)
    states = watches.load_states(db, keys).values()
    watches.save_states(db, [replace(saved, state=names.state(saved.state)) for saved in states])


def _set(db: Db, table: str, column: str, new: Mapping[str, str], by: str = "", where: str = "true") -> None:
    if new:
        with db.given({"old_name": list(new), "new_name": list(new.values())}):
            db.run(f"UPDATE {table} SET {column} = new_name FROM given WHERE {by or column} = old_name AND {where}")


def _rewrite(db: Db, table: str, column: str, trace: str, renamed: Callable[[str], str]) -> None:
    rows = [row for (row,) in db.run(f"SELECT rowid FROM {table} WHERE contains({column}, ?)", trace)]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        found = db.run(f"SELECT rowid, {column} FROM {table} WHERE rowid IN {among(rows[first:][:_ROWS_AT_ONCE])}")
        if changed := {row: new for row, text in found if (new := renamed(text)) != text}:
            with db.given({"place": list(changed), "new_text": list(changed.values())}):
                db.run(f"UPDATE {table} SET {column} = new_text FROM given WHERE {table}.rowid = place")
