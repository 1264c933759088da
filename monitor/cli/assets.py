"""The commands on an asset's model: show, fit, backtest and activate; and its notices."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from monitor.cli.models import Exclude, Include, given_ranges, say_verdicts
from monitor.cli.options import SETTING_OPTIONS, AsJson, End, Given, Home, Start, gathers, watch_settings
from monitor.cli.output import progress_bar, say, say_json, say_notes, say_table
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted

asset = typer.Typer(help="The model of a whole machine.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="ASSET")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record")]
Roles = Annotated[
    list[str] | None,
    typer.Option(
        "--role", metavar="CHANNEL=ROLE", help="signal, driver, state, counter, angle, constant, or auto to undo that"
    ),
]
JudgeAgain = Annotated[
    bool, typer.Option("--judge-again", help="Judge all that is stored after the nominal range, not only what is new")
]

_OF_AN_ASSET = ("false_alarm_every", "tolerance", "detector", "density", "other")
_SETTINGS = [one for one in SETTING_OPTIONS if one.name in _OF_AN_ASSET]
_CHANNELS = {"name": "Channel", "role": "Role", "inputs": "Expected from", "smallest": "Smallest bias", "alone": ""}
_VERSIONS = {"version": "Version", "use": "", "created_at": "Fitted (UTC)", "created_by": "By", "reason": "Why"}
_INCIDENTS = {"suspect": "Suspect", "raised_at": "Raised (UTC)", "cleared_at": "Cleared (UTC)", "finding": "Finding"}
_NOTICES = {"asset": "Asset", "kind": "Notice", "start": "From (UTC)", "end": "To (UTC)", "text": ""}


def _recipe(name: str, settings: Given, roles: Sequence[str] | None) -> dict[str, Any]:
    """A channel may be named without its asset."""
    given: dict[str, str | None] = {}
    for text in roles or ():
        channel, found, role = (part.strip() for part in text.rpartition("="))
        if not found:
            raise InputError(f'--role "{text}": write it like load=driver')
        given[channel if "/" in channel else f"{name}/{channel}"] = None if role == "auto" else role
    return {"asset": name, "settings": watch_settings(settings), "roles": given}


def _say_model(model: Mapping[str, Any]) -> None:
    rows = [
        {
            **one,
            "inputs": ", ".join(one["inputs"]),
            "smallest": one["report"]["smallest_bias"],
            "alone": "" if one["judged"] else "only an input",
        }
        for one in model["channels"]
    ]
    say_table(_CHANNELS, rows)
    say_notes(
        f'{finding["level"]}: "{one["name"]}": {finding["text"]}'
        for one in model["channels"]
        for finding in one["report"]["findings"]
        if one["judged"] and finding["level"] in ("warning", "untrusted")
    )


@asset.command()
def show(
    name: Name,
    version: Annotated[int | None, typer.Option(metavar="N", help="In place of the active one")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show an asset's model, and list its versions."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        found = client.get("/api/v1/assets/models", asset=name)
        version = found["active"] if version is None else version
        model = None if version is None else client.get("/api/v1/assets/model", asset=name, version=version)
    if as_json:
        say_json(found | {"model": model})
        return
    if model:
        say(f'Version {version} of the model of "{name}":')
        _say_model(model)
    else:
        say(f'"{name}" {"is still learning its model" if found["learning"] else "has no asset model"}.')
    say_notes(filter(None, [found["note"], found["alone"] and f"Watched alone: {', '.join(found['alone'])}."]))
    if found["versions"]:
        say()
        say_table(_VERSIONS, [v | {"use": "in use" * (v["version"] == found["active"])} for v in found["versions"]])


@asset.command()
@gathers(settings=_SETTINGS)
def fit(
    settings: Given,
    name: Name,
    include: Include = None,
    exclude: Exclude = None,
    roles: Roles = None,
    activate: Annotated[bool, typer.Option("--activate", help="Put the new version to work")] = False,
    judge_again: JudgeAgain = False,
    reason: Reason = "",
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Fit a new version of an asset's model to stored samples."""
    from monitor.cli.client import connect

    if judge_again and not activate:
        raise InputError("--judge-again needs --activate")
    fields = _recipe(name, settings, roles) | given_ranges(include, exclude)
    fields |= {"then": "activate" if activate else "save", "judge_again": judge_again, "reason": reason}
    with connect(find_home(home)) as client, progress_bar("Fitting") as progress:
        done = client.post_long("/api/v1/assets/model", progress, **fields)
    if as_json:
        say_json(done)
        return
    say(f'Version {done["version"]} of the model of "{name}" was fitted.')
    _say_model(done["model"])
    say_notes(f"warning: {warning}" for warning in done["warnings"])
    advice = f"Try it with asset backtest --version {done['version']}, or put it to work with asset activate."
    say("It is active." if done["active"] else f"It is not active. {advice}")


@asset.command()
@gathers(settings=_SETTINGS)
def backtest(
    settings: Given,
    name: Name,
    version: Annotated[int | None, typer.Option(metavar="N", help="A stored version to compare")] = None,
    include: Include = None,
    exclude: Exclude = None,
    roles: Roles = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show the incidents that the active model, and a candidate, would have raised on stored history."""
    from monitor.cli.client import connect

    fields = _recipe(name, settings, roles) | given_ranges(include, exclude)
    with connect(find_home(home)) as client, progress_bar("Backtesting") as progress:
        done = client.post_long("/api/v1/assets/backtest", progress, version=version, start=start, end=end, **fields)
    if as_json:
        say_json(done)
        return
    for role, result in done.items():
        if result:
            model = f"The {role} model" + (f" (version {result['version']})" if result["version"] else "")
            raised = counted(len(result["incidents"]), "incident")
            say(f"{model} raises {raised} in {counted(result['samples'], 'sample')}.")
            if result["incidents"]:
                say_table(_INCIDENTS, result["incidents"])
            say_verdicts(result["verdicts"])


@asset.command()
def activate(
    name: Name,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="0 has each channel watched alone")],
    judge_again: JudgeAgain = False,
    reason: Reason = "",
    home: Home = None,
) -> None:
    """Put a version of an asset's model to work. This also rolls back."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        client.post("/api/v1/assets/activate", asset=name, version=version, judge_again=judge_again, reason=reason)
    say(f'Version {version} of the model of "{name}" is active.' if version else "Each channel is watched alone.")


def notices(
    name: Annotated[str | None, typer.Option("--asset", metavar="NAME", help="And all below it")] = None,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="unfamiliar, drift or not-judged; may be repeated")
    ] = None,
    still_open: Annotated[bool, typer.Option("--open", help="Only those that go on")] = False,
    start: Start = None,
    end: End = None,
    limit: Annotated[int, typer.Option(metavar="N", help="The newest so many")] = 100,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List the notices of asset models, newest first."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        found = client.get("/api/v1/notices", asset=name, kind=kind, open=still_open, start=start, end=end, limit=limit)
    if as_json:
        say_json({"notices": found})
    elif found:
        say_table(_NOTICES, found)
    else:
        say("There is no such notice.")
