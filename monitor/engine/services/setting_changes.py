"""Settings take effect when a server starts. That is when each one that differs from last time is recorded."""

import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from monitor.core.errors import UnavailableError
from monitor.core.home import SETTINGS_FILE
from monitor.core.times import iso
from monitor.engine.actor import Actor, login_name
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.engine.settings import PREFIX, Settings
from monitor.store import alarms
from monitor.store.database import Db

log = logging.getLogger(__name__)

ACTION = "change setting"
UNSET = "the default"


def record_setting_changes(context: Context, home: Path, settings: Settings) -> None:
    """Secrets are masked, so a change to one shows only as a new time at which the file was saved."""
    path = home / SETTINGS_FILE
    given = dotted(settings.model_dump(mode="json", exclude_unset=True))
    now = {name: json.dumps(value, ensure_ascii=False) for name, value in given}
    if path.exists():
        now[SETTINGS_FILE] = f"saved at {iso(path.stat().st_mtime_ns // 1000)}"
    with context.read() as db:
        before = alarms.latest_notes(db, ACTION)
    changed = [name for name in sorted({*before, *now}) if before.get(name, UNSET) != now.get(name, UNSET)]

    def command(live: LiveState, db: Db, now_us: int) -> None:
        for name in changed:
            live.alarms.log(now_us, _author(name, path), ACTION, name, now.get(name, UNSET))

    try:
        if changed:
            context.write(command)
    except UnavailableError as error:
        log.warning("Changed settings will be recorded at the next start: %s", error)


def dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested TOML tables, under names like `server.host`."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _author(name: str, path: Path) -> Actor:
    """The nearest that can be known: who started the server with a variable, or else whose file it is."""
    variable = f"{PREFIX}{name.replace('.', '__')}__".upper()
    if not path.exists() or any(variable.startswith(f"{given.upper()}__") for given in os.environ):
        return Actor(f"{login_name()} (environment)", "owner")
    try:
        return Actor(f"{path.owner()} (settings file)", "owner")
    except (KeyError, NotImplementedError, OSError):
        return Actor(f"{login_name()} (settings file)", "owner")
