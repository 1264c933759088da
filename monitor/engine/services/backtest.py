"""What a model would have raised on stored history, set against the verdicts that people gave."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from monitor.alarms.alarm import Alarm, Verdict
from monitor.alarms.kinds import kinds_with
from monitor.core.block import Block, block_of
from monitor.core.errors import InputError
from monitor.engine.context import Context, OnProgress, channels_named
from monitor.engine.live.alarms import alarm_of, refined
from monitor.engine.services.charts import POINTS, break_at_gaps
from monitor.sources.batch import asset_of
from monitor.store import alarms, samples
from monitor.store.alarms import AlarmFilter
from monitor.store.series import bucket_us
from monitor.store.watches import Watch
from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import LatestEpisodes, replay
from monitor.watch.results import Scores
from monitor.watch.selection import Span
from monitor.watch.watch_set import WatchSet


@dataclass(frozen=True)
class Backtest:
    span: Span
    samples: int
    alarms: list[Alarm]  # never stored, and numbered from 1; each has the verdict of a stored alarm that it overlaps
    scores: pd.DataFrame  # time_us, statistic and bias of the detector that raises alarms, thinned
    judged: list[tuple[Alarm, bool]]  # each stored alarm with a verdict, and whether this model raises it too

    def tally(self, verdict: Verdict) -> tuple[int, int]:
        """How many of the stored alarms with this verdict the model raises too, and how many there are."""
        raised = [again for alarm, again in self.judged if alarm.verdict == verdict]
        return sum(raised), len(raised)


def backtest(
    context: Context, watch: str, fitted: FittedWatch, span: Span | None = None, progress: OnProgress | None = None
) -> Backtest:
    """Over all stored history unless `span` is given. Stores nothing, and runs on the caller's thread."""
    with context.read() as db:
        channels = channels_named(db, fitted.config.members)
        lead = channels[fitted.config.channels[0]]
        span = span or Span(start_us=lead.first_us or 0, end_us=lead.last_us or 0)
        names = {channel.id: name for name, channel in channels.items()}
        wanted = AlarmFilter(watch=watch, kinds=kinds_with(outlives_model=False), **dict(span))
        judged = [alarm for alarm in alarms.list_alarms(db, wanted, "oldest") if alarm.verdict]
    running = WatchSet(all_detectors=False)
    running.put(0, fitted)
    episodes, peaks, count = LatestEpisodes(), [], 0

    def blocks() -> Iterator[Block]:
        nonlocal count
        for chunk in context.read_samples(names, span, progress):
            count += len(chunk.get(lead.id, ()))
            yield block_of({names[channel]: readings for channel, readings in chunk.items()})

    for outcome in replay(running, blocks(), finish=False):
        for reason in outcome.failures.values():
            raise InputError(f"the model failed on this history: {reason}")
        episodes.add(outcome.episodes)
        peaks += [_peaks(part, span) for part in outcome.scores if part.detector == fitted.alarming.detector]
    if not count:
        raise InputError(f'"{lead.name}" has no samples in that range')
    stand_in = Watch(0, watch, asset_of(watch), lead.id, fitted.config.model_dump_json())
    raised = []
    for number, episode in enumerate(episodes.in_order(), 1):
        alarm = refined(alarm_of(episode, stand_in, channels[episode.channel].unit, number), episode)
        raised.append(replace(alarm, verdict=next((old.verdict for old in judged if _overlap(old, alarm)), None)))
    scores = pd.concat(peaks, ignore_index=True) if peaks else pd.DataFrame(columns=["time_us", "statistic", "bias"])
    again = [(old, any(_overlap(old, alarm) for alarm in raised)) for old in judged]
    return Backtest(span, count, raised, break_at_gaps(scores), again)


def _peaks(scores: Scores, span: Span) -> pd.DataFrame:
    frame = pd.DataFrame({"time_us": scores.time_us, "statistic": scores.statistic, "bias": scores.bias})
    highest_first = frame.sort_values("statistic", ascending=False)
    return highest_first[~(highest_first["time_us"] // bucket_us(span, 2 * POINTS)).duplicated()].sort_index()


def _overlap(stored: Alarm, raised: Alarm) -> bool:
    """Whether the new alarm was active at some time between the stored one's onset and its end."""
    return (
        stored.kind == raised.kind
        and raised.raised_us <= (stored.cleared_us or samples.LATEST_US)
        and stored.changed_us < (raised.cleared_us or samples.LATEST_US)
    )
