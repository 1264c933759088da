"""`fit` and `backtest` over a folder of Parquet, and `asset load` for the models that `fit` wrote."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.options import (
    FILE_OPTIONS,
    AsJson,
    Given,
    Home,
    group_members,
    option,
    parsed_range,
    split_pair,
    watch_settings,
)
from monitor.cli.output import ALARM_COLUMNS, progress_bar, say, say_json, say_notes, say_table
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted
from monitor.sources.files.options import FileOptions

if TYPE_CHECKING:
    from monitor.engine.archive.asset_tasks import AssetRecipe
    from monitor.engine.archive.runs import Run
    from monitor.engine.archive.tasks import Recipe, WatchResults
    from monitor.engine.file_diagnosis import FileDiagnosis
    from monitor.engine.settings import Settings
    from monitor.watch.selection import Selection

# Those that mean something for Parquet, and that the two commands do not use for something else.
_OF_FILES = ("timezone", "date_order", "missing", "time_format", "good_quality")
_ASSET_SETTINGS = ("false_alarm_every", "detector")  # an asset model finds the others by itself
_INCIDENT_COLUMNS = {"id": "Incident", "asset": "Asset", "raised_at": "Raised (UTC)", "finding": "Finding"}
FOLDER_OPTIONS = [
    *(
        option(name, kind, metavar, text, "A whole fleet, from a folder", *flags)
        for name, kind, metavar, text, *flags in (
            ("folder", Path | None, "DIR", "In place of a watch: every asset in this folder of Parquet"),
            ("models", Path | None, "FILE", "The fleet's models, which fit writes and backtest reads"),
            ("scheduler", str | None, "ADDRESS", "Run on this Dask cluster; else in this process"),
            ("asset_from", str | None, "file|folder", "Name each asset after its file, or its first subfolder"),
            ("channel", list[str] | None, "NAME", "Watch only this channel of each asset"),
            ("group", list[str] | None, "NAME=A,B", "Watch these channels of each asset together"),
            ("asset_models", bool | None, None, "One model for each asset, which gives incidents", "--asset-models"),
            ("role", list[str] | None, "NAME=ROLE", "With --asset-models: set a channel's role, as for diagnose"),
        )
    ),
    *(one for one in FILE_OPTIONS if one.name in _OF_FILES or "_column" in one.name),
]


def is_chosen(given: Given, **for_a_home: object) -> bool:
    """Whether the command is to run over a folder. Options of the other way are refused."""
    if "folder" not in given:
        for name in given:
            raise InputError(f"--{name.replace('_', '-')} goes with --folder")
        return False
    for name in (name for name, value in for_a_home.items() if value):
        raise InputError(f"{'a watch' if name == 'watch' else f'--{name}'} cannot go with --folder")
    return True


def fit(given: Given, settings: Given, ranges: Given, as_json: bool, home: Path | None) -> None:
    if (path := given.get("models")) is None:
        raise InputError("name the file for the models with --models")
    if path.exists():
        raise InputError(f"{path} exists already; delete it, or choose another name")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path.parent} is not a folder that can be written to")
    site = _site(home)
    if "asset_models" in given:
        return _fit_assets(given, _asset_recipe(given, settings, ranges, site), site, as_json)
    recipe = _recipe(given, settings, ranges, site)
    with _run(given, site, "Fitting") as run:
        done = run.fit(recipe, path)
    if as_json:
        return say_json({"watches": done.watches, "notes": done.notes})
    say(f"Wrote the models of {counted(done.watches, 'watch', 'watches')} to {path}.")
    return say_notes(done.notes)


def _fit_assets(given: Given, recipe: "AssetRecipe", site: "Settings", as_json: bool) -> None:
    with _run(given, site, "Fitting") as run:
        assets, notes = run.fit_assets(recipe, given["models"])
    if as_json:
        return say_json({"assets": assets, "notes": notes})
    say(f"Wrote the models of {counted(assets, 'asset')} to {given['models']}.")
    return say_notes(notes)


def backtest(given: Given, settings: Given, ranges: Given, ends: Given, as_json: bool, home: Path | None) -> None:
    from monitor.engine.archive.model_file import read_models

    if "models" in given and (settings or any(ranges.values()) or given.keys() & {"channel", "group", "role"}):
        raise InputError("give either --models, or settings and ranges for a new fit, but not both")
    site = _site(home)
    judged = parsed_range(ends, site)
    saved = read_models(given["models"]) if "models" in given else None
    if saved and "asset_models" in given and not saved.of_assets:
        raise InputError(f"{given['models']} holds no asset models; make them with fit --folder --asset-models")
    if "asset_models" in given or (saved and saved.of_assets):
        of_assets = saved or _asset_recipe(given, settings, ranges, site)
        with _run(given, site, "Backtesting") as run:
            found = run.backtest_assets(of_assets, site.zone, judged.start, judged.end)
        return _say_incidents(found, as_json)
    of_watches = saved or _recipe(given, settings, ranges, site)
    with _run(given, site, "Backtesting") as run:
        done = run.backtest(of_watches, judged.start, judged.end)
    return _say_alarms(done, site, as_json)


def _say_incidents(found: "FileDiagnosis", as_json: bool) -> None:
    from monitor.api.diagnosis_fields import DiagnosisFields

    fields = DiagnosisFields.of_file(found, []).model_dump(mode="json")
    samples = sum(one.judged for one in found.assets.values())
    if as_json:
        return say_json({"assets": len(found.assets), "samples": samples} | fields)
    if fields["incidents"]:
        say_table(_INCIDENT_COLUMNS, fields["incidents"])
        say()
    incidents, alarms, notices = (counted(len(fields[f"{noun}s"]), noun) for noun in ("incident", "alarm", "notice"))
    judged = f"{counted(len(found.assets), 'asset')} in {counted(samples, 'sample')}"
    say(f"{incidents}, {alarms} and {notices} from {judged}.")
    return say_notes(found.notes)


def _say_alarms(done: "WatchResults", site: "Settings", as_json: bool) -> None:
    from monitor.api.alarm_fields import AlarmFields

    alarms = [AlarmFields.worded(alarm, site.zone).model_dump(mode="json") for alarm in done.alarms]
    if as_json:
        return say_json({"watches": done.watches, "samples": done.samples, "alarms": alarms, "notes": done.notes})
    if alarms:
        say_table(ALARM_COLUMNS, alarms)
        say()
    watches = counted(done.watches, "watch", "watches")
    say(f"{counted(len(alarms), 'alarm')} from {watches} in {counted(done.samples, 'sample')}.")
    return say_notes(done.notes)


def load(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="As fit --folder --asset-models wrote it")],
    judge_again: Annotated[
        bool,
        typer.Option("--judge-again", help="Judge all that is stored after the nominal range, not only what is new"),
    ] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record")] = "",
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Store and activate the asset models that were fitted on a folder."""
    from monitor.cli.client import connect

    file.open("rb").close()  # so that a wrong name makes no home
    with connect(find_home(home), create=True) as client, progress_bar("Loading") as progress:
        fields = {"name": file.name, "reason": reason, "judge_again": judge_again}
        done = client.post_long("/api/v1/assets/load", progress, file, **fields)
    refused = [one for one in done if one["error"]]
    if as_json:
        say_json(done)
    else:
        say(f"Activated the models of {counted(len(done) - len(refused), 'asset')}.")
        say_notes(f'"{one["asset"]}" was not loaded: {one["error"]}' for one in refused)
    if refused:
        raise typer.Exit(1)


def _site(home: Path | None) -> "Settings":
    from monitor.engine.settings import load_settings

    return load_settings(find_home(home))


@contextmanager
def _run(given: Given, site: "Settings", title: str) -> Iterator["Run"]:
    from monitor.engine.archive.runs import Run
    from monitor.engine.archive.survey import list_files
    from monitor.engine.archive.workers import workers_at

    if given.get("asset_from") not in (None, "file", "folder"):
        raise InputError('--asset-from is "file" or "folder"')
    own = {name: value for name, value in given.items() if name in FileOptions.model_fields}
    files = list_files(given["folder"], FileOptions.parse({"timezone": site.timezone} | own), given.get("asset_from"))
    with workers_at(given.get("scheduler")) as workers, progress_bar(title) as progress:
        yield Run(files, workers, progress)


def _selection(ranges: Given, site: "Settings") -> "Selection | None":
    from monitor.watch.selection import Selection

    spans = {name: [parsed_range(ends, site).span() for ends in own] for name, own in ranges.items()}
    if spans["exclude"] and not spans["include"]:
        raise InputError("--exclude needs an --include to be taken out of")
    selection = Selection.parse(spans) if spans["include"] else None
    if selection and not selection.spans():
        raise InputError("the excluded ranges cover all of the included ones")
    return selection


def _recipe(given: Given, settings: Given, ranges: Given, site: "Settings") -> "Recipe":
    from monitor.engine.archive.tasks import Recipe

    if "role" in given:
        raise InputError("--role goes with --asset-models")
    chosen: dict[str, Any] = {"channels": given.get("channel"), "groups": group_members(given.get("group", ()))}
    planned = chosen | dict(site.detection) | watch_settings(settings)
    return Recipe(planned, _selection(ranges, site), site.learn_samples, site.largest_nominal)


def _asset_recipe(given: Given, settings: Given, ranges: Given, site: "Settings") -> "AssetRecipe":
    from monitor.engine.archive.asset_tasks import AssetRecipe
    from monitor.watch.asset.model import read_role
    from monitor.watch.config import DetectionSettings

    chosen = watch_settings(settings)
    if "group" in given or chosen.keys() - _ASSET_SETTINGS:
        raise InputError(
            "an asset model finds its own inputs and tolerances: "
            "give only --false-alarm-every, --detector, --channel or --role"
        )
    roles = (split_pair(text, "=", "--role", "load=driver") for text in given.get("role", ()))
    return AssetRecipe(
        settings=DetectionSettings.parse({name: getattr(site.detection, name) for name in _ASSET_SETTINGS} | chosen),
        channels=tuple(given.get("channel", ())),
        roles={name: read_role(name, role) for name, role in roles},
        zone=site.zone,
        selection=_selection(ranges, site),
        learn_samples=site.learn_samples,
        largest_nominal=site.largest_nominal,
    )
