"""How commands reach a home: through its server while one runs, else through the same routes in this process."""

import json
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from monitor.api.replies import JSON_LINES
from monitor.core.errors import BiaswatchError, NotFoundError, UnavailableError
from monitor.core.home import DATABASE_FILE, LOGIN_HEADER, OWNER_HEADER, PROOF_HEADER, ServerNote, read_note
from monitor.engine.actor import login_name, owner

if TYPE_CHECKING:
    import httpx

    from monitor.engine.engine import Engine

STARTING_S = 180  # a server that is still compiling has its port, but does not answer yet
_PIECE = 1 << 20


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: list[tuple[str, str]] = field(default_factory=list)
    body: bytes | Path = b""
    headers: Mapping[str, str] = field(default_factory=dict)


# Gives the status and the pieces of the body.
Carrier = Callable[[Request], AbstractContextManager[tuple[int, Iterator[bytes]]]]


class Client:
    def __init__(self, carry: Carrier) -> None:
        self._carry = carry

    def get(self, path: str, **query: object) -> Any:
        return json.loads(b"".join(self.download(path, **query)))

    def download(self, path: str, **query: object) -> Iterator[bytes]:
        return self._pieces(Request("GET", path, _pairs(query)))

    def post(self, path: str, **fields: object) -> Any:
        return json.loads(b"".join(self._pieces(Request("POST", path, body=_json(fields)))) or "null")

    def post_long(
        self, path: str, progress: Callable[[float], None], file: Path | None = None, **fields: object
    ) -> Any:
        """With a `file` for its body, the fields go in the query."""
        query, body = (_pairs(fields), file) if file else ([], _json(fields))
        rest = b""
        for piece in self._pieces(Request("POST", path, query, body, {"accept": JSON_LINES})):
            *lines, rest = (rest + piece).split(b"\n")
            for line in map(json.loads, lines):
                if "error" in line:
                    raise BiaswatchError(line["error"]["message"])
                if "result" in line:
                    return line["result"]
                progress(line["progress"])
        raise UnavailableError("the server stopped before it had finished")

    def _pieces(self, request: Request) -> Iterator[bytes]:
        with self._carry(request) as (status, pieces):
            if status >= 400:
                raise BiaswatchError(json.loads(b"".join(pieces))["message"])
            yield from pieces


def _json(fields: Mapping[str, object]) -> bytes:
    return json.dumps({name: value for name, value in fields.items() if value is not None}).encode()


def _pairs(query: Mapping[str, object]) -> list[tuple[str, str]]:
    listed = {name: value if isinstance(value, list | tuple) else [value] for name, value in query.items()}
    # Arguments and file names may hold bytes that are not UTF-8.
    return [
        (name, str(value).encode(errors="replace").decode())
        for name, values in listed.items()
        for value in values
        if value is not None
    ]


@contextmanager
def connect(home: Path, create: bool = False) -> Iterator[Client]:
    if note := server_of(home):
        with _http(note, None) as http:
            yield Client(lambda request: _over_http(http, request))
        return
    from monitor.engine.engine import Engine

    if not create and not (home / DATABASE_FILE).exists():
        raise NotFoundError(f"{home} holds no data; name the home with --home, or fill it with import or serve")
    with Engine(home) as engine:
        yield Client(lambda request: _in_process(engine, request))


def server_of(home: Path) -> ServerNote | None:
    """The note may be a killed server's, or have come with a copy of the folder, so the server is asked."""
    if (note := read_note(home)) is None:
        return None
    import httpx

    try:
        with _http(note, STARTING_S) as http:
            status = http.get("/api/v1/status")
        return note if status.headers[PROOF_HEADER] == note.proof and home.samefile(status.json()["home"]) else None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, KeyError, TypeError, OSError):
        return None


def _http(note: ServerNote, timeout_s: float | None) -> "httpx.Client":
    import httpx

    # Only an address of this computer can be bound. So nothing leaves it, and no proxy or compression is called for.
    address = ip_address(httpx.URL(note.url).host)
    with socket.socket(socket.AF_INET6 if address.version == 6 else socket.AF_INET) as probe:
        probe.bind((str(address), 0))
    # The certificate names the server as others know it; the note's proof stands in for it.
    headers = {
        "accept-encoding": "identity",
        OWNER_HEADER: note.key,
        LOGIN_HEADER: quote(login_name(), errors="replace"),
    }
    return httpx.Client(base_url=note.url, timeout=timeout_s, trust_env=False, verify=False, headers=headers)


@contextmanager
def _over_http(http: "httpx.Client", request: Request) -> Iterator[tuple[int, Iterator[bytes]]]:
    import httpx

    content = _file_pieces(request.body) if isinstance(request.body, Path) else request.body
    try:
        with http.stream(
            request.method, request.path, params=tuple(request.query), content=content, headers=request.headers
        ) as response:
            yield response.status_code, response.iter_bytes()
    except httpx.HTTPError as error:
        raise UnavailableError(f"the server at {http.base_url} broke off: {error}") from None


def _file_pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            yield piece


@contextmanager
def _in_process(engine: "Engine", request: Request) -> Iterator[tuple[int, Iterator[bytes]]]:
    from monitor.api.call import Call
    from monitor.api.routes import find_route

    route, number = find_route(request.method, request.path)
    body, file = (b"", request.body) if isinstance(request.body, Path) else (request.body, None)
    reply = route.answer(Call(engine, owner(login_name()), request.query, request.headers, body, file, number))
    yield reply.status, iter([reply.body]) if isinstance(reply.body, bytes) else reply.body
