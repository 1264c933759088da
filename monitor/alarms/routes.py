"""Where notifications go."""

from fnmatch import fnmatchcase
from typing import Literal, Protocol

from pydantic import Field, SecretStr

from monitor.alarms.alarm import PRIORITIES, Priority
from monitor.core.records import Duration, Record

Per = Literal["incident", "alarm"]


class Routed(Protocol):
    """An alarm, or the failure of a watch."""

    @property
    def asset(self) -> str: ...

    @property
    def priority(self) -> Priority: ...


class Route(Record):
    name: str = Field(min_length=1)
    url: SecretStr  # an apprise URL, which usually holds a password or token
    assets: tuple[str, ...] = ("*",)  # patterns; each also covers what lies below it
    priority: Priority = "low"  # the lowest that is sent
    heartbeat: Duration | None = None  # how often to send a sign of life
    # What gets a message. Left out, it is "incident", but "alarm" for a route that its home had before incidents.
    per: Per | None = None

    def takes(self, alarm: Routed) -> bool:
        if PRIORITIES.index(alarm.priority) < PRIORITIES.index(self.priority):
            return False
        return any(_covers(pattern, alarm.asset) for pattern in self.assets)


def _covers(pattern: str, asset: str) -> bool:
    # A name that holds brackets does not match itself as a pattern, so it is also taken as it stands.
    return f"{asset}/".startswith(f"{pattern}/") or fnmatchcase(asset, pattern) or fnmatchcase(asset, f"{pattern}/*")
