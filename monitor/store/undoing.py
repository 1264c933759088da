"""How things stood as each import began, what has come from it since, and taking its samples out again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from monitor.store import scores
from monitor.store.alarms import EVERY_ALARM
from monitor.store.channel_changes import SAMPLE_TABLES, recount
from monitor.store.database import Db
from monitor.store.imports import Import, Spans
from monitor.store.references import among
from monitor.store.removal import Version, versions_given

CHOSEN = "nominal rows chosen"  # the reason of a model that an import has asked for
_TOPS = """tops AS (SELECT watch, top FROM watches_before WHERE import_id = $1
    UNION ALL SELECT asset, top FROM assets_before WHERE import_id = $1)"""
_SERIES_TABLES = [f"{one}_{tier}" for one in ("scores", "expectations") for tier in ("new", "sorted", "kept", "coarse")]
_KEYED = {"watch": ("watches_before", "models"), "asset": ("assets_before", "asset_models")}


@dataclass(frozen=True)
class Held:
    """The samples of one channel that have their value from an import."""

    channel: int
    samples: int
    replacing: int  # of those, how many have an earlier value to go back to
    first_us: int
    last_us: int


def note_before(db: Db, import_id: int, units: Mapping[str, str], keys: Collection[int]) -> None:
    """`units` has each channel of the file, and `keys` are the watches and assets that may change with them."""
    with db.given({"name": list(units), "offered": list(units.values())}):
        db.run(
            """INSERT INTO channels_before SELECT ?, name, id IS NOT NULL, if(coalesce(unit, '') = '', offered, NULL),
                last_us, jumped_from_us, jumped_at_us
            FROM given LEFT JOIN channels USING (name)""",
            import_id,
        )
    for (owner, (table, versions)), own in zip(_KEYED.items(), ("watches", "assets"), strict=True):
        kept = ", ".join(name for name, *_ in db.run(f"DESCRIBE {table}")[3:])
        top = f"(SELECT coalesce(max(version), 0) FROM {versions} v WHERE v.{owner} = o.id)"
        db.run(f"INSERT INTO {table} SELECT ?, id, {top}, {kept} FROM {own} o WHERE id IN {among(keys)}", import_id)


def channels_before(db: Db, import_id: int) -> dict[str, bool]:
    """Whether each channel of the file was there already."""
    return dict(db.run("SELECT channel, existed FROM channels_before WHERE import_id = ? ORDER BY 1", import_id))


def rows_before(db: Db, import_id: int) -> dict[int, dict[str, Any]]:
    """By key, the fields that each watch and asset had, unless its model of that time has been removed since."""
    found = {}
    for owner, (table, versions) in _KEYED.items():
        sql = f"""SELECT * EXCLUDE (import_id, top) FROM {table} b WHERE import_id = ?
            AND (model IS NULL OR EXISTS (FROM {versions} v WHERE v.{owner} = b.{owner} AND version = b.model))"""
        for row in db.rows(dict, sql, import_id):
            found[row.pop(owner)] = row
    return found


def held(db: Db, import_id: int) -> list[Held]:
    return db.rows(
        Held,
        """SELECT channel, samples, coalesce(replacing, 0) AS replacing, first_us, last_us FROM (
            SELECT channel, count(*) AS samples, min(time_us) AS first_us, max(time_us) AS last_us
            FROM samples WHERE import_id = $1 GROUP BY channel
        ) LEFT JOIN (SELECT channel, count(*) AS replacing FROM replaced_samples r
            SEMI JOIN (FROM samples WHERE import_id = $1) USING (channel, time_us)
            WHERE replaced_by = $1 GROUP BY channel
        ) USING (channel) ORDER BY channel""",
        import_id,
    )


def with_other_samples(db: Db, import_id: int, channels: Collection[int]) -> set[int]:
    """Those that would have a sample left without the import."""
    found = db.run(
        f"""SELECT channel FROM samples WHERE channel IN {among(channels)} AND import_id != $1
        UNION SELECT channel FROM replaced_samples WHERE channel IN {among(channels)} AND import_id != $1""",
        import_id,
    )
    return {channel for (channel,) in found}


def versions_from(db: Db, one: Import) -> set[Version]:
    """Those fitted since it began on any of its values, and those that it asked for by choosing nominal rows."""
    fitted = db.run(
        f"""WITH {_TOPS}, own AS (
            SELECT channel, time_us, value FROM samples WHERE import_id = $1
            UNION ALL SELECT channel, time_us, value FROM replaced_samples WHERE import_id = $1
        ) SELECT DISTINCT watch, version FROM nominal_samples n LEFT JOIN tops USING (watch)
        SEMI JOIN own o ON o.channel = n.channel AND o.time_us = n.time_us AND o.value IS NOT DISTINCT FROM n.value
        WHERE version > coalesce(top, 0)""",
        one.id,
    )
    chosen = db.run(
        f"""WITH {_TOPS} SELECT watch, version FROM tops JOIN (
            SELECT watch, version FROM models WHERE reason = $2 AND part_json IS NULL
            UNION ALL SELECT asset, version FROM asset_models WHERE contains(about_json, '"reason":"' || $2 || '"')
        ) USING (watch) WHERE version = top + 1 AND $3""",
        *(one.id, CHOSEN, one.chose_nominal),
    )
    return {*fitted, *chosen}


def alarms_from(db: Db, one: Import, versions: Collection[Version]) -> set[int]:
    """Those of these versions, those raised at one of its samples, and those that were raised as it ran."""
    with db.given(versions_given(versions)):
        found = db.run(
            f"""SELECT a.id FROM {EVERY_ALARM} a JOIN watches w ON w.name = a.watch
            WHERE EXISTS (FROM given WHERE key = w.id AND number = a.model)
                OR (a.id > $2 AND a.id <= $3 AND recorded_us IS NULL
                    AND w.id IN (SELECT watch FROM watches_before WHERE import_id = $1))
            UNION SELECT a.id FROM {EVERY_ALARM} a JOIN channels c ON c.name = a.channel
            SEMI JOIN (FROM samples WHERE import_id = $1) s ON s.channel = c.id AND time_us = raised_us
            WHERE a.id > $2""",
            *(one.id, one.after_alarm, one.last_alarm),
        )
    return {alarm for (alarm,) in found}


def overlapping(db: Db, import_id: int) -> list[Import]:
    """The later imports of its channels that found some of their samples stored already."""
    return db.rows(
        Import,
        """FROM imports WHERE id > $1 AND duplicates > 0 AND id IN (
            SELECT b.import_id FROM channels_before a JOIN channels_before b USING (channel) WHERE a.import_id = $1
        ) ORDER BY id""",
        import_id,
    )


def take_out_samples(db: Db, import_id: int, spans: Spans) -> None:
    """Delete those that it stored, and give those that it replaced their earlier values."""
    own = "(SELECT w.id, time_us AS own_us FROM samples JOIN watches w ON lead = channel WHERE import_id = ?)"
    for table in _SERIES_TABLES if spans else ():
        db.run(f"DELETE FROM {table} USING {own} WHERE watch = id AND time_us = own_us", import_id)
    # Any other watch judges that time again.
    for watch, lead in db.run(f"SELECT id, lead FROM watches WHERE phase = 'off' AND lead IN {among(spans)}"):
        scores.forget_coverage(db, watch, *spans[lead])
    for table in SAMPLE_TABLES if spans else ():
        db.run(
            f"""UPDATE {table} s SET value = r.value, good = r.good, import_id = r.import_id FROM replaced_samples r
            WHERE s.import_id = $1 AND replaced_by = $1 AND s.channel = r.channel AND s.time_us = r.time_us""",
            import_id,
        )
        db.run(f"DELETE FROM {table} WHERE import_id = ?", import_id)
    # Where a later import has replaced one of its values, undoing that one goes back to the value before both.
    db.run(
        """UPDATE replaced_samples s SET value = r.value, good = r.good, import_id = r.import_id FROM replaced_samples r
        WHERE s.import_id = $1 AND r.replaced_by = $1 AND s.channel = r.channel AND s.time_us = r.time_us""",
        import_id,
    )
    db.run("DELETE FROM replaced_samples WHERE $1 IN (import_id, replaced_by)", import_id)
    recount(db, spans)
    before = "FROM channels_before b WHERE b.import_id = ? AND b.channel = c.name AND b.last_us = c.last_us"
    db.run(
        f"UPDATE channels c SET jumped_from_us = b.jumped_from_us, jumped_at_us = b.jumped_at_us {before}", import_id
    )
    db.run(f"UPDATE channels c SET unit = '' {before} AND unit = given_unit", import_id)
    _pull_back(db, spans)


def _pull_back(db: Db, channels: Collection[int]) -> None:
    """What began at a channel's latest sample begins at the one that is its latest now."""
    latest = f"(SELECT id AS own, last_us AS latest_us FROM channels WHERE id IN {among(channels)})"
    for table, owner, column in (
        ("limits", "channel", "after_us"),
        ("limits", "channel", "until_us"),
        ("watches", "lead", "judged_us"),
    ):
        db.run(f"UPDATE {table} SET {column} = latest_us FROM {latest} WHERE {owner} = own AND {column} > latest_us")
    db.run(
        f"""WITH own AS (SELECT w.id, asset, last_us, lead FROM watches w JOIN channels c ON c.id = lead), ends AS (
            SELECT id, last_us FROM own WHERE lead IN {among(channels)}
            UNION ALL SELECT a.id, max(last_us) FROM assets a JOIN own ON asset = name
            GROUP BY a.id HAVING bool_or(lead IN {among(channels)})
        ) UPDATE model_spans s SET after_us = last_us FROM ends WHERE watch = id AND after_us > last_us
            AND after_us > (SELECT min(after_us) FROM model_spans first WHERE first.watch = s.watch)"""
    )


def judged_from_us(db: Db, versions: Collection[Version]) -> dict[int, int]:
    """By watch, the time after which these versions have judged it."""
    with db.given(versions_given(versions)):
        found = db.run(
            """SELECT watch, min(coalesce(after_us, nominal_end_us)) FROM models m
            SEMI JOIN given ON m.watch = key AND version = number
            LEFT JOIN (SELECT watch, model AS version, after_us FROM model_spans) USING (watch, version)
            GROUP BY watch"""
        )
    return dict(found)


def latest_at_work(db: Db, import_id: int, going: Collection[Version]) -> dict[int, int]:
    """By key, the last version that stays among those that were fitted since it began, and have been at work."""
    with db.given(versions_given(going)):
        found = db.run(
            f"""WITH {_TOPS} SELECT watch, arg_max(model, after_us) FROM model_spans LEFT JOIN tops USING (watch)
            ANTI JOIN given ON watch = key AND model = number WHERE model > coalesce(top, 0) GROUP BY watch""",
            import_id,
        )
    return dict(found)


def forget(db: Db, import_id: int, reverted: Collection[int]) -> None:
    """Mark it as undone, and have later imports go back, when they are undone, to how things stood before it."""
    db.run(
        """UPDATE channels_before c SET existed = false FROM channels_before b
        WHERE b.import_id = $1 AND c.import_id > $1 AND b.channel = c.channel AND NOT b.existed""",
        import_id,
    )
    for owner, (table, versions) in _KEYED.items():
        db.run(
            f"""CREATE TEMP TABLE outdated AS SELECT import_id, {owner} FROM {table} b
            WHERE import_id > $1 AND {owner} IN {among(reverted)}
                AND NOT EXISTS (FROM {versions} v WHERE v.{owner} = b.{owner} AND version = b.model)""",
            import_id,
        )
        db.run(f"DELETE FROM {table} WHERE (import_id, {owner}) IN (SELECT (import_id, {owner}) FROM outdated)")
        db.run(
            f"""INSERT INTO {table} SELECT b.* REPLACE (o.import_id AS import_id)
            FROM {table} b JOIN outdated o USING ({owner}) WHERE b.import_id = ?""",
            import_id,
        )
        db.run("DROP TABLE outdated")
        left = f"(SELECT coalesce(max(version), 0) FROM {versions} v WHERE v.{owner} = b.{owner})"
        db.run(f"UPDATE {table} b SET top = least(top, {left}) WHERE {owner} IN {among(reverted)}")
    db.run("UPDATE imports SET state = 'undone' WHERE id = ?", import_id)
    forget_before(db, import_id)


def forget_before(db: Db, import_id: int) -> None:
    for table in ("channels_before", "watches_before", "assets_before"):
        db.run(f"DELETE FROM {table} WHERE import_id = ?", import_id)
