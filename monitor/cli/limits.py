"""The commands on plain limits: show, set, remove and copy."""

from typing import Annotated

import typer

from monitor.cli.options import AsJson, Home
from monitor.cli.output import say, say_json, say_notes, say_table
from monitor.core.errors import InputError
from monitor.core.home import find_home

limits = typer.Typer(help="Plain high and low limits, and the time left until one is reached.", no_args_is_help=True)

Channel = Annotated[str, typer.Argument(metavar="CHANNEL", help='Its whole name, such as "pump 1/flow"')]

_ROUTE = "/api/v1/channels/limits"
_LIMITS = {"channel": "Channel", "low": "Low", "high": "High", "delay": "Delay", "dead_band": "Dead band"}


@limits.command()
def show(
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="And all below it")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List the limits, with the time left where a channel has a trend toward one."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        found, left = client.get(_ROUTE, asset=asset), client.get("/api/v1/channels/time-left", asset=asset)
    if as_json:
        say_json({"limits": found, "time_left": left})
    elif found:
        texts = {one["channel"]: f"{one['side']}: {one['text']}" for one in left}
        say_table(_LIMITS | {"left": "Time left"}, [one | {"left": texts.get(one["channel"])} for one in found])
    else:
        say("No channel has a limit. Give one with: biaswatch limits set CHANNEL --high X")


@limits.command("set")
def set_(
    channel: Channel,
    low: Annotated[float | None, typer.Option(metavar="X", help="Alarm below this, in the channel's unit")] = None,
    high: Annotated[float | None, typer.Option(metavar="X", help="Alarm above this")] = None,
    delay: Annotated[int | None, typer.Option(metavar="N", help="Samples to raise and to clear; at first 3")] = None,
    dead_band: Annotated[
        float | None, typer.Option(metavar="X", help="How far back a value must be; at first it follows the noise")
    ] = None,
    create: Annotated[bool, typer.Option("--create", help="For a channel that has had no sample yet")] = False,
    home: Home = None,
) -> None:
    """Set a channel's limits. What you leave out stays as it is."""
    from monitor.cli.client import connect

    given = {"low": low, "high": high, "delay": delay, "dead_band": dead_band}
    with connect(find_home(home)) as client:
        fields = next((one for one in client.get(_ROUTE) if one["channel"] == channel), {"channel": channel})
        fields |= {name: value for name, value in given.items() if value is not None}
        if not fields.keys() & {"low", "high"}:
            raise InputError("give --high, --low or both")
        say_table(_LIMITS, [client.post(_ROUTE, create=create, **fields)])


@limits.command()
def remove(channel: Channel, home: Home = None) -> None:
    """Remove a channel's limits, and clear their alarms."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        client.post(_ROUTE, channel=channel)
    say(f'"{channel}" has no limits now.')


@limits.command()
def copy(
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="The one to copy from")],
    to: Annotated[
        list[str] | None, typer.Option(metavar="ASSET", help="May be repeated; else all with the same channel names")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change")] = False,
    home: Home = None,
) -> None:
    """Copy an asset's limits, and the roles that were set for it, to like assets."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        plans = client.post("/api/v1/assets/copy-limits", asset=asset, to=to, dry_run=dry_run)
    changed = [one for plan in plans for one in plan["limits"]]
    roles = [f"{channel} gets the role {role}." for plan in plans for channel, role in plan["roles"].items()]
    if changed:
        say_table(_LIMITS, changed)
    say_notes([*roles, *(f"{plan['asset']}: {note}" for plan in plans for note in plan["notes"])])
    if not plans:
        say(f'No other asset has the same channel names as "{asset}". Name one with --to.')
    elif not (changed or roles):
        say("There is nothing to change.")
    else:
        say("This was a dry run: nothing has been changed." if dry_run else "Copied.")
