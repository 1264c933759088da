"""Who gets through where, found by trying."""

import inspect
import re
from typing import get_args
from unittest.mock import MagicMock

from starlette.routing import Mount, WebSocketRoute
from streamlit.web.server.starlette.starlette_app import create_streamlit_routes
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from app import app
from monitor.api import asgi
from monitor.api.routes import ROUTES
from monitor.core.errors import ForbiddenError
from monitor.engine.actor import NOBODY, Actor, UserRole
from monitor.ui.markup import PageName

ROLES = ("write-only", *get_args(UserRole))
SOCKET = "WEBSOCKET"


def every_route():
    found = [(route.method, route.path) for route in ROUTES]
    found += [("GET", "/" if page == "fleet" else f"/{page}") for page in get_args(PageName)]
    for route in (*create_streamlit_routes(MagicMock()), *app._user_routes):
        if isinstance(route, Mount):
            found.append(("GET", f"{route.path}/{{file}}"))
        elif route not in asgi.ROUTES:
            methods = [SOCKET] if isinstance(route, WebSocketRoute) else sorted(route.methods - {"HEAD", "OPTIONS"})
            found += [(method, route.path) for method in methods]
    return sorted(dict.fromkeys(found), key=lambda route: route[1] == "/sign-out")


def open_socket(server, headers, path="/_stcore/stream", **more):
    return connect(f"ws://127.0.0.1:{server.port}{path}", additional_headers=headers, proxy=None, **more)


def gets_through(server, method, path, headers):
    """With a request so wrong that nothing comes of it."""
    if method == SOCKET:
        try:
            with open_socket(server, headers, path):
                return True
        except InvalidStatus:
            return False
    response = server.http.request(method, re.sub("{.*?}", "1", path) + "?wrong", content="new=1", headers=headers)
    return not response.content.startswith((b'{"code": "unauthorized"', b'{"code": "forbidden"'))


def route_verdicts(server, callers):
    return {
        (method, path): [gets_through(server, method, path, headers) for headers in callers]
        for method, path in every_route()
    }


def methods_of(engine):
    """Each public method of the engine and of its parts."""
    parts = [engine, *(part for name, part in vars(engine).items() if not name.startswith("_"))]
    for part in (part for part in parts if type(part).__module__.startswith("monitor.engine")):
        for name in (name for name, value in vars(type(part)).items() if inspect.isfunction(value)):
            if not name.startswith("_"):
                yield getattr(part, name)


def is_refused(action, by):
    try:
        action(**dict.fromkeys(inspect.signature(action).parameters) | {"by": by})
    except ForbiddenError:
        return True
    except Exception:  # every other argument is None
        pass
    return False


def action_verdicts(engine):
    actors = [NOBODY, *(Actor("somebody", role) for role in ROLES)]
    actions = [method for method in methods_of(engine) if hasattr(method, "need")]
    return [(action.need.deed, [not is_refused(action, by) for by in actors]) for action in actions]
