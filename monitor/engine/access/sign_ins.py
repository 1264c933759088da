"""Who is signed in. Kept in the home, hashed, so that a restart leaves no control room at the sign-in page."""

import logging
import secrets
import threading
from contextlib import suppress
from pathlib import Path

from monitor.core.home import SIGN_INS_FILE, write_private
from monitor.core.records import Record
from monitor.engine.access.credentials import Credentials, User, digest
from monitor.sources.source import Clock

log = logging.getLogger(__name__)

MOST_SIGN_INS = 50  # of one user; a further one ends the oldest


class _SignIn(Record):
    user: str
    password: str  # a digest of the salted hash: a new password, or a new account of that name, ends the sign-in
    since_us: int


class _Stored(Record):
    by_digest: dict[str, _SignIn] = {}  # noqa: RUF012 - pydantic copies it


class SignIns:
    def __init__(self, home: Path, clock: Clock, lasting_us: int) -> None:
        self._path, self._clock, self._lasting_us = home / SIGN_INS_FILE, clock, lasting_us
        self._lock = threading.Lock()
        try:
            self._open = _Stored.model_validate_json(self._path.read_bytes()).by_digest
        except (OSError, ValueError):  # everybody signs in again
            self._open = {}

    def user_of(self, key: str, credentials: Credentials) -> User | None:
        sign_in = self._open.get(digest(key))
        return self._user(sign_in, credentials) if sign_in else None

    def begin(self, user: User, credentials: Credentials) -> str:
        """The key for the browser to keep."""
        key = secrets.token_urlsafe(32)
        with self._lock:
            kept = {known: one for known, one in self._open.items() if self._user(one, credentials)}
            kept[digest(key)] = _SignIn(user=user.name, password=digest(user.password_hash), since_us=self._clock())
            for oldest in [known for known, one in kept.items() if one.user == user.name][:-MOST_SIGN_INS]:
                del kept[oldest]
            self._keep(kept)
        return key

    def end(self, key: str) -> None:
        with self._lock:
            if (ended := digest(key)) in self._open:
                self._keep({known: one for known, one in self._open.items() if known != ended})

    def _user(self, sign_in: _SignIn, credentials: Credentials) -> User | None:
        user = credentials.user(sign_in.user)
        fresh = self._clock() - sign_in.since_us < self._lasting_us
        return user if fresh and user and digest(user.password_hash) == sign_in.password else None

    def _keep(self, sign_ins: dict[str, _SignIn]) -> None:
        self._open = sign_ins
        try:
            write_private(self._path, _Stored(by_digest=sign_ins).model_dump_json())
        except OSError as error:
            # People must get in to see that the disk is full. The old file would bring ended sign-ins back.
            log.warning("Sign-ins will not outlast a restart: %s", error)
            with suppress(OSError):
                self._path.unlink()
