"""Handing a message to each of a route's recipients, through apprise."""

import copy
import hashlib
import logging
import platform
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import quote, unquote

from monitor.alarms.routes import Route
from monitor.engine.context import Context
from monitor.engine.notify.urls import is_ping, service_at, split_urls, why_not_understood

Tone = Literal["info", "success", "warning", "failure"]  # apprise's types of message

PING_WAIT_S = 10
# Services that speak Opsgenie's API, with the name of the table of their addresses in apprise's module.
_LIKE_OPSGENIE = {"NotifyOpsgenie": "OPSGENIE_API_LOOKUP", "NotifyJira": "JIRA_API_LOOKUP"}
_PAGERDUTY = "NotifyPagerDuty"
_SMTP_REFUSAL = re.compile(r"\{['\"].+['\"]: \((\d{3}), ")  # as smtplib words it


@dataclass(frozen=True)
class Message:
    title: str
    body: str  # plain text
    tone: Tone
    alert: str | None = None  # the same for all messages about one thing


@dataclass(frozen=True)
class Failure:
    reason: str  # with no secret of the URL in it
    final: bool = False  # trying again would not help


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def alert_key(context: Context, subject: str) -> str:
    """Two homes that notify one service must not close each other's alerts."""
    return f"biaswatch-{_digest(f'{platform.node()} {context.store.path.resolve()} {subject}')}"


@dataclass(frozen=True)
class Recipient:
    """One address of one service."""

    key: str
    label: str  # for messages; empty if the route has no other
    url: str = field(repr=False)
    service: Any = field(repr=False, compare=False)  # apprise's; None if it has none for the URL
    addressing: dict[str, Any] = field(repr=False, compare=False)  # the service's attributes that single this one out

    @property
    def keeps_alerts(self) -> bool:
        """Whether a message opens an alert there, which stays until it is closed."""
        return _keeps_alerts(self.service)

    def send(self, message: Message) -> Failure | None:
        if self.service is None:
            return Failure(why_not_understood(self.url))
        service, tone = copy.copy(self.service), message.tone
        vars(service).update(self.addressing)
        kind = type(service).__name__
        if kind == _PAGERDUTY and message.alert and not service.dedup and "action=" not in self.url.lower():
            service.dedup, service.action = message.alert, "map"
        if kind in _LIKE_OPSGENIE:
            service.alias = service.alias or message.alert
            tone = "warning" if tone == "info" else tone  # for which apprise would send nothing
            if tone == "success" and service.action == "map" and service.mapping[tone] == "close":
                return None if _close_alert(service, message) else Failure("the alert could not be closed")
        return self._notify(service, message, tone)

    def _notify(self, service: Any, message: Message, tone: Tone) -> Failure | None:
        import apprise

        level = logging.DEBUG if _is_mail(service) else logging.WARNING  # only there is the mail server's answer told
        sender = apprise.Apprise(service)
        with apprise.LogCapture(level=level):  # type: ignore[no-untyped-call]  # lowers its logger's level meanwhile
            result = sender.notify(message.body, message.title, tone, apprise.NotifyFormat.TEXT, log_level=level)
        # apprise keeps to each service's rate limit by this time.
        self.service._last_io_datetime = service._last_io_datetime
        if result:
            return None
        said = list(result.logs())
        if refusal := next(filter(None, (_SMTP_REFUSAL.search(entry.message) for entry in said)), None):
            return Failure(f"the mail server refused {service.targets[0][1]} with {refusal[1]}", refusal[1] >= "500")
        warnings = " ".join(entry.message for entry in said if entry.level in ("WARNING", "ERROR"))
        reason = _without_secrets(" ".join(warnings.split()), self.url) or "the service refused it"
        return Failure(f"{self.label}: {reason}" if self.label else reason)


def _is_mail(service: Any) -> bool:
    return hasattr(service, "smtp_host")


def _keeps_alerts(service: Any) -> bool:
    return type(service).__name__ in (*_LIKE_OPSGENIE, _PAGERDUTY)


def _close_alert(service: Any, message: Message) -> bool:
    """By its alias. apprise itself closes only an alert that the same object has opened, and else does nothing."""
    import requests

    alerts = getattr(sys.modules[type(service).__module__], _LIKE_OPSGENIE[type(service).__name__])[service.region_name]
    note = {"source": "biaswatch", "note": f"{message.title}\n{message.body}"}
    address = f"{alerts}/{quote(service.alias, safe='')}/close"
    return bool(service._fetch(requests.post, address, note, {"identifierType": "alias"})[0])


def _addresses(service: Any) -> dict[str, dict[str, Any]]:
    """By address, the attributes with which the service sends to that one alone."""
    targets = getattr(service, "targets", None)
    if not isinstance(targets, list) or not targets or _keeps_alerts(service):
        return {"": {}}
    if _is_mail(service):
        everybody = [*targets, *((False, address) for address in sorted({*service.cc, *service.bcc}))]
        return {one[1]: {"targets": [one], "cc": set(), "bcc": set()} for one in everybody}
    # Its length is the number of requests that it makes. If that differs, it has other lists too, or sends in batches.
    return {repr(one): {"targets": [one]} for one in targets} if len(service) == len(targets) else {"": {}}


def recipients(route: Route) -> list[Recipient]:
    services = [(url, service_at(url)) for url in split_urls(route) or [""]]
    found = [(url, service, *one) for url, service in services for one in _addresses(service).items()]
    listed = []
    for place, (url, service, address, addressing) in enumerate(found, 1):
        is_mail = _is_mail(service)  # any other address may be a secret
        label = "" if len(found) == 1 else address if is_mail else f"recipient {place} of {len(found)}"
        listed.append(Recipient(_digest(address if is_mail else url + address), label, url, service, addressing))
    return listed


def reasons(failures: Iterable[Failure | None]) -> str | None:
    return "; ".join(dict.fromkeys(failure.reason for failure in failures if failure)) or None


def deliver(route: Route, message: Message) -> str | None:
    """One try for each recipient. Returns why any failed, or None."""
    if is_ping(route):
        return _ping(route.url.get_secret_value().strip())
    return reasons([recipient.send(message) for recipient in recipients(route)])


def deliver_test(route: Route) -> str | None:
    return deliver(route, Message("biaswatch test", "This is a test. Alarms will arrive here.", "info"))


def _ping(url: str) -> str | None:
    import httpx

    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs each address
    try:
        with httpx.stream("GET", url, timeout=PING_WAIT_S, follow_redirects=True) as response:
            return None if response.is_success else f"the ping was answered with {response.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        return f"the ping failed: {_without_secrets(str(error), url) or type(error).__name__}"


def _without_secrets(message: str, url: str) -> str:
    parts = re.split(r"[/:@?&=,#]", url.partition("://")[2])
    for part in sorted({*parts, *map(unquote, parts)} - {""}, key=len, reverse=True):
        whole = re.escape(part) if len(part) > 3 else rf"\b{re.escape(part)}\b"
        message = re.sub(whole, "…", message)
    return message
