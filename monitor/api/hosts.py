"""Which computers, Host headers and Origins are answered, whoever is asking."""

import re
import socket
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import URL, Headers
from starlette.types import Scope

from monitor.engine.settings import Settings

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")


def is_loopback(name: str) -> bool:
    try:
        return ip_address(name.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return name == "localhost"


def is_encrypted(scope: Scope, settings: Settings) -> bool:
    """Between the browser and this server, or its proxy."""
    url = URL(scope=scope)
    by_proxy = urlsplit(settings.public_url or "").scheme == "https" and not is_loopback(url.hostname or "")
    return url.scheme == "https" or by_proxy or Headers(scope=scope).get("origin", "").startswith("https:")


def objection(scope: Scope, settings: Settings | None = None) -> str | None:
    """`settings` count only once access is set up. Without them, all must come from this computer."""
    headers = Headers(scope=scope)
    if not settings and (client := scope.get("client")) and not is_loopback(client[0]):
        return "this server answers only its own computer"
    # A page whose name has been pointed at this server still sends that name.
    hosts = [host.lower() for host in headers.getlist("host")]
    parts = _HOST.fullmatch(hosts[0]) if len(hosts) == 1 else None
    name = (parts[1] or parts[2]) if parts else ""
    if not settings and not is_loopback(name):
        return "until access is set up, the Host header must name this computer as localhost or 127.0.0.1"
    if settings and not _is_own_name(name, settings):
        return "the Host header does not name this server; add the name to server.allowed_hosts"
    own = [f"http://{hosts[0]}", f"https://{hosts[0]}"]
    if settings and settings.public_url:  # a proxy may have replaced the Host
        public = urlsplit(settings.public_url.lower())
        own.append(f"{public.scheme}://{public.netloc.removesuffix(':443' if public.scheme == 'https' else ':80')}")
    if any(origin.lower() not in own for origin in headers.getlist("origin")):
        return "requests from the pages of other sites are refused"
    return None


def _is_own_name(name: str, settings: Settings) -> bool:
    with suppress(ValueError):
        return bool(ip_address(name))  # no other site can go by an address that leads here
    public = urlsplit(settings.public_url or "").hostname
    known = ("localhost", socket.gethostname(), settings.server.host, public, *settings.server.allowed_hosts)
    return name in {one.lower() for one in known if one}
