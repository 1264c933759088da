"""What a model would have raised on stored history, set against the verdicts that people gave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import pandas as pd

from monitor.alarms.alarm import Alarm, Verdict
from monitor.alarms.episode import IncidentEpisode
from monitor.alarms.finding import moment
from monitor.alarms.incident_finding import incident_finding
from monitor.alarms.kinds import kinds_with
from monitor.core.block import Block, block_of
from monitor.core.errors import InputError
from monitor.core.times import duration_us
from monitor.engine.context import Context, OnProgress, channels_named
from monitor.engine.live.alarms import alarm_of, refined
from monitor.engine.live.series_rows import rows_where
from monitor.engine.services.charts import POINTS, break_at_gaps
from monitor.sources.batch import asset_of
from monitor.store import alarms, samples
from monitor.store.alarms import AlarmFilter
from monitor.store.series import bucket_us
from monitor.store.watches import Watch
from monitor.watch.asset.model import AssetWatch, FittedAsset
from monitor.watch.config import WatchConfig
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
    incidents: list[tuple[IncidentEpisode, str]]  # of an asset model, each with its finding

    def tally(self, verdict: Verdict) -> tuple[int, int]:
        """How many of the stored alarms with this verdict the model raises too, and how many there are."""
        raised = [again for alarm, again in self.judged if alarm.verdict == verdict]
        return sum(raised), len(raised)


def backtest(
    context: Context,
    watch: str,
    fitted: FittedWatch | FittedAsset,
    span: Span | None = None,
    progress: OnProgress | None = None,
) -> Backtest:
    """Over all stored history unless `span` is given. Stores nothing, and runs on the caller's thread.

    Of an asset model, it gives what that raises on the watch's channel.
    """
    if isinstance(fitted, FittedAsset):
        return backtest_asset(context, fitted, [watch], span, progress)
    return _run(context, fitted, {watch: fitted.config}, span, progress)


def backtest_asset(
    context: Context,
    fitted: FittedAsset,
    judged: Sequence[str],
    span: Span | None = None,
    progress: OnProgress | None = None,
) -> Backtest:
    """The same for these channels of an asset model. The scores are those of the first."""
    keys = tuple(judged.index(name) if name in judged else None for name in fitted.names)
    asset = AssetWatch(fitted, keys, duration_us(context.settings.assets.wait))
    return _run(context, asset, {name: WatchConfig(channels=(name,)) for name in judged}, span, progress)


def _run(
    context: Context,
    model: FittedWatch | AssetWatch,
    configs: Mapping[str, WatchConfig],
    span: Span | None,
    progress: OnProgress | None,
) -> Backtest:
    """`configs` are by the name of each watch, whose key is its position."""
    is_asset = isinstance(model, AssetWatch)
    with context.read() as db:
        channels = channels_named(db, model.members if isinstance(model, AssetWatch) else model.config.members)
        leads = [channels[config.channels[0]] for config in configs.values()]
        first_us, last_us = min(one.first_us or 0 for one in leads), max(one.last_us or 0 for one in leads)
        span = span or Span(start_us=first_us, end_us=last_us)
        names = {channel.id: name for name, channel in channels.items()}
        wanted = AlarmFilter(kinds=kinds_with(outlives_model=False), verdicts=get_args(Verdict), **dict(span))
        judged = [old for name in configs for old in alarms.list_alarms(db, wanted.changed(watch=name), "oldest")]
    running = WatchSet(all_detectors=False)
    running.put(len(configs) if is_asset else 0, model)
    incidents: dict[int, IncidentEpisode] = {}
    episodes, peaks, count = LatestEpisodes(), [], 0

    def blocks() -> Iterator[Block]:
        nonlocal count
        for chunk in context.read_samples(names, span, progress):
            count += sum(len(chunk.get(lead.id, ())) for lead in leads)
            yield block_of({names[channel]: readings for channel, readings in chunk.items()})

    for outcome in replay(running, blocks(), finish=False):
        for reason in outcome.failures.values():
            raise InputError(f"the model failed on this history: {reason}")
        episodes.add(outcome.episodes)
        incidents |= {incident.raised_us: incident for incident in outcome.incidents}
        own = rows_where(outcome.scores, lambda watch, time_us: watch == 0)
        peaks += [_peaks(part, span) for part in own if isinstance(model, AssetWatch) or _alarms_by(model, part)]
    if not count:
        raise InputError(f'"{leads[0].name}" has no samples in that range')
    stand_ins = [Watch(0, name, asset_of(name), 0, config.model_dump_json()) for name, config in configs.items()]
    raised = []
    for number, episode in enumerate(episodes.in_order(), 1):
        alarm = refined(alarm_of(episode, stand_ins[episode.watch], channels[episode.channel].unit, number), episode)
        raised.append(replace(alarm, verdict=next((old.verdict for old in judged if _overlap(old, alarm)), None)))
    scores = pd.concat(peaks, ignore_index=True) if peaks else pd.DataFrame(columns=["time_us", "statistic", "bias"])
    again = [(old, any(_overlap(old, alarm) for alarm in raised)) for old in judged]
    when = partial(moment, zone=context.settings.zone)
    worded = [(one, incident_finding(one, when, channels[one.telling.channel].unit)) for one in incidents.values()]
    return Backtest(span, count, raised, break_at_gaps(scores), again, worded)


def _alarms_by(fitted: FittedWatch, scores: Scores) -> bool:
    return scores.detector == fitted.alarming.detector


def _peaks(scores: Scores, span: Span) -> pd.DataFrame:
    frame = pd.DataFrame({"time_us": scores.time_us, "statistic": scores.statistic, "bias": scores.bias})
    highest_first = frame.sort_values("statistic", ascending=False)
    return highest_first[~(highest_first["time_us"] // bucket_us(span, 2 * POINTS)).duplicated()].sort_index()


def _overlap(stored: Alarm, raised: Alarm) -> bool:
    """Whether the new alarm was active at some time between the stored one's onset and its end."""
    return (
        (stored.watch, stored.kind) == (raised.watch, raised.kind)
        and raised.raised_us <= (stored.cleared_us or samples.LATEST_US)
        and stored.changed_us < (raised.cleared_us or samples.LATEST_US)
    )
