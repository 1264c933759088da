"""`fit` and `backtest` over a folder of Parquet."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.cli.options import FILE_OPTIONS, Given, group_members, option, parsed_range, watch_settings
from monitor.cli.output import ALARM_COLUMNS, progress_bar, say, say_json, say_notes, say_table
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted
from monitor.sources.files.options import FileOptions

if TYPE_CHECKING:
    from monitor.engine.archive.runs import Run
    from monitor.engine.archive.tasks import Recipe
    from monitor.engine.settings import Settings

# Those that mean something for Parquet, and that the two commands do not use for something else.
_OF_FILES = ("timezone", "date_order", "missing", "time_format", "good_quality")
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
    recipe = _recipe(given, settings, ranges, site)
    with _run(given, site, "Fitting") as run:
        done = run.fit(recipe, path)
    if as_json:
        return say_json({"watches": done.watches, "notes": done.notes})
    say(f"Wrote the models of {counted(done.watches, 'watch', 'watches')} to {path}.")
    return say_notes(done.notes)


def backtest(given: Given, settings: Given, ranges: Given, ends: Given, as_json: bool, home: Path | None) -> None:
    from monitor.api.alarm_fields import AlarmFields

    if "models" in given and (settings or any(ranges.values()) or given.keys() & {"channel", "group"}):
        raise InputError("give either --models, or settings and ranges for a new fit, but not both")
    site = _site(home)
    models = given.get("models") or _recipe(given, settings, ranges, site)
    judged = parsed_range(ends, site)
    with _run(given, site, "Backtesting") as run:
        done = run.backtest(models, judged.start, judged.end)
    alarms = [AlarmFields.worded(alarm, site.zone).model_dump(mode="json") for alarm in done.alarms]
    if as_json:
        return say_json({"watches": done.watches, "samples": done.samples, "alarms": alarms, "notes": done.notes})
    if alarms:
        say_table(ALARM_COLUMNS, alarms)
        say()
    watches = counted(done.watches, "watch", "watches")
    say(f"{counted(len(alarms), 'alarm')} from {watches} in {counted(done.samples, 'sample')}.")
    return say_notes(done.notes)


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


def _recipe(given: Given, settings: Given, ranges: Given, site: "Settings") -> "Recipe":
    from monitor.engine.archive.tasks import Recipe
    from monitor.watch.selection import Selection

    spans = {name: [parsed_range(ends, site).span() for ends in own] for name, own in ranges.items()}
    if spans["exclude"] and not spans["include"]:
        raise InputError("--exclude needs an --include to be taken out of")
    selection = Selection.parse(spans) if spans["include"] else None
    if selection and not selection.spans():
        raise InputError("the excluded ranges cover all of the included ones")
    chosen: dict[str, Any] = {"channels": given.get("channel"), "groups": group_members(given.get("group", ()))}
    planned = chosen | dict(site.detection) | watch_settings(settings)
    return Recipe(planned, selection, site.learn_samples, site.largest_nominal)
