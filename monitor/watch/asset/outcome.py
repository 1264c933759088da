"""All that a replay of asset models has raised, each thing as it last stood."""

from collections.abc import Iterable

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.core.errors import BiaswatchError
from monitor.watch.asset.model import AssetWatch, FittedAsset
from monitor.watch.results import Notice, StepResult
from monitor.watch.watch_set import WatchSet


def running_alone(asset: FittedAsset, keep_scores: bool = False, keep_expectations: bool = False) -> WatchSet:
    """A set with just this asset. Each channel's key is its position."""
    running, count = WatchSet(keep_scores, keep_scores, keep_expectations), len(asset.channels)
    running.put(count, AssetWatch(asset, tuple(range(count))))
    return running


class Outcome:
    """Each list is in the order of raising."""

    def __init__(self, results: Iterable[StepResult] = ()) -> None:
        self._found = StepResult()
        for result in results:
            self.add(result)

    def add(self, result: StepResult) -> None:
        """Raises an error if an asset has failed, as the rest of its data would pass for healthy."""
        if result.failures:
            raise BiaswatchError(f"the asset model has stopped: {next(iter(result.failures.values()))}")
        self._found.add(StepResult(episodes=result.episodes, incidents=result.incidents, notices=result.notices))

    @property
    def alarms(self) -> list[Episode]:
        self._found.condense()
        return sorted(self._found.episodes, key=lambda one: (one.raised_us, one.watch, one.kind))

    @property
    def incidents(self) -> list[IncidentEpisode]:
        self._found.condense()
        return sorted(self._found.incidents, key=lambda one: (one.raised_us, one.watch))

    @property
    def notices(self) -> list[Notice]:
        self._found.condense()
        return sorted(self._found.notices, key=lambda one: (one.start_us, one.channel or "", one.cause))
