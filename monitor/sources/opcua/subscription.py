"""A server's values: as they change, as they are now, and from its history."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.client.ua_client import UaClientState

from monitor.core.errors import NotFoundError
from monitor.core.times import from_us, to_us
from monitor.sources.opcua.browsing import Variable
from monitor.sources.opcua.session import ANSWER_S, SESSION_S, Session, status_name, value_of
from monitor.sources.quality import OPC_UA_UNCERTAIN

PUBLISH_S = 0.5
KEEP_ALIVE_S = 2.0
QUEUED_VALUES = 1000  # of each variable, at the server, which may grant fewer
PAGE_VALUES = 5000
_MOST_IN_A_SUBSCRIPTION = 1000  # a usual limit of controllers
_OVERFLOW = 0x480  # the status bits by which a server says that it dropped values before this one


class Reading(NamedTuple):
    variable: Variable
    time_us: int | None  # the source's, else the server's
    server_us: int | None
    value: float | None  # None if it is something else than a number; NaN if there is none
    status: int

    @property
    def good(self) -> bool:
        return self.status < OPC_UA_UNCERTAIN and self.value is not None and math.isfinite(self.value)

    @property
    def follows_a_loss(self) -> bool:
        return self.status & _OVERFLOW == _OVERFLOW


def _reading(variable: Variable, read: ua.DataValue) -> Reading:
    value, server_us = value_of(read), _time_us(read.ServerTimestamp)
    number = math.nan if value is None else float(value) if isinstance(value, int | float) else None
    status = read.StatusCode.value if read.StatusCode is not None else 0
    return Reading(variable, _time_us(read.SourceTimestamp) or server_us, server_us, number, status)


def _time_us(moment: datetime | None) -> int | None:
    return to_us(moment) if moment and moment.year > 1601 else None  # the start of 1601 stands for none


def present(session: Session, variables: Sequence[Variable]) -> list[Reading]:
    return list(map(_reading, variables, session.read([one.id for one in variables], ua.AttributeIds.Value)))


def history(session: Session, variable: Variable, start_us: int, end_us: int) -> Iterator[list[Reading]]:
    """What lies between the two times, a page at a time. Raises `NotFoundError` if the server will not give it."""
    details = ua.ReadRawModifiedDetails(False, from_us(start_us), from_us(end_us), PAGE_VALUES, False)
    asked = ua.HistoryReadValueId(variable.id)
    parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [asked])
    while True:
        try:
            (result,) = session.run(session.services.history_read(parameters))
            result.StatusCode.check()
        except TimeoutError:
            present(session, [variable])  # raises if it is the server that has gone, and not only its historian
            raise NotFoundError(f"no answer in {ANSWER_S:.0f} s") from None
        except ua.UaStatusCodeError as error:
            if (name := status_name(error.code)).startswith(("BadSession", "BadSecureChannel")):
                raise
            if name == "BadNoData":
                return
            raise NotFoundError(name) from None
        page = (_reading(variable, read) for read in getattr(result.HistoryData, "DataValues", None) or ())
        yield [one for one in page if one.time_us and start_us < one.time_us < end_us]
        if not result.ContinuationPoint:
            return
        asked.ContinuationPoint = result.ContinuationPoint


class Subscription:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.variables: list[Variable] = []  # by client handle
        self._results: list[ua.PublishResult] = []
        self._arrived = asyncio.Event()
        self._next_numbers: dict[int, int] = {}  # by the server's subscriptions
        self._silent_s = 0.0
        self._ended = ""  # why, once it has

    def add(self, variables: Sequence[Variable]) -> list[str]:
        """Returns the server's refusals."""
        refusals = []
        for first in range(0, len(variables), _MOST_IN_A_SUBSCRIPTION):
            part = variables[first : first + _MOST_IN_A_SUBSCRIPTION]
            for variable, result in zip(part, self._monitor(part), strict=True):
                if not result.StatusCode.is_good():
                    refusals.append(f'the server refused "{variable.channel}": {status_name(result.StatusCode.value)}')
        return refusals

    def _monitor(self, variables: Sequence[Variable]) -> list[ua.MonitoredItemCreateResult]:
        session, settings = self._session, self._session.settings
        counts = round(SESSION_S / PUBLISH_S), round(KEEP_ALIVE_S / PUBLISH_S)
        wishes = ua.CreateSubscriptionParameters(1000 * PUBLISH_S, *counts, 0, True)
        made = session.run(session.services.create_subscription(wishes, self._on_result))
        self._next_numbers[made.SubscriptionId] = 1
        trigger = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp) if settings.repeats else None
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(variable.id, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 1000 * settings.sampling_s, trigger, QUEUED_VALUES, True),
            )
            for handle, variable in enumerate(variables, len(self.variables))
        ]
        self.variables += variables

        def ask(part: list[ua.MonitoredItemCreateRequest]) -> Any:
            asked = ua.CreateMonitoredItemsParameters(made.SubscriptionId, ua.TimestampsToReturn.Both, part)
            return session.services.create_monitored_items(asked)

        return session.each(ask, items)

    def _on_result(self, result: ua.PublishResult) -> None:
        self._results.append(result)
        self._arrived.set()

    async def _wait(self, wait_s: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._arrived.wait(), wait_s)
        self._arrived.clear()

    def receive(self, wait_s: float) -> list[Reading]:
        """What has come. Raises `ConnectionError` or `TimeoutError` once there is nothing, and the session is gone."""
        if self._ended:
            raise ConnectionError(self._ended)
        began_s = time.monotonic()
        self._session.run(self._wait(wait_s))
        results, self._results = self._results, []
        self._silent_s = 0.0 if results else self._silent_s + min(time.monotonic() - began_s, 2 * wait_s)
        if not results and self._session.client.state is not UaClientState.CONNECTED:
            raise ConnectionError("the server hung up")
        if self._silent_s > ANSWER_S:
            raise TimeoutError
        return [reading for result in results for reading in self._readings(result)]

    def _readings(self, result: ua.PublishResult) -> Iterator[Reading]:
        message = result.NotificationMessage
        if not message.NotificationData or self._ended:
            return
        # Connecting again fills in what is missing, as after any other gap.
        if message.SequenceNumber > self._next_numbers[result.SubscriptionId]:
            self._ended = "a message of the subscription is missing"
            return
        self._next_numbers[result.SubscriptionId] = message.SequenceNumber + 1
        for news in message.NotificationData:
            if isinstance(news, ua.StatusChangeNotification):
                self._ended = f"the subscription ended: {status_name(news.Status.value)}"
            if isinstance(news, ua.DataChangeNotification):
                yield from (_reading(self.variables[one.ClientHandle], one.Value) for one in news.MonitoredItems or ())
