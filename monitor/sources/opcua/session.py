"""One session with an OPC UA server, behind blocking calls. Nothing in this package writes to a server."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from asyncua import Client, ua

from monitor.core.errors import UnavailableError
from monitor.sources.opcua.security import OWN_CERTIFICATE, secure
from monitor.sources.opcua.settings import OpcUaSettings

ANSWER_S = 15.0  # how long a server may take over a request
SESSION_S = 60  # how long it keeps the session of a client that has gone
_CLOSING_S = 2.0
_WAKE_S = 0.1
_MOST_OPERATIONS = 1000  # in a request, unless the server takes fewer
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignature")
_CERTIFICATE_REFUSED = ("BadSecurityChecksFailed", "BadCertificate")

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")

# Each failure is named in the source's status. asyncua would log it again at every try.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class Session:
    """Its event loop runs only during `run`, so a server is asked for no more while the engine is busy."""

    def __init__(self, settings: OpcUaSettings, runner: asyncio.Runner, stopping: threading.Event) -> None:
        self.settings, self._runner, self._stopping = settings, runner, stopping
        parts = urlsplit(settings.url)
        url = settings.url if parts.port else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:4840").geturl()
        # asyncua's watchdog would take a loop that stands still for a dead server. Keep-alives do its job.
        self.client = Client(url, ANSWER_S, watchdog_intervall=1e9)
        self.client.name = self.client.description = "biaswatch"
        self.client.product_uri = "urn:biaswatch"
        self.client.session_timeout = SESSION_S * 1000
        self.services = self.client.uaclient

    def run(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        loop = self._runner.get_loop()
        task = loop.create_task(work)
        while not task.done():
            loop.run_until_complete(asyncio.wait([task], timeout=_WAKE_S))
            if self._stopping.is_set() and task.cancel():
                raise InterruptedError("the source is stopping")
        return task.result()

    def each(self, ask: Callable[[list[Asked]], Awaitable[list[Answer]]], asked: Sequence[Asked]) -> list[Answer]:
        """An answer for each, in requests as large as the server takes."""

        async def in_parts() -> list[Answer]:
            answers: list[Answer] = []
            size = min(len(asked), _MOST_OPERATIONS)
            while part := list(asked[len(answers) : len(answers) + size]):
                try:
                    answers += (got := await ask(part))
                except ua.UaStatusCodeError as error:
                    if size == 1 or not status_name(error.code).endswith(("TooManyOperations", "TooLarge")):
                        raise
                    size //= 2
                else:
                    if len(got) != len(part):
                        raise UnavailableError(f"{self.settings.url} gave {len(got)} answers to {len(part)} questions")
            return answers

        return self.run(in_parts())

    def read(self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds) -> list[ua.DataValue]:
        asked = [ua.ReadValueId(node, attribute) for node in nodes]
        return self.each(lambda part: self.services.read(ua.ReadParameters(0, ua.TimestampsToReturn.Both, part)), asked)

    def connect(self, state_folder: Path) -> None:
        """The login is sent only after the server's certificate has passed."""
        settings, client = self.settings, self.client
        try:
            endpoints = self.run(client.connect_and_get_server_endpoints())
        except (OSError, ua.UaError) as error:
            raise UnavailableError(f"cannot connect to {settings.url}: {_in_words(error)}") from None
        client.security_policy, client.application_uri = secure(settings, endpoints, state_folder)
        self.services.set_security(client.security_policy)
        if settings.username:
            client.set_user(settings.username)
            client.set_password(settings.password.get_secret_value() if settings.password else "")
        try:
            self.run(client.connect())
        except (ConnectionError, ua.UaError) as error:
            why = _in_words(error)
            if why.startswith(_LOGIN_REFUSED):
                who = f'the login of "{settings.username}"' if settings.username else "a session with no username"
                raise UnavailableError(f"{settings.url} refused {who}: {why}") from None
            # Some servers just hang up on a client that they do not trust.
            if settings.security != "none" and (why.startswith(_CERTIFICATE_REFUSED) or isinstance(error, OSError)):
                ours = settings.cert_file or state_folder / OWN_CERTIFICATE
                why += f"; have the server trust biaswatch's certificate, {ours}"
            raise UnavailableError(f"{settings.url} refused the connection: {why}") from None

    def close(self) -> None:
        with suppress(OSError, ua.UaError):
            self._runner.get_loop().run_until_complete(asyncio.wait_for(self.client.disconnect(), _CLOSING_S))
        self.client.disconnect_socket()


@contextmanager
def connected(settings: OpcUaSettings, state_folder: Path, stopping: threading.Event) -> Iterator[Session]:
    """Whatever goes wrong with the server, also within the block, is an `UnavailableError`."""
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        runner.get_loop().set_exception_handler(lambda loop, context: None)  # requests that a lost connection ended
        session = Session(settings, runner, stopping)
        try:
            session.connect(state_folder)
            yield session
        except (ConnectionError, TimeoutError, ua.UaError) as error:
            raise UnavailableError(f"lost the session with {settings.url}: {_in_words(error)}") from None
        finally:
            session.close()


def status_name(code: int) -> str:
    return str(ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name)


def value_of(read: ua.DataValue) -> Any:
    return None if read.Value is None else read.Value.Value


def _in_words(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return status_name(error.code)
    return f"no answer in {ANSWER_S:.0f} s" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
