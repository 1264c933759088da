"""What a notification route's URL stands for, and which URLs may come from a form."""

import logging
import re
from functools import lru_cache
from typing import Any

from monitor.alarms.routes import Route
from monitor.core.errors import InputError

NOT_UNDERSTOOD = "its URL is not one that apprise understands"
_WEB_ADDRESS = re.compile(r"https?://[^\s/?#]\S*", re.IGNORECASE)
# The options with which apprise's services read or write a file: templates, keys and lists of subscribers.
_NAMES_A_FILE = re.compile(r"template|\w*file|pgp\w*|\w*wkd")


def split_urls(route: Route) -> list[str]:
    """A route's `url` may hold several."""
    from apprise.utils.parse import parse_urls

    # apprise's own log lines can quote the URL.
    logging.getLogger("apprise").propagate = False
    return list(parse_urls(route.url.get_secret_value()))  # type: ignore[no-untyped-call]


def _parsed(url: str) -> dict[str, Any] | None:
    """Unlike making the service, this touches no file."""
    from apprise.plugins import url_to_dict

    try:
        found: dict[str, Any] | None = url_to_dict(url)  # type: ignore[no-untyped-call]
    except Exception:  # whose text may quote the URL
        return None
    return found


def service_at(url: str) -> Any:
    """apprise's object for it, or None."""
    import apprise

    return apprise.Apprise.instantiate(url) if _parsed(url) else None


@lru_cache(256)
def is_ping(route: Route) -> bool:
    """Whether it is a dead man's switch: a plain web address that is fetched at each heartbeat, and told nothing."""
    url = route.url.get_secret_value().strip()
    return bool(route.heartbeat and _WEB_ADDRESS.fullmatch(url) and not any(map(_parsed, split_urls(route))))


def why_not_understood(url: str) -> str:
    advice = "; write jsons://host/path for a webhook, or give the route a heartbeat to have this address pinged"
    return NOT_UNDERSTOOD + advice * bool(_WEB_ADDRESS.fullmatch(url))


def check_from_form(route: Route) -> None:
    """Refuses a URL that cannot work, or that uses the server's own files or programs. No message quotes the URL."""
    from apprise.plugins import N_MGR

    if is_ping(route):
        return
    for url in split_urls(route) or [""]:
        if not (parts := _parsed(url)):
            raise InputError(why_not_understood(url))
        options = [name for name, value in {**parts, **parts.get("qsd", {})}.items() if value]
        forms = N_MGR[parts["schema"]].templates
        has_no_address = "{schema}://" in forms and not any("{host}" in form for form in forms)
        if has_no_address or any(map(_NAMES_A_FILE.fullmatch, options)):
            raise InputError(
                "this URL uses a file or a program on the server's computer, such as a template, a key or the system "
                "log; a route like that can be set only in the settings file"
            )
        if not service_at(url):
            raise InputError(NOT_UNDERSTOOD)


@lru_cache(256)
def service_name(route: Route) -> str:
    """Such as "E-Mail": all of the URL that may be shown."""
    from apprise.plugins import N_MGR

    found = [parts and str(N_MGR[parts["schema"]].service_name) for parts in map(_parsed, split_urls(route))]
    return "Ping" if is_ping(route) else ", ".join(dict.fromkeys(name or "Unknown" for name in found))
