"""Taking alarms out of the history, because their time is to be judged again."""

import json
from collections.abc import Sequence

from monitor.alarms.alarm import Alarm
from monitor.store.database import Db


def untouched_alarms(db: Db, watches: Sequence[str], kinds: Sequence[str], after_us: int, system: str) -> list[int]:
    """Those that were active after that time, unless somebody has dealt with their incident or was told of it."""
    found = db.run(
        """WITH own AS (FROM alarms WHERE list_contains($1, watch)),
        touched AS (
            FROM own WHERE acknowledged_us IS NOT NULL OR verdict IS NOT NULL
                OR id IN (SELECT alarm FROM actions WHERE actor != $4) OR id IN (SELECT alarm FROM notifications)
                OR incident IN (SELECT incident FROM notifications UNION ALL SELECT incident FROM shelves)
        )
        SELECT id FROM own ANTI JOIN touched USING (incident)
        WHERE list_contains($2, kind) AND coalesce(cleared_us > $3, true) ORDER BY id""",
        *(list(watches), list(kinds), after_us, system),
    )
    return [alarm for (alarm,) in found]


def withdraw(db: Db, alarms: Sequence[Alarm], now_us: int) -> None:
    """A copy of each stays in `withdrawn_alarms`."""
    if alarms:
        copies = {"watch": [one.watch for one in alarms], "alarm_json": [json.dumps(vars(one)) for one in alarms]}
        db.append("withdrawn_alarms", {"withdrawn_us": [now_us] * len(alarms), **copies})
        with db.given({"id": [one.id for one in alarms]}):
            db.run("DELETE FROM alarms WHERE id IN (FROM given)")
            db.run("DELETE FROM actions WHERE alarm IN (FROM given)")
