"""A real server, and real commands, each in a process of its own."""

import os
import re
import signal
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from monitor.core.home import OWNER_HEADER, read_note
from monitor.core.times import SECOND_US, iso

COMMAND = [sys.executable, "-m", "monitor.cli"]
START_US = 1_740_787_200 * SECOND_US  # 2025-03-01T00:00:00Z
COMPILING_S = 400  # with a cold cache, on a busy machine


def wait_until(condition, timeout_s=30):
    """The first true value that `condition` returns."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.05)
    return found


def environment(**more):
    own = {name: value for name, value in os.environ.items() if not name.startswith("BIASWATCH_")}
    return own | {"TZ": "UTC"} | more


def biaswatch(*arguments, typed="", **variables):
    """Run a command to its end, as a user would."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=environment(**variables),
        input=typed,
        timeout=COMPILING_S,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Server:
    """On a free loopback port, which it keeps when it is started again."""

    def __init__(self, home, demo=False, trusted=None, **variables):
        self.home = Path(home)
        self.port = 0
        self._arguments = ["demo", "--no-browser"] if demo else ["serve", "--home", str(home)]
        self._variables = variables
        self._trusted = ssl.create_default_context(cafile=trusted) if trusted else True  # the certificate, under TLS
        self._folder = tempfile.TemporaryDirectory(prefix="biaswatch-test-")
        self._log = Path(self._folder.name) / "log"
        self.process = None

    @property
    def log(self):
        """All that it has printed since it last started."""
        return self._log.read_text(errors="replace")

    def start(self, health=200):
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *self._arguments, "--port", str(self.port)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment(**self._variables),
                cwd=self._folder.name,
            )
        try:
            scheme, port = wait_until(self._announced, COMPILING_S).groups()
            self.port, self.url = int(port), f"{scheme}://127.0.0.1:{port}"
            self.http = httpx.Client(base_url=self.url, timeout=COMPILING_S, trust_env=False, verify=self._trusted)
            assert self.http.get("/healthz").status_code == health
        except BaseException:
            self.process.kill()
            raise
        return self

    def _announced(self):
        assert self.process.poll() is None, self.log
        return re.search(r"is at (https?)://\S+:(\d+) ", self.log)

    def as_owner(self):
        """The headers with which a command gets in."""
        return {OWNER_HEADER: read_note(self.home).key}

    def kill(self):
        """As `kill -9` does."""
        self.process.kill()
        self.process.wait()
        self.http.close()

    def stop(self):
        """By SIGTERM. Returns the exit code."""
        self.http.close()
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def post_samples(self, channel, values, start_us=START_US, period_us=SECOND_US, unit=None):
        more = {"unit": unit} if unit else {}
        samples = [
            {"channel": channel, "time": iso(start_us + n * period_us), "value": float(value), **more}
            for n, value in enumerate(values)
        ]
        return self.post("/api/v1/samples", samples=samples)

    def get(self, path, **query):
        return _content(self.http.get(path, params=query))

    def post(self, path, **fields):
        return _content(self.http.post(path, json=fields))

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.stop()
        print(self.log, file=sys.stderr)  # pytest shows it if the test has failed
        self._folder.cleanup()


def _content(response):
    assert response.is_success, f"{response.status_code} {response.text}"
    return response.json() if response.content else None
