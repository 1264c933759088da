"""Who gets through where, found by trying. `python -m tests.access.table` writes it into docs/access.md."""

import inspect
import re
import tempfile
from pathlib import Path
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
from monitor.engine.engine import Engine
from monitor.ui.markup import PageName
from tests.access.plant import GuardedServer
from tests.conftest import ROOT

MANUAL = ROOT / "docs" / "access.md"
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
    return {action.need.deed.capitalize(): [not is_refused(action, by) for by in actors] for action in actions}


def markdown(heading, verdicts):
    rows = [[heading, "No login", *(role.capitalize() for role in ROLES)], ["---"] * (len(ROLES) + 2)]
    rows += [[name, *("yes" if allowed else "–" for allowed in row)] for name, row in verdicts.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def route_table(verdicts):
    alike = {}
    for (method, path), row in verdicts.items():
        alike.setdefault((path, tuple(row)), []).append(method)
    table = markdown("Route", {f"`{', '.join(methods)} {path}`": row for (path, row), methods in alike.items()})
    return re.sub(r"plotly-[\d.]+js", "plotly-{version}.js", table)


def main():
    with tempfile.TemporaryDirectory() as folder:
        with GuardedServer(Path(folder) / "served") as server:
            routes = route_table(route_verdicts(server, [{}, *(server.tokens[role] for role in ROLES)]))
        with Engine(Path(folder) / "alone") as engine:
            actions = markdown("Action", action_verdicts(engine))
    text = MANUAL.read_text("utf-8")
    for heading, table in (("Action", actions), ("Route", routes)):
        text = re.sub(rf"^\| {heading} \| No login.*\n(\|.*\n)*", table, text, flags=re.MULTILINE)
    MANUAL.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
