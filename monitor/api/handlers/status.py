"""How the server stands, and its notifications."""

from contextlib import suppress
from importlib.metadata import version
from typing import Annotated

from monitor.api.call import Call
from monitor.api.replies import BYTES, Gives, Reply, strict_json
from monitor.api.wire import Nothing, Shown, Time, taken_from
from monitor.core.errors import UnavailableError
from monitor.core.home import PROOF_HEADER
from monitor.core.records import Record
from monitor.engine.notify.trouble_words import headline, sentence
from monitor.engine.running import running_demo


class Health(Shown):
    status: str = "ok"


class Unjudged(Shown):
    any: bool
    sentence: str
    samples: dict[str, int]
    watches: dict[str, int]


class Trouble(Shown):
    kind: str
    subject: str
    since: Time = taken_from("since_us")
    text: str


class Status(Shown):
    version: str
    home: str
    timezone: str
    now: Time
    simulated: bool
    problem: str | None
    user: str
    role: str
    # Both are None while the store cannot be read.
    unjudged: Unjudged | None
    troubles: list[Trouble] | None


class NotificationRoute(Shown):
    route: str
    per: str | None
    waiting: int
    sent: int
    failed_attempts: int
    last_sent_at: Time | None = taken_from("last_sent_us")
    error: str | None


class OfRoute(Record):
    route: str


class Delivery(Shown):
    delivered: bool
    error: str | None


def health(call: Call) -> Health:
    if problem := call.engine.problem():
        raise UnavailableError(problem)
    return Health()


def status(call: Call, _: Nothing) -> Annotated[Reply, Gives(Status)]:
    engine, unjudged, troubles = call.engine, None, None
    with suppress(UnavailableError):
        site, zone = engine.site_status(), engine.settings.zone
        unjudged = Unjudged.of(site.unjudged)
        troubles = [
            Trouble.of(vars(one) | {"text": f"{headline([one])}. {sentence(one, zone)}"}) for one in site.troubles
        ]
    shown = Status(
        version=version("biaswatch"),
        home=str(engine.home.resolve()),
        timezone=engine.settings.timezone,
        now=engine.clock(),
        simulated=running_demo() is not None,
        problem=engine.problem(),
        user=call.by.name,
        role=call.by.role,
        unjudged=unjudged,
        troubles=troubles,
    )
    return Reply(
        strict_json(shown), headers={PROOF_HEADER: engine.authenticator.proof} if call.by.role == "owner" else {}
    )


def store_copy(call: Call, _: Nothing) -> Annotated[Reply, Gives(media_types=(BYTES,))]:
    return Reply(call.engine.store_copy(call.by), media_type=BYTES)


def notifications(call: Call, _: Nothing) -> list[NotificationRoute]:
    return [NotificationRoute.of(route) for route in call.engine.notifier.statuses()]


def send_test(call: Call, asked: OfRoute) -> Delivery:
    error = call.engine.notifier.send_test(asked.route, call.by)
    return Delivery(delivered=error is None, error=error)
