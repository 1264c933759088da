"""The commands that put mistakes right: imports, undo, and those that change a channel."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import AsJson, Home
from monitor.cli.output import say, say_json, say_notes, say_table, warn
from monitor.core.errors import InputError
from monitor.core.home import find_home

channel = typer.Typer(help="Rename, move, merge, retire or delete a channel.", no_args_is_help=True)

Channel = Annotated[str, typer.Argument(metavar="CHANNEL", help="Its whole name, such as pump/flow")]
To = Annotated[str, typer.Argument(metavar="TO", help="The new name")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only say what it would do")]

_IMPORTS = {
    "id": "Id",
    "name": "File",
    "time": "Imported (UTC)",
    "by": "By",
    "stored": "Stored",
    "replaced": "Replaced",
    "rejected": "Rejected",
    "state": "State",
}


def imports(
    everything: Annotated[bool, typer.Option("--all", help="Also those that were undone or failed")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List the imports, newest first."""
    from monitor.api.wire import LONGEST_PAGE
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        found = client.get("/api/v1/imports", all=everything, limit=LONGEST_PAGE)
    if as_json:
        return say_json(found)
    rows = [one | {"time": one["time"][:19]} for one in found]
    return say_table(_IMPORTS, rows) if found else say("There is no import to undo.")


def undo(
    import_id: Annotated[int, typer.Argument(metavar="ID", min=1, help="As `biaswatch imports` lists it")],
    yes: Yes = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Remove what an import stored, and the models and alarms that came from it."""
    _change(f"/api/v1/imports/{import_id}/undo", yes, dry_run, as_json, home)


@channel.command()
def rename(
    name: Channel, to: To, yes: Yes = False, dry_run: DryRun = False, as_json: AsJson = False, home: Home = None
) -> None:
    """Rename a channel. It keeps its history, model and alarms."""
    _change("/api/v1/channels/rename", yes, dry_run, as_json, home, channel=name, to=to)


@channel.command()
def move(
    name: Channel,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="The one that it is to belong to")],
    yes: Yes = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Move a channel to another asset."""
    _change("/api/v1/channels/move", yes, dry_run, as_json, home, channel=name, asset=asset)


@channel.command()
def merge(
    name: Channel,
    into: Annotated[str, typer.Argument(metavar="INTO", help="The channel that stays")],
    yes: Yes = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Move a channel's samples into another channel."""
    _change("/api/v1/channels/merge", yes, dry_run, as_json, home, channel=name, into=into)


@channel.command()
def retire(
    name: Channel, yes: Yes = False, dry_run: DryRun = False, as_json: AsJson = False, home: Home = None
) -> None:
    """Stop judging a channel, and keep its history."""
    _change("/api/v1/channels/retire", yes, dry_run, as_json, home, channel=name)


@channel.command()
def bring_back(
    name: Channel, yes: Yes = False, dry_run: DryRun = False, as_json: AsJson = False, home: Home = None
) -> None:
    """Judge a retired channel again."""
    _change("/api/v1/channels/bring-back", yes, dry_run, as_json, home, channel=name)


@channel.command()
def delete(
    name: Channel, yes: Yes = False, dry_run: DryRun = False, as_json: AsJson = False, home: Home = None
) -> None:
    """Delete a channel for good, with its samples, models and alarms."""
    _change("/api/v1/channels/delete", yes, dry_run, as_json, home, channel=name)


def rename_asset(
    name: Annotated[str, typer.Argument(metavar="ASSET", help="Such as pump")],
    to: To,
    yes: Yes = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Rename an asset, with all its channels."""
    _change("/api/v1/assets/rename", yes, dry_run, as_json, home, asset=name, to=to)


def _change(path: str, yes: bool, dry_run: bool, as_json: bool, home: Path | None, **fields: str) -> None:
    from monitor.cli.client import connect

    asking = not (yes or dry_run)
    with connect(find_home(home)) as client:
        if asking:
            _ask(client.post(path, dry_run=True, **fields)["effects"])
        change = client.post(path, dry_run=dry_run, **fields)
    if as_json:
        return say_json(change)
    if not asking:
        say_notes(change["effects"])
    return say("Nothing was changed." if dry_run else "Done.")


def _ask(effects: list[str]) -> None:
    for effect in effects:
        warn(f"- {effect}")
    print("Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was changed; answer y, or give --yes to skip the question")
