"""Running app.py until a signal asks it to stop."""

import errno
import gc
import os
import runpy
import signal
import socket
import ssl
import sys
import threading
import time
import tomllib
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.cli.output import compiling_for, say, warn
from monitor.core.errors import ConflictError, InputError
from monitor.core.home import ACCESS_FILE
from monitor.core.installation import APP_FOLDER

if TYPE_CHECKING:
    from monitor.engine.settings import ServerSettings

DEFAULT_PORT = 8501
PORTS_TRIED = 20
DRAIN_S = 30
UPLOAD_MB = 1024
# These outrank any Streamlit configuration that the user has for other apps.
_STREAMLIT_OPTIONS = {
    "server.address": "127.0.0.1",
    "server.baseUrlPath": "",
    "server.headless": True,
    "server.allowedHosts": [],  # the guard knows them
    "server.enableCORS": True,
    "server.enableXsrfProtection": True,
    "server.enableAgentApi": False,
    "server.enableStaticServing": False,
    "server.fileWatcherType": "none",
    "server.maxUploadSize": UPLOAD_MB,
    "browser.gatherUsageStats": False,
    "logger.level": "warning",
    "runner.magicEnabled": False,
    "runner.postScriptGC": False,
}


def serve(
    home: Path, port: int | None, host: str | None = None, simulated: bool = False, open_browser: bool = False
) -> None:
    """Without a `port`, the demo takes the first free one. A server keeps to its port, since senders count on it."""
    # uvicorn drains on these, and then raises them again; leaving by an exception closes the engine.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))
    _refuse_if_served(home)
    gc.disable()  # until all is loaded: that stays, so searching it for garbage would only take time
    from monitor.api.hosts import is_loopback
    from monitor.engine.settings import load_settings

    settings = load_settings(home)
    host = host or settings.server.host
    if not is_loopback(host) and not (home / ACCESS_FILE).exists():
        raise InputError(
            f"listening on {host} would let anybody in; set access up first: biaswatch user add NAME --role engineer"
        )
    tls = _tls(settings.server, home)
    if not is_loopback(host) and not tls:
        warn("Without server.tls_certificate, passwords and tokens reach this server unencrypted.")
    ports = range(DEFAULT_PORT, DEFAULT_PORT + (PORTS_TRIED if simulated else 1)) if port is None else [port]
    with _bound(host, list(ports)) as listener, ExitStack() as served:
        port = listener.getsockname()[1]
        url, shown_url = _urls(listener, host, bool(tls))
        with compiling_for("demo" if simulated else "serve") as compiling:
            say("Starting." + " This first start compiles the detectors, which can take a minute." * compiling)
            if compiling:
                gc.enable()  # the compiler leaves much garbage

            import uvicorn

            from monitor.engine.serving import serving

            served.enter_context(serving(home, url, simulated, shown_url, compiled=not compiling))
        served.callback(_wait_for_pages)
        config = uvicorn.Config(
            _load_app(port),
            ws="websockets-sansio",
            ws_per_message_deflate=False,
            log_config=None,
            **tls,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,  # longer than most gateways' flush interval
            timeout_graceful_shutdown=DRAIN_S,
        )
        gc.freeze()
        gc.enable()
        say(f"biaswatch is at {shown_url} with {'a simulated plant' if simulated else f'its home in {home}'}")
        say("Press Ctrl+C to stop it.")
        if open_browser:
            threading.Thread(target=_open_in_browser, args=(url,), daemon=True).start()
        uvicorn.Server(config).run([listener])


def _wait_for_pages() -> None:
    """Streamlit's threads would else be ended at the exit, which aborts the process if one is inside a library."""
    deadline_s = time.monotonic() + DRAIN_S
    for thread in threading.enumerate():
        if thread.name.startswith("ScriptRunner"):
            thread.join(max(deadline_s - time.monotonic(), 0))


def _refuse_if_served(home: Path) -> None:
    """Asked before the port is taken, which a second server on the same home would otherwise be told about first."""
    from monitor.cli.client import server_of

    if note := server_of(home):
        raise ConflictError(f"{home} is in use by process {note.pid}, which serves it at {note.url}")


def _tls(settings: "ServerSettings", home: Path) -> dict[str, Any]:
    """Options for uvicorn, tried here so that a mistake is told at once and by name."""
    if not settings.tls_certificate:
        return {}
    certificate, key = (
        home / path for path in (settings.tls_certificate, settings.tls_key or settings.tls_certificate)
    )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        why = (
            "they are not a matching pair in PEM with no passphrase"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InputError(f"cannot use the certificate {certificate} with the key {key}: {why}") from None
    return {"ssl_certfile": certificate, "ssl_keyfile": key}


def _urls(listener: socket.socket, host: str, encrypted: bool) -> tuple[str, str]:
    """Where this computer reaches the server, and where people do."""
    address, port = listener.getsockname()[:2]
    loopback = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address)
    own, shown = (
        f"{'https' if encrypted else 'http'}://{f'[{name}]' if ':' in name else name}:{port}"
        for name in ((loopback, socket.gethostname()) if loopback else (address, host))
    )
    return own, shown


def _bound(host: str, ports: list[int]) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        try:
            listener = socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
            # Connections inherit this. Without it the body of each answer waits 40 ms for its head to be acknowledged.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
        except (ValueError, TypeError):
            raise InputError(f"cannot listen on {host!r}: it is not an address of this computer") from None
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {host}, port {port}: {str(error.strerror).split(' (')[0]}"
                ) from None
    raise ConflictError(f"port {ports[0]} is in use; choose another with --port")


def _load_app(port: int) -> Any:
    from streamlit.web import bootstrap

    from monitor.engine.services.setting_changes import dotted

    # Streamlit would read every installed package's metadata for components, of which the pages use none.
    if scanner := sys.modules.get("streamlit.components.v2.component_manager"):
        scanner.BidiComponentManager.discover_and_register_components = lambda *_, **__: None
    theme = APP_FOLDER / ".streamlit" / "config.toml"
    shipped = dict(dotted(tomllib.loads(theme.read_text("utf-8")))) if theme.exists() else {}
    bootstrap.load_config_options(shipped | _STREAMLIT_OPTIONS | {"server.port": port, "browser.serverPort": port})
    return runpy.run_path(str(APP_FOLDER / "app.py"))["app"]


def _open_in_browser(url: str) -> None:
    # With no display, a text browser would take over the terminal.
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        webbrowser.open(url)
