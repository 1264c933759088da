"""Which model versions are provisional."""

from monitor.store.database import Db

PROVISIONAL = "provisional, until learning is done"  # stored versions are known by these words, so they must stay
PROVISIONAL_NOTE = "Its model is provisional, and notices only a gross fault until learning is done."


def provisional_versions(db: Db) -> dict[int, set[int]]:
    """By watch."""
    found = db.run("SELECT watch, list(version) FROM models WHERE reason = ? GROUP BY watch", PROVISIONAL)
    return {watch: set(versions) for watch, versions in found}
