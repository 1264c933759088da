"""The OPC UA source: subscribes to a server's variables, and fills gaps from its history."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from monitor.core.errors import NotFoundError, UnavailableError
from monitor.core.records import Record
from monitor.core.times import iso
from monitor.sources.batch import BatchBuilder, Sink
from monitor.sources.feeder import Feeder
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.presence import Presence
from monitor.sources.preview import MOST_MESSAGES, Branch, Message, Preview, Sample
from monitor.sources.source import Clock
from monitor.sources.state_file import load_state, save_state

if TYPE_CHECKING:
    from monitor.sources.opcua.browsing import Variable
    from monitor.sources.opcua.session import Session
    from monitor.sources.opcua.subscription import Reading, Subscription

_WAKE_S = 0.25
_HISTORY_S = 1.0  # of reading history, before live values get their turn
_SAVE_S = 2.0  # a place that is older only makes the history repeat some samples
_BROWSE_AGAIN_S = 60.0  # while a path is missing: a server that is starting up may not have all of its tree yet


class _Place(Record):
    """By channel: the time of its latest committed sample, and the stretches before that which are still to be read."""

    last_us: dict[str, int] = Field(default_factory=dict)
    gaps: tuple[tuple[str, int, int], ...] = ()


def _connected(
    settings: OpcUaSettings, state_folder: Path, stopping: threading.Event | None = None
) -> AbstractContextManager["Session"]:
    try:
        from monitor.sources.opcua.session import connected
    except ImportError as error:
        raise UnavailableError(
            f"OPC UA needs the package asyncua: run pip install asyncua where biaswatch is installed ({error})"
        ) from None
    return connected(settings, state_folder, stopping or threading.Event())


class OpcUaSource(Feeder):
    """A subscription begins with each variable's present value. What lies between that and the place is a gap."""

    def __init__(self, settings: OpcUaSettings, zone: tzinfo, clock: Clock, state_folder: Path) -> None:
        super().__init__(settings.name, "opcua", self._listen)
        self._settings, self._clock, self._folder = settings, clock, state_folder
        self._path = state_folder / f"opcua-{settings.name}.json"
        self._presence = Presence(clock)
        self._place = _Place()  # as committed
        self._saved_s = -_SAVE_S
        self._last_us: dict[str, int] = {}
        self._gaps: dict[tuple[str, int], int] = {}  # the start of each, by channel and end
        self._latest: dict[str, Reading] = {}  # of this session

    def confirmed_us(self) -> dict[str, int]:
        return self._presence.confirmed_us()

    def _listen(self, sink: Sink) -> None:
        self._place = saved = load_state(self._path, _Place)
        wanted = tuple(f"{path}/".lstrip("/") for path in self._settings.browse)
        self._last_us = {name: time_us for name, time_us in saved.last_us.items() if f"{name}/".startswith(wanted)}
        self._gaps = {(name, end): start for name, start, end in saved.gaps if name in self._last_us}
        self._latest = {}
        self._presence.lose(self._last_us)
        try:
            with _connected(self._settings, self._folder, self._stopping) as session:
                self._follow(session, sink)
        finally:
            self._presence.lose()
            if self._place is not saved:
                save_state(self._path, self._place)

    def _follow(self, session: "Session", sink: Sink) -> None:
        from monitor.sources.opcua.subscription import Subscription

        subscription, pages = Subscription(session), self._history(session)
        browse_s = self._subscribe(session, subscription)
        self._succeed()
        page = None
        while not self._stopping.is_set():
            if time.monotonic() > browse_s:
                browse_s = self._subscribe(session, subscription)
            live = list(map(self._dated, subscription.receive(_WAKE_S if page is None else _WAKE_S / 10)))
            past: list[Reading] = []
            until_s = time.monotonic() + _HISTORY_S
            try:
                while time.monotonic() < until_s and (page := next(pages)) is not None:
                    past += page
            finally:  # what has come is stored, even if the session is lost over the history
                if (live or past) and self._store(sink, past + live):
                    self._note_commit(live)

    def _note_commit(self, live: "list[Reading]") -> None:
        gaps = tuple((name, start, end) for (name, end), start in self._gaps.items())
        self._place = _Place.model_construct(last_us=dict(self._last_us), gaps=gaps)
        if time.monotonic() - self._saved_s > _SAVE_S:
            save_state(self._path, self._place)
            self._saved_s = time.monotonic()
        # One bad sample raises no alarm, so a value that stays bad must be able to go stale.
        good = {reading.variable.channel: reading.good for reading in live}
        self._presence.confirm(name for name in good if good[name])
        self._presence.lose(name for name in good if not good[name])

    def _subscribe(self, session: "Session", subscription: "Subscription") -> float:
        """Adds the variables that it does not have yet. Returns when to look again."""
        from monitor.sources.opcua.browsing import Tree

        variables, problems = Tree(session).variables(self._settings.browse)
        if not variables:
            raise NotFoundError("; ".join(problems))
        known = {one.channel for one in subscription.variables}
        refusals = subscription.add([one for one in variables if one.channel not in known])
        if len(refusals) == len(variables):
            raise UnavailableError(refusals[0])
        for problem in problems:
            self._status.count("path not read", problem, times=not known)
        for refusal in refusals:
            self._status.count("variable refused", refusal)
        return time.monotonic() + (_BROWSE_AGAIN_S if problems else float("inf"))

    def _dated(self, reading: "Reading") -> "Reading":
        """Gives a live value its time, and notes a gap before it."""
        name = reading.variable.channel
        before, self._latest[name] = self._latest.get(name), reading
        time_us, last_us = reading.time_us or self._clock(), self._last_us.get(name)
        # A change of status often leaves the source's time as it was, and that time has its sample already.
        if before and before.time_us == reading.time_us and before.good != reading.good:
            time_us = max(reading.server_us or self._clock(), (last_us or 0) + 1)
        if last_us is not None and last_us < time_us and (before is None or reading.follows_a_loss):
            self._gaps[name, time_us] = last_us
        self._last_us[name] = time_us
        return reading if time_us == reading.time_us else reading._replace(time_us=time_us)

    def _history(self, session: "Session") -> Iterator["list[Reading] | None"]:
        """Pages of the gaps, which shrink as they are read. None whenever there is nothing to read."""
        while True:
            for name, end_us in list(self._gaps):
                if name in self._latest:
                    yield from self._fill(session, self._latest[name].variable, end_us)
            yield None

    def _fill(self, session: "Session", variable: "Variable", end_us: int) -> Iterator["list[Reading]"]:
        from monitor.sources.opcua.subscription import history

        key = variable.channel, end_us
        try:
            for page in history(session, variable, self._gaps[key], end_us):
                self._gaps[key] = max([self._gaps[key], *(one.time_us or 0 for one in page)])
                yield page
        except NotFoundError as error:
            stretch = f"from {iso(self._gaps[key])} to {iso(end_us)}"
            self._status.count("gap with no history", f'"{variable.channel}" may lack values {stretch}: {error}')
        del self._gaps[key]
        yield []

    def _store(self, sink: Sink, readings: "list[Reading]") -> bool:
        builder = BatchBuilder()
        for index, reading in enumerate(readings):
            variable, time_us, _, value, _ = reading
            if value is None:
                self._status.count("not a number", f'"{variable.channel}" holds something else than one number')
            else:
                builder.add(index, variable.channel, time_us or 0, value, reading.good, variable.unit)
        return self._deliver(sink, builder.build(), lambda index: readings[index].variable.channel[:200])


def children(settings: OpcUaSettings, path: str, state_folder: Path) -> list[Branch]:
    """What lies directly below a browse path. The empty path is Objects."""
    with _connected(settings, state_folder) as session:
        from monitor.sources.opcua.browsing import Tree

        return Tree(session).branches(path.strip("/"))


def probe(settings: OpcUaSettings, zone: tzinfo, state_folder: Path) -> Preview:
    """The present values of the first variables, in a session of its own."""
    with _connected(settings, state_folder) as session:
        from monitor.sources.opcua.browsing import Tree
        from monitor.sources.opcua.session import status_name
        from monitor.sources.opcua.subscription import present

        variables, problems = Tree(session).variables(settings.browse)
        if not variables:
            raise NotFoundError("; ".join(problems))
        messages = []
        for one in present(session, variables[:MOST_MESSAGES]):
            variable, origin, status = one.variable, one.variable.id.to_string(), status_name(one.status)
            if one.value is None:
                messages.append(Message(origin, status, (), ("it holds something else than one number",)))
            else:
                sample = Sample(variable.channel, one.time_us, one.value, one.good, variable.unit)
                messages.append(Message(origin, status, (sample,)))
        return Preview(tuple(messages), len(variables), tuple(problems))
