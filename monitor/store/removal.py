"""Taking channels, watches, assets, model versions and alarms out of the store, with all that refers to them."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.sources.batch import asset_of
from monitor.store import alarms, assets, incidents, references
from monitor.store.alarms import EVERY_ALARM
from monitor.store.database import Columns, Db, columns_of
from monitor.store.incidents import IncidentRow
from monitor.store.references import among
from monitor.store.samples import Channel
from monitor.store.watches import Watch

ALARM_TABLES = ("alarms", "withdrawn_alarms")

Version = tuple[int, int]  # the key of a watch or an asset, and the number of one of its model versions


@dataclass(frozen=True)
class Removal:
    channels: Sequence[Channel] = ()
    watches: Sequence[Watch] = ()
    versions: frozenset[Version] = frozenset()
    alarms: Collection[int] = ()


def versions_given(versions: Collection[Version]) -> Columns:
    key, number = np.array(sorted(versions), np.int32).reshape(-1, 2).T.copy()
    return {"key": key, "number": number}


def versions_reading(db: Db, channels: Sequence[Channel], ending: Sequence[Watch]) -> frozenset[Version]:
    """Those that read one of the channels, or are of a watch that goes, with their dependents."""
    own = db.run(
        f"""SELECT DISTINCT watch, version FROM nominal_samples WHERE channel IN {among(one.id for one in channels)}
        UNION SELECT watch, version FROM models WHERE watch IN {among(one.id for one in ending)}"""
    )
    # An asset model that was fitted elsewhere has no nominal samples.
    return with_dependents(db, {*own, *asset_versions_reading(db, [one.name for one in channels])})


def asset_versions_reading(db: Db, names: Collection[str]) -> set[Version]:
    return {
        (asset.id, one.version)
        for name in {*map(asset_of, names)}
        if (asset := assets.find_asset(db, name))
        for one in assets.list_versions(db, asset.id)
        if {*assets.fitted_model(db, asset.id, one.version).names} & {*names}
    }


def with_dependents(db: Db, versions: Collection[Version]) -> frozenset[Version]:
    """With the versions of asset models that build on these, and the channels' parts of all those."""
    found = set(versions)
    for key, name in db.run(f"SELECT id, name FROM assets WHERE id IN {among({key for key, _ in versions})}"):
        sql = "SELECT name, id, version, part_json FROM watches JOIN models ON id = watch WHERE asset = ?"
        parts = {(own, n): (w, json.loads(part)["version"]) for own, w, n, part in db.run(sql, name) if part}
        for one in reversed(assets.list_versions(db, key)):
            sources = {one.fitted_as, one.grown_from, *(parts[own][1] for own in one.watches.items() if own in parts)}
            if any((key, number) in found for number in sources):
                found.add((key, one.version))
        found |= {(watch, number) for (_, number), (watch, whole) in parts.items() if (key, whole) in found}
    return frozenset(found)


def count_models(db: Db, versions: Collection[Version]) -> int:
    """An asset model counts once, and not again for each of its channels."""
    with db.given(versions_given(versions)):
        parts = db.value("SELECT count(part_json) FROM models SEMI JOIN given ON watch = key AND version = number")
    return len(versions) - int(parts)


def alarms_on(db: Db, channels: Iterable[str], watches: Iterable[str]) -> set[int]:
    sql = f"""SELECT id FROM {EVERY_ALARM}
        WHERE channel IN (SELECT unnest(?::TEXT[])) OR watch IN (SELECT unnest(?::TEXT[]))"""
    return {alarm for (alarm,) in db.run(sql, list(channels), list(watches))}


def count_affected(db: Db, ids: Collection[int]) -> tuple[int, int, int]:
    """How many of these alarms are not withdrawn, how many of those are acknowledged, and the incidents that go."""
    ((standing, acknowledged, emptied),) = db.run(
        """WITH marked AS (SELECT *, id IN (SELECT unnest(?::BIGINT[])) AS goes FROM alarms)
        SELECT count(*), count(acknowledged_us),
            (SELECT count(*) FROM (SELECT incident FROM marked GROUP BY incident HAVING bool_and(goes)))
        FROM marked WHERE goes""",
        list(ids),
    )
    return standing, acknowledged, emptied


def pass_to_active(db: Db, versions: Collection[Version]) -> None:
    """Have the active models answer for the time, and the notices, of these versions."""
    active = "(SELECT id, model AS active FROM watches UNION ALL SELECT id, model FROM assets)"
    with db.given(versions_given(versions)):
        for table, owner in (("model_spans", "watch"), ("notices", "asset")):
            db.run(
                f"""UPDATE {table} t SET model = active FROM given JOIN {active} ON id = key
                WHERE t.{owner} = key AND t.model = number AND active IS NOT NULL"""
            )


def remove(db: Db, removal: Removal) -> None:
    """Alarms may be left with no incident. The writer gives them one when it next loads its state."""
    _remove_alarms(db, removal.alarms)
    _remove_versions(db, removal.versions)
    names = [one.name for one in removal.watches]
    _remove_named(db, "watch", names)
    db.run("DELETE FROM suppressions WHERE kind = 'shelved' AND name IN (SELECT unnest(?::TEXT[]))", names)
    _remove_keys(db, [one.id for one in removal.watches])
    remove_empty_assets(db)
    if ids := [one.id for one in removal.channels]:
        _remove_named(db, "channel", [one.name for one in removal.channels])
        db.run(f"DELETE FROM limit_states WHERE id IN (SELECT id FROM limits WHERE channel IN {among(ids)})")
        for table in references.tables_with(db, "channel", "id"):
            db.run(f"DELETE FROM {table} WHERE channel IN {among(ids)}")
        # The rows stay, since the numbers of blocks must not be given again.
        db.run(f"UPDATE arrivals SET channel = -1 WHERE channel IN {among(ids)}")
        db.run(f"DELETE FROM channels WHERE id IN {among(ids)}")
        forget_views(db, [one.name for one in removal.channels])


def remove_empty_assets(db: Db) -> None:
    _remove_keys(db, [key for (key,) in db.run("SELECT id FROM assets WHERE name NOT IN (SELECT asset FROM watches)")])
    db.run(
        """DELETE FROM suppressions s WHERE kind = 'out-of-service'
        AND NOT EXISTS (FROM watches w WHERE starts_with(w.name, s.name || '/'))"""
    )


def _remove_named(db: Db, column: references.Column, names: list[str]) -> None:
    for table in references.tables_with(db, column, "name") if names else ():
        db.run(f"DELETE FROM {table} WHERE {column} IN (SELECT unnest(?::TEXT[]))", names)


def _remove_keys(db: Db, keys: Collection[int]) -> None:
    columns: dict[references.Column, str] = {"watch": "watches", "asset": "assets"}
    for column, own in columns.items() if keys else ():
        for table in references.tables_with(db, column, "id"):
            db.run(f"DELETE FROM {table} WHERE {column} IN {among(keys)}")
        db.run(f"DELETE FROM {own} WHERE id IN {among(keys)}")


def _remove_versions(db: Db, versions: Collection[Version]) -> None:
    if not versions:
        return
    with db.given(versions_given(versions)):
        for table, owner, column in (
            ("models", "watch", "version"),
            ("nominal_samples", "watch", "version"),
            ("asset_models", "asset", "version"),
            ("notices", "asset", "model"),
            ("model_spans", "watch", "model"),
            ("checkpoints", "watch", "model"),
        ):
            db.run(f"DELETE FROM {table} USING given WHERE {owner} = key AND {column} = number")
        for table in ALARM_TABLES:
            db.run(
                f"""UPDATE {table} a SET model = NULL FROM given JOIN watches w ON w.id = key
                WHERE a.watch = w.name AND a.model = number"""
            )


def _remove_alarms(db: Db, ids: Collection[int]) -> None:
    if not ids:
        return
    # The record of actions and the notifications that were sent keep their ids, so no id may be given again.
    last_alarm = alarms.last_alarm_id(db)
    marker = IncidentRow(incidents.last_incident_id(db) + 1, "", "alarms", last_alarm if last_alarm in ids else None)
    db.append("incidents", columns_of([marker]))
    touched = incidents_of(db, ids)
    with db.given({"id": np.array(list(ids), np.int64)}):
        for table in ALARM_TABLES:
            db.run(f"DELETE FROM {table} WHERE id IN (FROM given)")
        db.run("DELETE FROM told WHERE alarm IN (FROM given)")
    regroup(db, touched)


def incidents_of(db: Db, ids: Collection[int]) -> set[int]:
    sql = f"SELECT unnest([incident, model_incident]) FROM {EVERY_ALARM} WHERE id IN (SELECT unnest(?::BIGINT[]))"
    return {key for (key,) in db.run(sql, list(ids)) if key is not None}


def regroup(db: Db, touched: Collection[int]) -> None:
    """Of these incidents, which have lost alarms, delete the empty ones, and have the others' alarms grouped again."""
    used = f"SELECT DISTINCT unnest([incident, model_incident]) FROM {EVERY_ALARM}"
    empty = among({*touched} - {key for (key,) in db.run(used)})
    db.run(f"DELETE FROM incidents WHERE id IN {empty}; DELETE FROM shelves WHERE incident IN {empty}")
    # An incident keeps its id through its first alarm.
    db.run(
        f"""UPDATE incidents i SET first_alarm = earliest
        FROM (SELECT incident, arg_min(id, raised_us) AS earliest, list(id) AS own FROM alarms GROUP BY incident)
        WHERE id IN {among(touched)} AND incident = id AND NOT list_contains(own, first_alarm)"""
    )
    db.run(
        f"""UPDATE alarms SET incident = NULL
        WHERE incident IN (SELECT id FROM incidents WHERE id IN {among(touched)} AND origin != 'gateway')"""
    )


def part_from_asset(db: Db, watch: str) -> None:
    """Take a watch's alarms out of the incidents that they share with others of its asset, and drop its notices."""
    own = alarms_on(db, (), [watch])
    db.run("DELETE FROM notices WHERE channel = ?", watch)
    touched, others = incidents_of(db, own), "SELECT incident FROM alarms WHERE watch != $1 AND incident IS NOT NULL"
    db.run("UPDATE alarms SET model_incident = NULL WHERE watch = ?", watch)
    db.run("UPDATE withdrawn_alarms SET model_incident = NULL, incident = NULL WHERE watch = ?", watch)
    db.run(
        f"""UPDATE alarms SET incident = NULL WHERE watch = $1 AND incident IN ({others})
        AND incident NOT IN (SELECT id FROM incidents WHERE origin = 'gateway')""",
        watch,
    )
    db.run(
        f"""UPDATE incidents SET origin = 'alarms', view_json = NULL, episode_us = NULL
        WHERE id IN {among(touched)} AND origin = 'model' AND id NOT IN ({others})""",
        watch,
    )
    regroup(db, touched)
    forget_views(db, [watch])


def forget_views(db: Db, names: Collection[str]) -> None:
    """An incident whose model spoke of one of these channels is from now on described by its alarms."""
    for name in names:
        db.run(
            "UPDATE incidents SET view_json = NULL, episode_us = NULL WHERE asset = ? AND contains(view_json, ?)",
            *(asset_of(name), json.dumps(name, ensure_ascii=False)),
        )
