"""A whole run: survey the files, split them by asset, hand out the shares, and join the outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from monitor.core.errors import InputError
from monitor.engine.archive.model_file import read_models, write_models
from monitor.engine.archive.survey import File, Share, split_by_asset, survey
from monitor.engine.archive.tasks import Outcome, Recipe, backtest_share, fit_share
from monitor.engine.archive.workers import Task, Workers

SURVEY_PART = 0.3  # of the progress


class Run:
    def __init__(self, files: Sequence[File], workers: Workers, progress: Callable[[float], None]) -> None:
        self._files, self._workers, self._progress = files, workers, progress
        self._notes: list[str] = []

    def fit(self, recipe: Recipe, path: Path) -> Outcome:
        outcome = self._joined([partial(fit_share, share, recipe) for share in self._shares()])
        write_models(path, outcome.models)
        return outcome

    def backtest(self, models: Recipe | Path, start_us: int | None, end_us: int | None) -> Outcome:
        by_lead = read_models(models) if isinstance(models, Path) else {}
        tasks = []
        for share in self._shares():
            saved = {watch: line for name in share.units for watch, line in by_lead.pop(name, {}).items()}
            own = saved if isinstance(models, Path) else models
            tasks.append(partial(backtest_share, share, own, start_us, end_us))
        self._notes += [
            f'"{watch}" was not watched: the folder has no channel "{lead}"'
            for lead, lines in by_lead.items()
            for watch in lines
        ]
        return self._joined(tasks)

    def _shares(self) -> list[Share]:
        surveyed = self._results([partial(survey, file) for file in self._files], 0, SURVEY_PART)
        self._notes += [
            f"{one.file.name}: {one.rejected:,} of its cells or rows were rejected; inspect it to see why."
            for one in surveyed
            if one.rejected
        ]
        # The largest first, so that none of them is left to run alone at the end.
        return sorted(split_by_asset(surveyed), key=lambda share: -sum(one.samples for one in share.files))

    def _results(self, tasks: Sequence[Task], start: float, end: float) -> list[Any]:
        results = []
        for result in self._workers(tasks):
            results.append(result)
            self._progress(start + (end - start) * len(results) / len(tasks))
        return results

    def _joined(self, tasks: Sequence[Task]) -> Outcome:
        """In an order that does not depend on which task ended first."""
        parts: list[Outcome] = self._results(tasks, SURVEY_PART, 1)
        notes = sorted(self._notes + [note for part in parts for note in part.notes])
        if not (watches := sum(part.watches for part in parts)):
            raise InputError(" ".join(["nothing can be watched.", *notes[:1]]))
        alarms = [alarm for part in parts for alarm in part.alarms]
        alarms.sort(key=lambda alarm: (alarm.raised_us, alarm.watch, alarm.kind, alarm.channel))
        return Outcome(
            watches,
            sum(part.samples for part in parts),
            {watch: line for part in parts for watch, line in part.models.items()},
            [replace(alarm, id=number) for number, alarm in enumerate(alarms, 1)],
            notes,
        )
