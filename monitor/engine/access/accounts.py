"""Adding, changing and removing accounts and tokens. The first of either sets access up."""

import secrets
import threading
from collections.abc import Callable

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.engine.access.credentials import Credentials, CredentialsFile, Token, User, checked_name, digest
from monitor.engine.access.passwords import hash_password
from monitor.engine.actor import Actor, TokenRole, UserRole, needs
from monitor.engine.context import Context

TOKEN_PREFIX = "bw_"  # so that people and scanners know one when they see it


class Accounts:
    def __init__(self, context: Context, file: CredentialsFile) -> None:
        self._context, self._file = context, file
        self._lock = threading.Lock()

    @needs("administer", "list accounts and tokens")
    def credentials(self, by: Actor) -> Credentials | None:
        return self._file.read()

    @needs("administer", "add an account")
    def add_user(self, name: str, role: UserRole, password: str, by: Actor) -> None:
        fields = {"name": checked_name(name), "role": role, "created_us": self._context.clock()}
        user = User.parse(fields | {"password_hash": hash_password(password)})

        def added(credentials: Credentials) -> Credentials:
            if credentials.user(name):
                raise ConflictError(f'there is already an account named "{name}"')
            return credentials.changed(users=(*credentials.users, user))

        self._change(added, by, "add account", name, role)

    @needs("administer", "change an account")
    def change_user(self, name: str, role: UserRole | None, password: str | None, by: Actor) -> None:
        if role is None and password is None:
            raise InputError("give a new role, a new password or both")
        fields = {"role": role, "password_hash": None if password is None else hash_password(password)}

        def changed(credentials: Credentials) -> Credentials:
            old = _user(credentials, name)
            new = old.changed(**{field: value for field, value in fields.items() if value})
            return credentials.changed(users=tuple(new if user is old else user for user in credentials.users))

        note = ", ".join(filter(None, (role, password and "new password")))
        self._change(changed, by, "change account", name, note)

    @needs("administer", "remove an account")
    def remove_user(self, name: str, by: Actor) -> None:
        def removed(credentials: Credentials) -> Credentials:
            gone = _user(credentials, name)
            return credentials.changed(users=tuple(user for user in credentials.users if user is not gone))

        self._change(removed, by, "remove account", name)

    @needs("administer", "add a token")
    def add_token(self, name: str, role: TokenRole, by: Actor) -> str:
        """The token itself, which is never known again."""
        secret = TOKEN_PREFIX + secrets.token_urlsafe(32)
        fields = {"name": checked_name(name), "role": role, "created_us": self._context.clock()}
        token = Token.parse(fields | {"sha256": digest(secret)})

        def added(credentials: Credentials) -> Credentials:
            if credentials.token(name):
                raise ConflictError(f'there is already a token named "{name}"')
            return credentials.changed(tokens=(*credentials.tokens, token))

        self._change(added, by, "add token", name, role)
        return secret

    @needs("administer", "revoke a token")
    def revoke_token(self, name: str, by: Actor) -> None:
        def revoked(credentials: Credentials) -> Credentials:
            if not (gone := credentials.token(name)):
                raise NotFoundError(f'there is no token named "{name}"')
            return credentials.changed(tokens=tuple(token for token in credentials.tokens if token is not gone))

        self._change(revoked, by, "revoke token", name)

    def _change(
        self, change: Callable[[Credentials], Credentials], by: Actor, action: str, name: str, note: str = ""
    ) -> None:
        with self._lock:
            credentials = self._file.read() if self._file.exists() else None
            self._file.write(change(credentials or Credentials(users=(), tokens=())))
        self._context.record(by, action, name, note)


def _user(credentials: Credentials, name: str) -> User:
    if user := credentials.user(name):
        return user
    raise NotFoundError(f'there is no account named "{name}"')
