"""Who a request is from, by its headers; and signing in and out."""

import logging
import secrets
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

from monitor.core.errors import UnauthenticatedError, UnavailableError
from monitor.core.home import LOGIN_HEADER, OWNER_HEADER
from monitor.core.times import SECOND_US, parse_duration_s
from monitor.engine.access.accounts import Accounts
from monitor.engine.access.credentials import LONGEST_ACCOUNT_NAME, Credentials, CredentialsFile, User, digest
from monitor.engine.access.passwords import Throttle, matches
from monitor.engine.access.sign_ins import SignIns
from monitor.engine.actor import LOCAL_USER, Actor, owner
from monitor.engine.context import Context

log = logging.getLogger(__name__)


class Authenticator:
    def __init__(self, context: Context, home: Path) -> None:
        self._context = context
        self._file = CredentialsFile(home)
        self.accounts = Accounts(context, self._file)
        self.sign_in_lasts_s = int(parse_duration_s(context.settings.server.sign_in_lasts))
        self._sign_ins = SignIns(home, context.clock, self.sign_in_lasts_s * SECOND_US)
        self._throttle = Throttle(context.clock)
        # Browsers share cookies among a computer's ports, and so among its homes.
        self.cookie_name = f"biaswatch-{digest(str(home.resolve()))[:8]}"
        # Both go into the server's note. A command shows the first, and knows its server by the second.
        self.owner_key, self.proof = secrets.token_urlsafe(32), secrets.token_urlsafe(32)

    def is_set_up(self) -> bool:
        try:
            return self._file.read() is not None
        except UnavailableError:
            return True

    def problem(self) -> str | None:
        try:
            self._file.read()
        except UnavailableError as error:
            return str(error)
        return None

    def identify(self, headers: Mapping[str, str]) -> Actor:
        """Never waits, and remembers nothing: the answer changes as soon as the account does."""
        if (key := headers.get(OWNER_HEADER)) and digest(key) == digest(self.owner_key):
            return owner(unquote(headers.get(LOGIN_HEADER, "unknown"))[:LONGEST_ACCOUNT_NAME])
        if (credentials := self._file.read()) is None:
            return LOCAL_USER
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        if scheme.lower() in ("bearer", "token"):  # any other is a proxy's business
            shown = digest(secret.strip())
            if token := next((token for token in credentials.tokens if token.sha256 == shown), None):
                return Actor(f"{token.name} (token)", token.role)
            raise UnauthenticatedError("the token is not known, or has been revoked")
        if user := self._signed_in(headers, credentials):
            return _actor(user)
        raise UnauthenticatedError("sign in, or send a token as Authorization: Bearer TOKEN")

    def sign_in(self, name: str, password: str, address: str) -> str:
        """The value of the cookie."""
        user, credentials = self._checked(name.strip(), password, address)
        self._context.record(_actor(user), "sign in", user.name)
        return self._sign_ins.begin(user, credentials)

    def sign_out(self, headers: Mapping[str, str]) -> None:
        user = self._signed_in(headers, self._credentials())
        for key in self._keys(headers):
            self._sign_ins.end(key)
        if user:
            self._context.record(_actor(user), "sign out", user.name)

    def change_password(self, name: str, old: str, new: str, address: str) -> str:
        """Ends all of the user's sign-ins, and gives the cookie of a new one."""
        user, _ = self._checked(name, old, address)
        # Whoever knows an account's password is its owner for this one change.
        self.accounts.change_user(user.name, None, new, Actor(user.name, "owner"))
        return self._sign_ins.begin(*self._checked(name, new, address))

    def _checked(self, name: str, password: str, address: str) -> tuple[User, Credentials]:
        credentials = self._credentials()
        self._throttle.attempt(counted_as := digest(name.casefold()), address)
        user = credentials.user(name)
        if not matches(user.password_hash if user else None, password) or not user:
            # An unknown name is often a password typed into the wrong box.
            log.warning("Failed sign-in from %s as %s", address, user.name if user else "an unknown user")
            raise UnauthenticatedError("the name or the password is wrong")
        self._throttle.forgive(counted_as, address)
        return user, credentials

    def _credentials(self) -> Credentials:
        return self._file.read() or Credentials(users=(), tokens=())

    def _signed_in(self, headers: Mapping[str, str], credentials: Credentials) -> User | None:
        return next(filter(None, (self._sign_ins.user_of(key, credentials) for key in self._keys(headers))), None)

    def _keys(self, headers: Mapping[str, str]) -> list[str]:
        cookies = (cookie.strip().partition("=") for cookie in headers.get("cookie", "").split(";"))
        return [value for name, _, value in cookies if name == self.cookie_name]


def _actor(user: User) -> Actor:
    return Actor(user.name, user.role)
