"""The routes as the server carries them. Nothing here blocks the event loop."""

import re
import tempfile
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from pathlib import Path

import streamlit as st
from anyio import CapacityLimiter, move_on_after, to_thread
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route as StarletteRoute
from starlette.types import Receive, Scope, Send

from monitor.api.bodies import read_body
from monitor.api.call import Call
from monitor.api.guard import ACTOR
from monitor.api.replies import Reply, refusal
from monitor.api.route import Route
from monitor.api.routes import LARGEST_BODY, MIB, find_route
from monitor.api.routes.influx import INFLUX_ROUTES
from monitor.core.errors import UnavailableError
from monitor.core.home import find_home
from monitor.core.memory import address_limit
from monitor.engine.running import is_running, running_engine
from monitor.engine.serving import serving

MOST_SENDERS = 1000  # requests with samples or a file that may be under way
MOST_HELD_BYTES = 4 * LARGEST_BODY["samples"]  # of all their bodies
LONGEST_WAIT_S = 10  # of samples for a thread, so that a server that is behind says so and does not answer ever later
# A request with samples holds its thread until the commit, so no more than that many can share one. Under a limit on
# the address space, the threads' stacks would use it up.
_THREADS = {"samples": 32 if address_limit() else 512, "file": 2, "json": 16}
# Parsing takes ten times a body's size, so bodies above these sizes have few threads.
_THREADS_ABOVE = {8 * MIB: 1, MIB: 3, MIB // 32: 32}


class OverloadError(UnavailableError):
    def __init__(self) -> None:
        super().__init__("the server is behind with earlier requests; try again shortly")


class Allowance:
    """An amount that requests share while they are under way."""

    def __init__(self, amount: int) -> None:
        self._left = amount
        self._lock = threading.Lock()

    @contextmanager
    def taken(self, amount: int) -> Iterator[None]:
        with self._lock:
            if amount > self._left:
                raise OverloadError
            self._left -= amount
        try:
            yield
        finally:
            with self._lock:
                self._left += amount


class Api:
    def __init__(self) -> None:
        # Apart, so that a flood of samples keeps no operator waiting, and neither holds up the pages' files.
        self._threads = {body: CapacityLimiter(count) for body, count in _THREADS.items()}
        self._threads_above = {size: CapacityLimiter(count) for size, count in _THREADS_ABOVE.items()}
        self._senders = Allowance(MOST_SENDERS)
        self._held_bytes = Allowance(MOST_HELD_BYTES)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with ExitStack() as held:
            try:
                reply = await self._answer(Request(scope, receive), held)
            except ClientDisconnect:
                return
            except Exception as error:
                if isinstance(error, OverloadError) and is_running():
                    running_engine().inflow.note_refusal()
                reply = refusal(error)
            await _response(reply)(scope, receive, send)

    async def _answer(self, request: Request, held: ExitStack) -> Reply:
        route, number = find_route(request.method, request.scope["path"])
        call = Call(
            running_engine(), request.scope[ACTOR], request.query_params.multi_items(), request.headers, number=number
        )
        if route.path == "/healthz":
            return route.answer(call)
        if route.body != "json":
            held.enter_context(self._senders.taken(1))
        if route.body == "file":
            call = replace(call, file=await _spooled(request, held))
        elif route.method == "POST":
            call = replace(call, body=await self._body(request, route, held))
        narrow = (threads for size, threads in self._threads_above.items() if len(call.body) > size)
        with move_on_after(LONGEST_WAIT_S if route.body == "samples" else None):  # once it has a thread, it runs on
            return await to_thread.run_sync(route.answer, call, limiter=next(narrow, self._threads[route.body]))
        raise OverloadError

    async def _body(self, request: Request, route: Route, held: ExitStack) -> bytes:
        pieces: list[bytes] = []

        def keep(piece: bytes) -> None:
            if route.body == "samples" or pieces:  # an operator's request is one small piece, and always has room
                held.enter_context(self._held_bytes.taken(len(piece)))
            pieces.append(piece)

        await read_body(request, LARGEST_BODY[route.body], keep)
        return b"".join(pieces)


async def _spooled(request: Request, held: ExitStack) -> Path:
    """The body in a file that bears the sender's name for it, as far as that is harmless, since messages quote it."""
    name = re.sub(r"[^\w .()+-]", "_", request.query_params.get("name", ""))[-60:].strip(". ") or "upload"
    try:
        folder = held.enter_context(tempfile.TemporaryDirectory(prefix="biaswatch-", ignore_cleanup_errors=True))
        path = Path(folder) / name
        with path.open("wb") as file:
            await read_body(request, LARGEST_BODY["file"], file.write)
    except OSError as error:
        raise UnavailableError(f"the file cannot be held in the temporary folder: {error.strerror}") from None
    return path


def _response(reply: Reply) -> Response:
    headers = {**reply.headers, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    if isinstance(reply.body, bytes):
        return Response(reply.body, reply.status, headers, reply.media_type)
    return StreamingResponse(reply.body, reply.status, headers, reply.media_type)


_API = Api()
_PATHS = ("/healthz", "/metrics", "/api/{rest:path}", *(route.path for route in INFLUX_ROUTES))
ROUTES = [StarletteRoute(path, _API) for path in _PATHS]


@asynccontextmanager
async def lifespan(_: object) -> AsyncIterator[None]:
    """`biaswatch serve` has opened its home by now. Under `streamlit run app.py`, the default home is opened here."""
    with ExitStack() as held:
        if not is_running():
            held.enter_context(serving(find_home(), f"http://127.0.0.1:{st.get_option('server.port')}"))
        yield
