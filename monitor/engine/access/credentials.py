"""The access file: every account and token of a home. It holds hashes, and no secret that could be used as it is."""

import hashlib
import json
import re
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from monitor.core.errors import InputError, UnavailableError
from monitor.core.home import ACCESS_FILE, write_private
from monitor.core.records import Record
from monitor.engine.actor import LOCAL_USER, SYSTEM, TokenRole, UserRole

ACCESS_FORMAT = 1
LONGEST_ACCOUNT_NAME = 64
# No brackets, which the record of actions keeps for "(token)" and "(command line)".
_NAME = re.compile(r"\w(?:[\w.@-]| (?=\w))*")
_WAY_OUT = f"put {ACCESS_FILE} back from a backup, or delete it and add the accounts again"


class User(Record):
    name: str
    role: UserRole
    password_hash: str = Field(pattern=r"^\$argon2")
    created_us: int


class Token(Record):
    name: str
    role: TokenRole
    sha256: str = Field(pattern="^[0-9a-f]{64}$")  # enough, since a token is 256 random bits
    created_us: int


class Credentials(Record):
    users: tuple[User, ...]
    tokens: tuple[Token, ...]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for listed in (self.users, self.tokens):
            if len({one.name.casefold() for one in listed}) < len(listed):
                raise ValueError("a name is used twice")
        return self

    def user(self, name: str) -> User | None:
        return next((user for user in self.users if user.name.casefold() == name.casefold()), None)

    def token(self, name: str) -> Token | None:
        return next((token for token in self.tokens if token.name.casefold() == name.casefold()), None)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def checked_name(name: str) -> str:
    if len(name) > LONGEST_ACCOUNT_NAME or not _NAME.fullmatch(name):
        raise InputError(f"a name is at most {LONGEST_ACCOUNT_NAME} letters, digits, single spaces and . _ @ -")
    if name.casefold() in (LOCAL_USER.name, SYSTEM.name):
        raise InputError(f'the name "{name}" is kept for biaswatch itself')
    return name


class CredentialsFile:
    """Read again whenever it has changed. Any thread may read; one at a time may write."""

    def __init__(self, home: Path) -> None:
        self._path = home / ACCESS_FILE
        self._known: tuple[object, Credentials] | None = None
        self._was_there = self.exists()

    def exists(self) -> bool:
        try:
            self._path.lstat()  # a link that leads nowhere is damage, not absence
        except OSError as error:
            return not isinstance(error, FileNotFoundError)
        return True

    def read(self) -> Credentials | None:
        """None until access is set up. Raises UnavailableError, and so lets nobody in, if the file is unusable."""
        if not self.exists():
            if self._was_there:
                raise UnavailableError(f"{ACCESS_FILE} has gone, so nobody is let in; put it back, or add an account")
            return None
        self._was_there = True
        try:
            status = self._path.stat()
            stamp = (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            if not (known := self._known) or known[0] != stamp:
                known = self._known = stamp, _parsed(self._path.read_bytes())
        except OSError as error:
            raise UnavailableError(f"{ACCESS_FILE} cannot be read, so nobody is let in: {error.strerror}") from None
        return known[1]

    def write(self, credentials: Credentials) -> None:
        try:
            write_private(self._path, json.dumps({"format": ACCESS_FORMAT, **credentials.model_dump()}, indent=1))
        except OSError as error:
            raise UnavailableError(f"{ACCESS_FILE} cannot be written, so nothing changed: {error.strerror}") from None
        self._known, self._was_there = None, True


def _parsed(content: bytes) -> Credentials:
    try:
        fields = json.loads(content)
        if fields.pop("format") > ACCESS_FORMAT:
            raise UnavailableError(f"{ACCESS_FILE} is from a newer release, so nobody is let in; upgrade biaswatch")
        return Credentials.parse(fields)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise UnavailableError(f"{ACCESS_FILE} is damaged, so nobody is let in; {_WAY_OUT}") from None
