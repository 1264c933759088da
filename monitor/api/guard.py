"""The one check that every request passes: pages, their websocket, uploads, downloads, metrics and the API."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from monitor.api.handlers import influx
from monitor.api.hosts import is_encrypted, objection
from monitor.api.replies import JSON, refusal
from monitor.api.routes import find_route
from monitor.core.errors import BiaswatchError, ForbiddenError, UnauthenticatedError
from monitor.engine.actor import NOBODY, Actor, Right
from monitor.engine.running import running_engine

ACTOR = "biaswatch.actor"  # in the scope of a request that has passed
SIGN_IN = "/sign-in"
_OWN_ACCOUNT = ("/account", "/sign-out")
_AGENTS = "/_stcore/agent"  # Streamlit's way to work the pages without the websocket
_POLICY_VIOLATION = 1008
_BROWSER_RULES = {
    # The browser itself then keeps the pages from reaching any other site, and other sites from framing them.
    "Content-Security-Policy": "default-src 'self' blob: data: 'unsafe-inline' 'unsafe-eval'; "
    "form-action 'self'; frame-ancestors 'self'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def right_needed(method: str, path: str) -> Right | None:
    """A path that nobody has thought of needs a login, and an engineer's unless it is only read. Uploads are such."""
    if path == SIGN_IN:
        return None
    if path.startswith(_AGENTS):
        return "administer"
    try:
        route, _ = find_route(method, path)
    except BiaswatchError:
        return "read" if method in ("GET", "HEAD") or path in _OWN_ACCOUNT else "configure"
    return route.needs or (None if path == route.path else "read")


def _admitted(scope: Scope) -> Actor:
    engine = running_engine()
    if reason := objection(scope, engine.settings if engine.authenticator.is_set_up() else None):
        raise ForbiddenError(reason)
    if (right := right_needed(scope["method"], scope["path"]) if scope["type"] == "http" else "read") is None:
        return NOBODY
    headers: Mapping[str, str] = Headers(scope=scope)
    if scope["path"] in influx.LOGIN_PATHS:
        headers = influx.with_token(headers, scope["query_string"].decode("latin-1"))
    actor = engine.authenticator.identify(headers)
    actor.require(right)
    return actor


class Guard:
    """Pure ASGI, because the pages' websocket passes by any other kind of middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        try:
            actor = _admitted(scope)
        except BiaswatchError as error:
            await _turned_away(scope, error)(scope, receive, send)
            return
        if scope["type"] == "websocket":
            # The Origin has been judged. Were Streamlit to doubt it, it would ask the internet for its own address.
            inner = {**scope, "headers": [pair for pair in scope["headers"] if pair[0] != b"origin"]}
            line = _Line(scope, actor, receive, send)
            await self._app(inner, line.receive, line.send)
            return

        async def send_with_rules(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, rule in _BROWSER_RULES.items():  # a report has a stricter policy of its own
                    MutableHeaders(scope=message).setdefault(name, rule)
                message["headers"] = [_secured(scope, *header) for header in message["headers"]]
            await send(message)

        await self._app({**scope, ACTOR: actor}, receive, send_with_rules)


def _secured(scope: Scope, name: bytes, value: bytes) -> tuple[bytes, bytes]:
    """Every cookie, Streamlit's too, which cannot know of a proxy that does the TLS."""
    open_cookie = name.lower() == b"set-cookie" and b"secure" not in map(bytes.strip, value.lower().split(b";"))
    return name, value + b"; Secure" if open_cookie and is_encrypted(scope, running_engine().settings) else value


def _turned_away(scope: Scope, error: BiaswatchError) -> ASGIApp:
    if scope["type"] == "websocket":
        return WebSocketClose(_POLICY_VIOLATION)
    is_page = scope["method"] == "GET" and not scope["path"].startswith(("/api/", "/metrics"))
    if isinstance(error, UnauthenticatedError) and is_page and "text/html" in Headers(scope=scope).get("accept", ""):
        wanted = f"{quote(scope['path'])}?{scope['query_string'].decode('latin-1')}".removesuffix("?")
        return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': wanted})}", 303, {"Cache-Control": "no-store"})
    reply = refusal(error)
    return Response(reply.body, reply.status, reply.headers, JSON)


class _Line:
    """A websocket that carries nothing more, either way, once its user is no longer who opened it."""

    def __init__(self, scope: Scope, actor: Actor, receive: Receive, send: Send) -> None:
        self._headers, self._actor, self._receive, self._send = Headers(scope=scope), actor, receive, send
        self._cut = False

    async def receive(self) -> Message:
        message = await self._receive()
        if message["type"] == "websocket.receive" and not await self._holds():
            return {"type": "websocket.disconnect", "code": _POLICY_VIOLATION}
        return message

    async def send(self, message: Message) -> None:
        if not self._cut and (message["type"] != "websocket.send" or await self._holds()):
            await self._send(message)

    async def _holds(self) -> bool:
        try:
            same = running_engine().authenticator.identify(self._headers) == self._actor
        except BiaswatchError:
            same = False
        if not same and not self._cut:
            self._cut = True
            await self._send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": "access has changed"})
        return not self._cut
