"""The one way to run watches over history: frames, files, backtests, and catching up on stored samples."""

from collections.abc import Iterable, Iterator, Mapping

from monitor.alarms.episode import Episode
from monitor.core.block import Block, block_of
from monitor.core.readings import Readings
from monitor.watch.results import StepResult
from monitor.watch.routing import Start
from monitor.watch.watch_set import WatchSet


def replay(
    watches: WatchSet, blocks: Iterable[Block], starts: Mapping[int, Start] | None = None, *, finish: bool = True
) -> Iterator[StepResult]:
    """Advances all the watches over `blocks`, which are in time order; or those in `starts`, each from its own.

    With `finish` no more samples will follow, so that no row need wait for a silent channel.
    """
    yield from map(watches.advance, blocks) if starts is None else _from_starts(watches, blocks, starts)
    if finish:
        yield watches.finish()


def _from_starts(watches: WatchSet, blocks: Iterable[Block], starts: Mapping[int, Start]) -> Iterator[StepResult]:
    """A fresh watch over several channels may need a sample from any earlier block, so it waits for its start."""
    waiting = {key: start for key, start in starts.items() if start.fresh and len(watches.members(key)) > 1}
    running = {key: start for key, start in starts.items() if key not in waiting}
    latest: dict[str, Readings] = {}  # the last sample so far of each channel that such a watch reads
    for block in blocks:
        if running:
            yield watches.advance(block, list(running), running)
        read = {name for key in waiting for name in watches.members(key) if name in block}
        last_us = {name: block[name].time_us[-1] for name in read}
        due = {
            key: start
            for key, start in waiting.items()
            if any(last_us[name] > start.after_us for name in watches.members(key) if name in read)
        }
        if due:
            joined = {name: Readings.joined([latest.get(name, Readings.empty()), block[name]]) for name in read}
            yield watches.advance(block_of(latest | joined), list(due), due)
            running |= {key: waiting.pop(key)._replace(fresh=False) for key in due}
        latest |= {name: Readings.joined([block[name][-1:]]) for name in read}  # a copy, which lets the block go
    if waiting and latest:
        yield watches.advance(block_of(latest), list(waiting), waiting)


class LatestEpisodes:
    """Each episode of a replay as it last stood."""

    def __init__(self) -> None:
        self._episodes: dict[tuple[int, int, str, str], Episode] = {}

    def add(self, episodes: Iterable[Episode]) -> None:
        self._episodes |= {(one.raised_us, one.watch, one.kind, one.channel): one for one in episodes}

    def in_order(self) -> list[Episode]:
        """As they were raised."""
        return [self._episodes[key] for key in sorted(self._episodes)]
