"""What undoing an import and changing a channel share: saying what goes, and changing the store behind the writer."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from monitor.core.errors import ConflictError
from monitor.core.plurals import counted, listed
from monitor.engine.live.state import LiveState
from monitor.store import alarms, imports, removal
from monitor.store.database import Db
from monitor.store.removal import Removal


@dataclass(frozen=True)
class Change:
    """What a change does, or would do. The counts and names are of what goes."""

    effects: list[str]  # all of it in sentences: plain text, which holds names
    samples: int = 0
    restored: int = 0  # samples that get their earlier value back
    channels: list[str] = field(default_factory=list)
    watches: list[str] = field(default_factory=list)
    models: int = 0
    alarms: int = 0
    incidents: int = 0


def described(db: Db, going: Removal, samples: int, before: Sequence[str], after: Sequence[str]) -> Change:
    """`before` and `after` are the sentences around those about the removal."""
    channels, watches = [one.name for one in going.channels], [one.name for one in going.watches]
    standing, acknowledged, incidents = removal.count_affected(db, going.alarms)
    models = removal.count_models(db, going.versions)
    counts = {"sample": samples, "model version": models, "alarm": standing, "incident": incidents}
    effects = list(before)
    if goes := [counted(count, noun) for noun, count in counts.items() if count]:
        effects.append(f"Removes {listed(goes)}.")
    if acknowledged:
        effects.append(f"Somebody has acknowledged {acknowledged:,} of those alarms.")
    if channels:
        effects.append(f"Removes the {'channels' if channels[1:] else 'channel'} {quoted(channels)}.")
    if others := [name for name in watches if name not in channels]:
        effects.append(f"Removes the {'watches' if others[1:] else 'watch'} {quoted(others)}.")
    return Change([*effects, *after], samples, 0, channels, watches, models, standing, incidents)


def quoted(names: Collection[str]) -> str:
    return listed([f'"{name}"' for name in names], 3)


def check_no_import(db: Db, channels: Collection[str]) -> None:
    if running := imports.running_on(db, channels):
        raise ConflictError(f'import {running.id} ("{running.name}") is still running; try again when it has finished')


def put_aside(live: LiveState, db: Db, now_us: int, going: Removal, why: str) -> None:
    """Store all that the writer holds in memory. It is not used again: the store may now be changed directly.

    The active alarms that go are withdrawn first, so that whoever was notified of them is told.
    """
    live.flush(db, now_us)
    for alarm in alarms.find_alarms(db, going.alarms).values():
        if alarm.notified and alarm.active:
            live.alarms.withdraw(alarm, now_us, why)
    live.watches.save_all()
    live.flush(db, now_us)
    live.outdated = True


def loaded_again(live: LiveState, db: Db) -> LiveState:
    """The state as the changed store gives it, to finish a change within its transaction. The caller flushes it."""
    return LiveState(db, live.settings, live.listening_since_us, lambda: None)
