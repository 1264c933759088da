"""Accounts and tokens. Only the command line on the server's own computer gets through to these."""

from monitor.api.call import Call
from monitor.api.wire import Nothing, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.engine.actor import TokenRole, UserRole


class Named(Record):
    name: str


class AddUser(Named):
    role: UserRole
    password: str


class ChangeUser(Named):
    role: UserRole | None = None
    password: str | None = None


class AddToken(Named):
    role: TokenRole


class Entry(Shown):
    name: str
    role: str
    created_at: Time = taken_from("created_us")


class NewToken(Shown):
    token: str


class Listing(Shown):
    set_up: bool
    users: list[Entry]
    tokens: list[Entry]


def listed(call: Call, _: Nothing) -> Listing:
    credentials = call.engine.accounts.credentials(call.by)
    return Listing.of({"set_up": credentials is not None, "users": (), "tokens": ()} | dict(credentials or {}))


def add_user(call: Call, asked: AddUser) -> None:
    call.engine.accounts.add_user(asked.name, asked.role, asked.password, call.by)


def change_user(call: Call, asked: ChangeUser) -> None:
    call.engine.accounts.change_user(asked.name, asked.role, asked.password, call.by)


def remove_user(call: Call, asked: Named) -> None:
    call.engine.accounts.remove_user(asked.name, call.by)


def add_token(call: Call, asked: AddToken) -> NewToken:
    return NewToken(token=call.engine.accounts.add_token(asked.name, asked.role, call.by))


def revoke_token(call: Call, asked: Named) -> None:
    call.engine.accounts.revoke_token(asked.name, call.by)
