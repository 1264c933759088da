"""The commands on a watch's nominal model: fit, activate, backtest and judge again."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from monitor.cli import archive
from monitor.cli.options import (
    SETTING_OPTIONS,
    AsJson,
    End,
    Given,
    Home,
    Start,
    gathers,
    given_range,
    watch_settings,
)
from monitor.cli.output import ALARM_COLUMNS, progress_bar, say, say_json, say_notes, say_table
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted

Include = Annotated[
    list[str] | None,
    typer.Option(metavar="START..END", help="A healthy range; else those of the active model. An end may be left out"),
]
Exclude = Annotated[list[str] | None, typer.Option(metavar="START..END", help="A range to leave out")]


def given_ranges(include: Sequence[str] | None, exclude: Sequence[str] | None) -> dict[str, Any]:
    given = {"include": include or (), "exclude": exclude or ()}
    return {name: [given_range(text, f"--{name}") for text in texts] for name, texts in given.items()}


@gathers(settings=SETTING_OPTIONS, fleet=archive.FOLDER_OPTIONS)
def fit(
    settings: Given,
    fleet: Given,
    watch: Annotated[str | None, typer.Argument(metavar="WATCH", help="A channel or a group")] = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="In place of a watch: all of this asset's")] = None,
    include: Include = None,
    exclude: Exclude = None,
    activate: Annotated[bool, typer.Option("--activate", help="Put the new version to work")] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record")] = "",
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Fit a new version of a watch's model to stored samples, and show its fit report."""
    from monitor.cli.client import connect

    if archive.is_chosen(fleet, watch=watch, asset=asset, activate=activate, reason=reason):
        archive.fit(fleet, settings, given_ranges(include, exclude), as_json, home)
        return
    if (watch is None) == (asset is None):
        raise InputError("name either a watch or, with --asset, an asset or, with --folder, a folder")
    if asset is not None and (settings or not activate):
        raise InputError("--asset keeps each watch's settings and activates at once: give --activate, and no settings")
    fields = {"reason": reason, **given_ranges(include, exclude)}
    with connect(find_home(home)) as client, progress_bar("Fitting") as progress:
        if asset is None:
            then = "activate" if activate else "save"
            done = client.post(
                "/api/v1/models/fit", watch=watch, settings=watch_settings(settings), then=then, **fields
            )
        else:
            done = client.post_long("/api/v1/assets/refit", progress, asset=asset, **fields)
    if as_json:
        say_json(done)
    elif asset is None:
        _say_fit(done)
    else:
        _say_refits(done)
    if asset is not None and any(outcome["error"] for outcome in done):
        raise typer.Exit(1)


def _say_fit(done: Any) -> None:
    report = done["model"]["report"]
    say(f'Version {done["version"]} of "{done["watch"]}" was fitted to {counted(report["samples"], "sample")}.')
    say_notes(f"{finding['level']}: {finding['text']}" for finding in report["findings"])
    say_notes(f"warning: {warning}" for warning in done["warnings"])
    if done["active"]:
        say("It is active.")
    else:
        say(f"It is not active. Try it with backtest --version {done['version']}, or put it to work with activate.")


def _say_refits(done: Any) -> None:
    for outcome in done:
        say(f'"{outcome["watch"]}": {outcome["error"] or "refitted and active"}')
        say_notes(outcome["warnings"])


def activate(
    watch: Annotated[str, typer.Argument(metavar="WATCH")],
    version: Annotated[int, typer.Argument(metavar="VERSION")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record")] = "",
    home: Home = None,
) -> None:
    """Put a version of a watch's model to work. This also rolls back."""
    from monitor.cli.client import connect

    with connect(find_home(home)) as client:
        client.post("/api/v1/models/activate", watch=watch, version=version, reason=reason)
    say(f'Version {version} of "{watch}" is active.')


@gathers(settings=SETTING_OPTIONS, fleet=archive.FOLDER_OPTIONS)
def backtest(
    settings: Given,
    fleet: Given,
    watch: Annotated[str | None, typer.Argument(metavar="WATCH", help="A channel or a group")] = None,
    version: Annotated[int | None, typer.Option(metavar="N", help="A stored version to compare")] = None,
    include: Include = None,
    exclude: Exclude = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show the alarms that the active model, and a candidate, would have raised on stored history."""
    from monitor.cli.client import connect

    if archive.is_chosen(fleet, watch=watch, version=version):
        archive.backtest(fleet, settings, given_ranges(include, exclude), {"start": start, "end": end}, as_json, home)
        return
    if watch is None:
        raise InputError("name either a watch or, with --folder, a folder")
    candidate = {"version": version, "settings": watch_settings(settings), **given_ranges(include, exclude)}
    with connect(find_home(home)) as client, progress_bar("Backtesting") as progress:
        done = client.post_long("/api/v1/models/backtest", progress, watch=watch, start=start, end=end, **candidate)
    if as_json:
        say_json(done)
        return
    for role, result in done.items():
        if result:
            _say_backtest(role, result)


def judge_again(
    watch: Annotated[str | None, typer.Argument(metavar="WATCH")] = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="Every watch of this asset")] = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Have the active models judge stored history again, and revise its alarms."""
    from monitor.cli.client import connect

    if (watch is None) == (asset is None):
        raise InputError("name either a watch or, with --asset, an asset")
    with connect(find_home(home)) as client:
        route = f"/api/v1/{'watches' if asset is None else 'assets'}/judge-again"
        done = client.post(route, watch=watch, asset=asset, start=start, end=end)
    if as_json:
        say_json(done)
        return
    found = f"{counted(done['raised'], 'new alarm')}, {done['kept']:,} found again, {done['withdrawn']:,} withdrawn"
    say(f"Judged {counted(len(done['watches']), 'watch', 'watches')} again: {found}.")


def _say_backtest(role: str, result: Mapping[str, Any]) -> None:
    name = f"The {role} model" + (f" (version {result['version']})" if result["version"] else "")
    say(f"{name} raises {counted(len(result['alarms']), 'alarm')} in {counted(result['samples'], 'sample')}.")
    if result["alarms"]:
        say_table(ALARM_COLUMNS | {"verdict": "Verdict"}, result["alarms"])
    say_verdicts(result["verdicts"])


def say_verdicts(verdicts: Mapping[str, Any]) -> None:
    say_notes(
        f"It raises {tally['raised']} of the {tally['stored']} judged {verdict}."
        for verdict, tally in verdicts.items()
        if tally["stored"]
    )
    say()
