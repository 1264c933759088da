"""The one table of routes.

Names hold slashes and any other text, so they travel in the query or the body and never in the path.
"""

import re
from typing import Any

from monitor.api.call import Call
from monitor.api.handlers import access, status
from monitor.api.metrics import metrics
from monitor.api.openapi import description
from monitor.api.replies import WrongMethodError
from monitor.api.route import Body, Route
from monitor.api.routes.alarms import ALARM_ROUTES
from monitor.api.routes.data import DATA_ROUTES
from monitor.api.routes.influx import INFLUX_ROUTES
from monitor.api.routes.models import MODEL_ROUTES
from monitor.api.routes.settings import SETTINGS_ROUTES
from monitor.api.routes.watches import WATCH_ROUTES
from monitor.api.wire import Nothing
from monitor.core.errors import NotFoundError

MIB = 1 << 20
# In bytes, both as sent and once decompressed.
LARGEST_BODY: dict[Body, int] = {"json": 4 * MIB, "samples": 64 * MIB, "file": 4096 * MIB}


def openapi(call: Call, _: Nothing) -> dict[str, Any]:
    """This description."""
    return description(ROUTES)


ROUTES: tuple[Route, ...] = (
    Route("GET", "/healthz", status.health, None),
    Route("GET", "/metrics", metrics, "read"),
    Route("GET", "/api/v1/status", status.status, "read"),
    Route("GET", "/api/v1/openapi.json", openapi, "read"),
    Route("GET", "/api/v1/store/copy", status.store_copy, "configure"),
    *DATA_ROUTES,
    *INFLUX_ROUTES,
    *WATCH_ROUTES,
    *MODEL_ROUTES,
    *ALARM_ROUTES,
    *SETTINGS_ROUTES,
    # Accounts and tokens
    Route("GET", "/api/v1/access", access.listed, "administer"),
    Route("POST", "/api/v1/access/users", access.add_user, "administer"),
    Route("POST", "/api/v1/access/users/change", access.change_user, "administer"),
    Route("POST", "/api/v1/access/users/remove", access.remove_user, "administer"),
    Route("POST", "/api/v1/access/tokens", access.add_token, "administer"),
    Route("POST", "/api/v1/access/tokens/revoke", access.revoke_token, "administer"),
)

_NUMBER = re.compile(r"(?<=/)[0-9]{1,30}(?=/|$)")


def find_route(method: str, path: str) -> tuple[Route, int]:
    """The route, and the number that stands for its {id}."""
    number = _NUMBER.search(path)
    pattern = _NUMBER.sub("{id}", path.removesuffix("/"), count=1)
    routes = [route for route in ROUTES if route.path == pattern and "{" not in path]
    for route in routes:
        if route.method == ("GET" if method == "HEAD" else method):
            return route, int(number[0]) if number else 0
    if routes:
        raise WrongMethodError(tuple(route.method for route in routes))
    raise NotFoundError(f"there is no route {path}")
