"""A consistent copy of the store while it is being written, and the check of such a copy."""

import uuid
from pathlib import Path

from monitor.store.database import Db, Store


def copy_to(store: Store, path: Path) -> None:
    alias = f"copy_{uuid.uuid4().hex}"
    # ATTACH takes no parameters.
    quoted = str(path).replace("'", "''")
    with store.transaction() as db:
        db.run(f"ATTACH '{quoted}' AS {alias}")
    try:
        with store.transaction() as db:
            source = db.value("SELECT current_database()").replace('"', '""')
            db.run(f'COPY FROM DATABASE "{source}" TO {alias}')
    finally:
        with store.transaction() as db:
            db.run(f"DETACH {alias}")


def inconsistency(db: Db) -> str | None:
    """What does not add up, if anything."""
    miscounted = db.run(
        """SELECT name, samples - expired, coalesce(found, 0) FROM channels
        LEFT JOIN (SELECT channel AS id, count(*) AS found FROM due_samples GROUP BY ALL) USING (id)
        WHERE samples - expired != coalesce(found, 0)"""
    )
    for name, expected, found in miscounted:
        return f'"{name}" should have {expected:,} samples, but has {found:,}'
    orphan = db.value(
        """SELECT name FROM watches w WHERE phase = 'watching' AND (
            (id, model) NOT IN (SELECT (watch, version) FROM models)
            OR (NOT in_asset AND id NOT IN (SELECT watch FROM watch_states)))
        UNION ALL SELECT name FROM assets WHERE model IS NOT NULL AND (
            (id, model) NOT IN (SELECT (asset, version) FROM asset_models)
            OR (NOT growing AND id NOT IN (SELECT watch FROM watch_states)))"""
    )
    return None if orphan is None else f'the model or saved state of "{orphan}" is missing'
