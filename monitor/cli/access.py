"""The commands user and token. They take effect at once on a server that is running."""

import sys
from typing import Annotated, Any

import typer

from monitor.cli.client import connect
from monitor.cli.options import AsJson, Home
from monitor.cli.output import say, say_json, say_table, warn
from monitor.core.home import ACCESS_FILE, find_home
from monitor.engine.actor import TokenRole, UserRole

user = typer.Typer(help="Accounts for the dashboard. The first account or token sets access up.", no_args_is_help=True)
token = typer.Typer(help="Tokens for gateways and other programs.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME")]
_COLUMNS = {"name": "Name", "role": "Role", "created_at": "Added (UTC)"}


def _password() -> str:
    """Never an argument, which other users and the shell's history would see."""
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _change(home: Home, path: str, **fields: object) -> Any:
    with connect(find_home(home)) as client:
        return client.post(f"/api/v1/access/{path}", **fields)


def _add(home: Home, kind: str, **fields: object) -> Any:
    with connect(found := find_home(home), create=True) as client:
        first = not (found / ACCESS_FILE).exists()
        added = client.post(f"/api/v1/access/{kind}", **fields)
    if first:
        warn(f"Access is now set up for {found}: every page needs an account, and every sender a token.")
    return added


def _list(home: Home, kind: str, as_json: bool) -> None:
    with connect(find_home(home)) as client:
        listing = client.get("/api/v1/access")
    if as_json:
        say_json({"set_up": listing["set_up"], kind: listing[kind]})
    elif listing[kind]:
        say_table(_COLUMNS, listing[kind])
    else:
        say(f"No {kind}." if listing["set_up"] else "Access is not set up: this computer alone gets in, with no login.")


@user.command("add")
def add_user(name: Name, role: Annotated[UserRole, typer.Option(help="What it may do")], home: Home = None) -> None:
    """Add an account. The password is asked for, or read from standard input."""
    _add(home, "users", name=name, role=role, password=_password())
    say(f"Added {name} as {role}.")


@user.command("list")
def list_users(as_json: AsJson = False, home: Home = None) -> None:
    """List the accounts."""
    _list(home, "users", as_json)


@user.command("role")
def set_role(name: Name, role: Annotated[UserRole, typer.Argument()], home: Home = None) -> None:
    """Give an account another role."""
    _change(home, "users/change", name=name, role=role)
    say(f"The role of {name} is now {role}.")


@user.command("password")
def set_password(name: Name, home: Home = None) -> None:
    """Give an account a new password, which signs it out everywhere."""
    _change(home, "users/change", name=name, password=_password())
    say(f"{name} has a new password.")


@user.command("remove")
def remove_user(name: Name, home: Home = None) -> None:
    """Remove an account. Its past actions keep its name."""
    _change(home, "users/remove", name=name)
    say(f"Removed {name}.")


@token.command("add")
def add_token(
    name: Name, role: Annotated[TokenRole, typer.Option(help="What it may do")] = "write-only", home: Home = None
) -> None:
    """Make a token, and print it."""
    say(_add(home, "tokens", name=name, role=role)["token"])
    warn(f"Keep this {role} token now: it cannot be shown again.")


@token.command("list")
def list_tokens(as_json: AsJson = False, home: Home = None) -> None:
    """List the tokens by name."""
    _list(home, "tokens", as_json)


@token.command("revoke")
def revoke_token(name: Name, home: Home = None) -> None:
    """Make a token worthless."""
    _change(home, "tokens/revoke", name=name)
    say(f"Revoked {name}.")
