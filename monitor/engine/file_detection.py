"""The main job on a file, with no home: the watches of a live stream, fed the file's batches in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from monitor.alarms.alarm import Alarm
from monitor.core.block import Block, block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.engine.chunks import Chunk, chunks_of, through
from monitor.engine.live.alarms import alarm_of, refined
from monitor.engine.services.importing import nominal_spans
from monitor.offline.period_notes import PeriodTally
from monitor.sources.batch import asset_of
from monitor.sources.files import FileReading
from monitor.store.samples import EARLIEST_US
from monitor.store.watches import Watch
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.fit.learning import choose_nominal
from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import LatestEpisodes, replay
from monitor.watch.results import StepResult
from monitor.watch.routing import Start
from monitor.watch.watch_set import WatchSet


@dataclass(frozen=True)
class ReadyWatch:
    fitted: FittedWatch
    after_us: int  # it judges what comes later


@dataclass
class FileDetection:
    alarms: list[Alarm] = field(default_factory=list)  # in the order they were raised
    learned: dict[str, ReadyWatch] = field(default_factory=dict)  # by watch
    unwatched: dict[str, str] = field(default_factory=dict)  # the reason, by watch
    judged: dict[str, int] = field(default_factory=dict)  # by watch, the samples of its first channel that it was given
    period_notes: dict[str, list[str]] = field(default_factory=dict)  # by watch

    def fit(self, name: str, config: WatchConfig, nominal: ReadingsByChannel, end_us: int) -> None:
        try:
            self.learned[name] = ReadyWatch(fit_watch(config, nominal), end_us)
        except InputError as error:
            self.unwatched[name] = str(error)

    def doubts(self) -> list[str]:
        """All that keeps "no alarm" from meaning "healthy"."""
        doubts = [f'"{name}" was not watched: {reason}' for name, reason in self.unwatched.items()]
        for name, learned in self.learned.items():
            if self.judged.get(name) == 0:
                doubts.append(f'"{name}" has no samples after its nominal ones, so nothing was judged.')
            findings = learned.fitted.report.findings
            doubts += [f'"{name}": {one.text}' for one in findings if one.level in ("warning", "untrusted")]
            doubts += [f'"{name}": {note}' for note in self.period_notes.get(name, ())]
        return doubts


def detect_in_file(
    reading: FileReading,
    watches: Mapping[str, WatchConfig],
    nominal_rows: int | None,
    learn_samples: int,
    progress: Callable[[float], None],
) -> FileDetection:
    """Without `nominal_rows`, each watch learns as a new channel does. One that cannot learn costs no other."""
    found = FileDetection()
    if nominal_rows is None:
        learn_by_itself(chunks_of(reading), watches, learn_samples, "the healthy rows with --nominal-rows", found)
    else:
        _learn_from_rows(reading, watches, nominal_rows, found)
    if not found.learned:
        name, reason = next(iter(found.unwatched.items()))
        raise InputError(f'nothing can be watched. "{name}": {reason}')
    units = {channel.name: channel.unit for channel in reading.channels}
    judge(_reported(reading, progress), [name for name in watches if name in found.learned], units, found)
    return found


def judge(chunks: Iterable[Chunk], names: Sequence[str], units: Mapping[str, str], found: FileDetection) -> None:
    """Runs these of the learned watches, and adds what they raise to `found`."""
    episodes = LatestEpisodes()
    for outcome in _run(chunks, names, found) if names else ():
        found.unwatched |= {names[key]: f"it failed part of the way: {why}" for key, why in outcome.failures.items()}
        episodes.add(outcome.episodes)
    for number, episode in enumerate(episodes.in_order(), 1):
        name = names[episode.watch]
        stand_in = Watch(episode.watch, name, asset_of(name), 0, found.learned[name].fitted.config.model_dump_json())
        found.alarms.append(refined(alarm_of(episode, stand_in, units[episode.channel], number), episode))


def _reported(reading: FileReading, progress: Callable[[float], None]) -> Iterator[Chunk]:
    done = 0
    for chunk in chunks_of(reading):
        yield chunk
        done += sum(map(len, chunk.values()))
        progress(done / max(reading.samples, 1))


def _learn_from_rows(reading: FileReading, watches: Mapping[str, WatchConfig], rows: int, found: FileDetection) -> None:
    spans = nominal_spans(reading, rows)
    ends_us = {
        name: spans[config.channels[0]].end_us for name, config in watches.items() if config.channels[0] in spans
    }
    found.unwatched |= {name: "it has no samples in the nominal rows" for name in watches if name not in ends_us}
    needed_us: dict[str, int] = {}
    for name, end_us in ends_us.items():
        needed_us |= {member: max(end_us, needed_us.get(member, end_us)) for member in watches[name].members}
    parts: dict[str, list[Readings]] = {member: [] for member in needed_us}
    last_needed_us = max(needed_us.values(), default=EARLIEST_US)
    for chunk in chunks_of(reading):
        for member in chunk.keys() & parts.keys():
            parts[member].append(through(chunk[member], needed_us[member]))
        if any(len(readings) and readings.time_us[-1] > last_needed_us for readings in chunk.values()):
            break
    for name, end_us in ends_us.items():
        nominal = {member: through(Readings.joined(parts[member]), end_us) for member in watches[name].members}
        found.fit(name, watches[name], nominal, end_us)


def learn_by_itself(
    chunks: Iterable[Chunk], watches: Mapping[str, WatchConfig], wanted: int, remedy: str, found: FileDetection
) -> None:
    """`remedy` is what the user may choose when the samples are too few."""
    learning = dict(watches)
    so_far: Chunk = {}
    for chunk in chunks:
        members = {member for config in learning.values() for member in config.members}
        so_far = {
            member: Readings.joined(part[member] for part in (so_far, chunk) if member in part) for member in members
        }
        for name, config in list(learning.items()):
            own = {member: so_far[member] for member in config.members}
            choice = choose_nominal(config, own, wanted)
            if choice.nominal is None or choice.end_us is None:
                found.unwatched[name] = (
                    f"the file is too short to finish learning, which takes {wanted:,} usable samples; it has "
                    f"{choice.usable:,}. Choose {remedy}. {choice.note}"
                ).strip()
            else:
                found.unwatched.pop(name, None)
                found.fit(name, learning.pop(name), choice.nominal, choice.end_us)
        if not learning:
            break


def _run(chunks: Iterable[Chunk], names: Sequence[str], found: FileDetection) -> Iterator[StepResult]:
    running, watches = WatchSet(all_detectors=False, keep_scores=False), [found.learned[name] for name in names]
    for key, watch in enumerate(watches):
        running.put(key, watch.fitted)
    found.judged = dict.fromkeys(names, 0)
    tallies = {name: PeriodTally(watch.fitted) for name, watch in zip(names, watches, strict=True)}

    def counted(block: Block) -> Block:
        for name, watch in zip(names, watches, strict=True):
            lead = block.get(watch.fitted.config.channels[0], Readings.empty())
            later_us = lead.time_us[lead.time_us > watch.after_us]
            found.judged[name] += len(later_us)
            tallies[name].add(later_us)
        return block

    starts = {key: Start(watch.after_us) for key, watch in enumerate(watches)}
    yield from replay(running, (counted(block_of(chunk)) for chunk in chunks), starts)
    found.period_notes |= {name: tally.notes() for name, tally in tallies.items()}
