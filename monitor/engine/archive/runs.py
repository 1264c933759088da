"""A whole run: survey the files, split them by asset, hand out the partitions, and join the outcomes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any

from monitor.core.errors import InputError
from monitor.engine.archive.asset_tasks import AssetRecipe, backtest_assets, fit_assets, not_judged
from monitor.engine.archive.model_file import ModelFile, write_models
from monitor.engine.archive.survey import File, Partition, split_by_asset, survey
from monitor.engine.archive.tasks import Recipe, WatchResults, backtest_partition, fit_partition
from monitor.engine.archive.workers import Task, Workers
from monitor.engine.file_diagnosis import FileDiagnosis

SURVEY_PART = 0.3  # of the progress


class Run:
    def __init__(self, files: Sequence[File], workers: Workers, progress: Callable[[float], None]) -> None:
        self._files, self._workers, self._progress = files, workers, progress
        self._notes: list[str] = []

    def fit(self, recipe: Recipe, path: Path) -> WatchResults:
        outcome = self._joined([partial(fit_partition, partition, recipe) for partition in self._partitions()])
        write_models(path, outcome.models, of_assets=False)
        return outcome

    def backtest(self, models: Recipe | ModelFile, start_us: int | None, end_us: int | None) -> WatchResults:
        by_lead = dict(models.lines) if isinstance(models, ModelFile) else {}
        tasks = []
        for partition in self._partitions():
            saved = {watch: line for name in partition.units for watch, line in by_lead.pop(name, {}).items()}
            own = saved if isinstance(models, ModelFile) else models
            tasks.append(partial(backtest_partition, partition, own, start_us, end_us))
        self._notes += [
            f'"{watch}" was not watched: the folder has no channel "{lead}"'
            for lead, lines in by_lead.items()
            for watch in lines
        ]
        return self._joined(tasks)

    def fit_assets(self, recipe: AssetRecipe, path: Path) -> tuple[int, list[str]]:
        """Writes a model for each asset. Gives their number, and the notes."""
        parts = self._results([partial(fit_assets, one, recipe) for one in self._partitions()], SURVEY_PART, 1)
        lines = {asset: line for own, _ in parts for asset, line in own.items()}
        notes = self._all_notes((own for _, own in parts), len(lines))
        write_models(path, lines, of_assets=True)
        return len(lines), notes

    def backtest_assets(
        self, models: AssetRecipe | ModelFile, zone: tzinfo, start_us: int | None, end_us: int | None
    ) -> FileDiagnosis:
        lines = {asset: own[asset] for asset, own in models.lines.items()} if isinstance(models, ModelFile) else {}
        tasks = []
        for partition in self._partitions():
            saved = {asset: lines.pop(asset) for asset in partition.channels_by_asset() if asset in lines}
            own = saved if isinstance(models, ModelFile) else models
            tasks.append(partial(backtest_assets, partition, own, zone, start_us, end_us))
        self._notes += [not_judged(asset, "the folder has none of its channels") for asset in lines]
        parts: list[FileDiagnosis] = self._results(tasks, SURVEY_PART, 1)
        assets = {asset: own for part in parts for asset, own in part.assets.items()}
        return FileDiagnosis(dict(sorted(assets.items())), self._all_notes((one.notes for one in parts), len(assets)))

    def _all_notes(self, of_tasks: Iterable[list[str]], models: int) -> list[str]:
        """Sorts the run's notes. With no model at all, the first of them is the error."""
        notes = sorted(self._notes + [note for own in of_tasks for note in own])
        if not models:
            raise InputError(" ".join(["nothing can be watched.", *notes[:1]]))
        return notes

    def _partitions(self) -> list[Partition]:
        surveyed = self._results([partial(survey, file) for file in self._files], 0, SURVEY_PART)
        self._notes += [
            f"{one.file.name}: {one.rejected:,} of its cells or rows were rejected; inspect it to see why."
            for one in surveyed
            if one.rejected
        ]
        # The largest first, so that none of them is left to run alone at the end.
        return sorted(split_by_asset(surveyed), key=lambda partition: -sum(one.samples for one in partition.files))

    def _results(self, tasks: Sequence[Task], start: float, end: float) -> list[Any]:
        results = []
        for result in self._workers(tasks):
            results.append(result)
            self._progress(start + (end - start) * len(results) / len(tasks))
        return results

    def _joined(self, tasks: Sequence[Task]) -> WatchResults:
        """In an order that does not depend on which task ended first."""
        parts: list[WatchResults] = self._results(tasks, SURVEY_PART, 1)
        watches = sum(part.watches for part in parts)
        notes = self._all_notes((part.notes for part in parts), watches)
        alarms = [alarm for part in parts for alarm in part.alarms]
        alarms.sort(key=lambda alarm: (alarm.raised_us, alarm.watch, alarm.kind, alarm.channel))
        return WatchResults(
            watches,
            sum(part.samples for part in parts),
            {watch: line for part in parts for watch, line in part.models.items()},
            [replace(alarm, id=number) for number, alarm in enumerate(alarms, 1)],
            notes,
        )
