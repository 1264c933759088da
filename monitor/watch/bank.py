"""All the watches that run, advanced together over blocks of samples."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np

from monitor.detectors.table import DETECTORS
from monitor.nominal.readings import Readings
from monitor.watch.derived_runner import DerivedRunner
from monitor.watch.fitted import FittedWatch
from monitor.watch.lane import Lane
from monitor.watch.progress import Block, Progress
from monitor.watch.runner import Runner
from monitor.watch.single_runner import SingleRunner
from monitor.watch.state_space_runner import StateSpaceRunner


class Bank:
    """The output is the same however the stream is cut into blocks, and whenever a watch is saved and restored.

    Plain watches of one channel share a lane of arrays. Each of the others is a `Runner`.
    """

    def __init__(self, all_detectors: bool = True, keep_scores: bool = True) -> None:
        self._all_detectors, self._keep_scores = all_detectors, keep_scores
        self._lane = Lane(DETECTORS, all_detectors, keep_scores)
        self._slots: dict[int, int] = {}
        self._runners: dict[int, Runner] = {}
        self._members: dict[int, tuple[str, ...]] = {}
        self._readers: dict[str, list[int]] = {}

    def __contains__(self, key: int) -> bool:
        return key in self._members

    def put(self, key: int, fitted: FittedWatch, state: bytes | None = None) -> None:
        """Adds or replaces a watch. `state` is from `save`, for the same fitted watch."""
        if runner := self._runner_for(key, fitted, state):
            self.remove(key)
            self._runners[key] = runner
        else:
            slot = self._lane.add(key, fitted, state)
            self.remove(key)
            self._slots[key] = slot
        self._members[key] = fitted.config.members
        for name in self._members[key]:
            self._readers.setdefault(name, []).append(key)

    def remove(self, key: int) -> None:
        """Does nothing if there is no such watch."""
        for name in self._members.pop(key, ()):
            self._readers[name].remove(key)
            if not self._readers[name]:
                del self._readers[name]
        self._runners.pop(key, None)
        if key in self._slots:
            self._lane.release(self._slots.pop(key))

    def save(self, key: int) -> bytes:
        return self._lane.save(self._slots[key]) if key in self._slots else self._runners[key].save()

    def advance(self, block: Block, only: Collection[int] | None = None) -> Progress:
        """Advances every watch, or `only` those, that reads a channel in the block."""
        wanted = self._members if only is None else set(only)
        slots, places = [], []
        others: dict[int, dict[str, int]] = {}
        for place, name in enumerate(block.names):
            for key in self._readers.get(name, ()):
                if key not in wanted:
                    continue
                if key in self._slots:
                    slots.append(self._slots[key])
                    places.append(place)
                else:
                    others.setdefault(key, {})[name] = place
        readings = Readings(block.time_us, block.value, block.good)
        starts, progress = block.starts, Progress()
        if slots:
            spans = np.column_stack([slots, starts[:-1][places], starts[1:][places]]).astype(np.int64)
            progress = self._lane.advance(spans, readings)
        for key, own in others.items():
            given = dict.fromkeys(self._members[key], Readings.empty())
            given |= {name: readings[starts[place] : starts[place + 1]] for name, place in own.items()}
            self._step_runner(key, partial(self._runners[key].advance, given), progress)
        return progress

    def run_to_end(self, blocks: Iterable[Block]) -> Iterator[Progress]:
        yield from map(self.advance, blocks)
        yield self.finish()

    def finish(self) -> Progress:
        """At the end of the data, judges the rows that still wait for a silent channel of a group."""
        progress = Progress()
        for key, runner in list(self._runners.items()):
            if isinstance(runner, DerivedRunner):
                self._step_runner(key, runner.finish, progress)
        return progress

    def _step_runner(self, key: int, step: Callable[[], Progress], progress: Progress) -> None:
        try:
            own = step()
        except Exception as error:  # one watch's trouble must not stop the others, nor cost a sample
            progress.failures[key] = f"{type(error).__name__}: {error}"
            self.remove(key)
            return
        progress.episodes += own.episodes
        progress.pauses |= own.pauses
        if self._keep_scores:
            progress.scores += own.scores
            progress.expectations += own.expectations

    def _runner_for(self, key: int, fitted: FittedWatch, state: bytes | None) -> Runner | None:
        """None for a watch that belongs in the lane."""
        if fitted.model.kind == "state-space":
            return StateSpaceRunner(key, fitted, state)
        if fitted.model.kind == "derived":
            return DerivedRunner(key, fitted, state, self._all_detectors)
        if fitted.config.method == "paper":
            return SingleRunner(key, fitted, state, self._all_detectors)
        return None
