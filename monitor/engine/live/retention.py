"""Deleting old samples and scores, a little at a time, once the user has said how long to keep them.

Age is counted from each channel's own latest sample, not from the clock, so a channel that has died keeps its last
days. retention_point.py guards against a sample that is misdated, and retention_needs.py spares what is still needed.
"""

import time
from collections.abc import Mapping

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.times import duration_us
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.evidence import evidence_stretches, store_evidence
from monitor.engine.live.retention_needs import needed_from_us
from monitor.engine.live.retention_point import counted_from_us
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Retention
from monitor.sources.batch import asset_of
from monitor.store import checkpoints, retention, tiers
from monitor.store.database import Db

SAMPLES_AT_ONCE = 300_000
EVIDENCE_S = 0.2  # of the writer's time at once; the channels that are left wait for the next turn


def expire_some(
    db: Db,
    live_channels: LiveChannels,
    live_watches: LiveWatches,
    assets: Mapping[str, int],
    kept: Retention,
    now_us: int,
) -> None:
    """`assets` are their keys, by name."""
    latest_us = counted_from_us(live_channels, np.arange(len(live_channels.names)), now_us)
    bucket_us = duration_us(kept.rollup_period)
    rules = (
        (live_channels.scores_from_us, kept.scores or kept.samples),
        (live_channels.samples_from_us, kept.samples),
    )
    aged = [(from_us, latest_us - duration_us(keep) if keep else from_us) for from_us, keep in rules]
    due = np.union1d(*(_due(live_channels, from_us, old_us, bucket_us) for from_us, old_us in aged))
    if not len(due):
        return
    needed_us = needed_from_us(db, live_channels, live_watches, due.tolist())
    scores_us, samples_us = (
        _next_horizons(live_channels, from_us, np.minimum(old_us, needed_us), bucket_us) for from_us, old_us in aged
    )
    if scores_us:
        _expire_output(db, live_channels, live_watches, scores_us, bucket_us)
    if scores_us or samples_us:
        _expire_inputs(db, live_channels, live_watches, assets, scores_us, samples_us, bucket_us)
    live_channels.scores_from_us[list(scores_us)] = list(scores_us.values())
    live_channels.samples_from_us[list(samples_us)] = list(samples_us.values())
    live_channels.touch([*scores_us, *samples_us])
    if (scores_us or samples_us) and kept.rollups:
        tiers.expire_summaries(db, latest_us - duration_us(kept.rollups))


def _expire_inputs(
    db: Db,
    live_channels: LiveChannels,
    live_watches: LiveWatches,
    assets: Mapping[str, int],
    scores_us: dict[int, int],
    samples_us: dict[int, int],
    bucket_us: int,
) -> None:
    """Samples and checkpoints, apart from those that the remaining output is made from. The times are by channel."""
    channels = scores_us.keys() | samples_us.keys()
    readers = [
        (w.id, n) for w in live_watches.by_id.values() for n in live_watches.members(w).values() if n in channels
    ]
    users = [*readers, *((assets[name], n) for n in channels if (name := asset_of(live_channels.names[n])) in assets)]
    keys = {key for key, _ in users} | retention.ever_reading(db, channels)
    needed = retention.needed_for_output(db, keys, max([*scores_us.values(), *samples_us.values()]))
    if samples_us:
        rows = [(key, n, live_channels.samples_from_us[n]) for key, n in readers if n in samples_us]
        evidence = evidence_stretches(db, rows)
        for channel, count in tiers.expire(db, "samples", samples_us, evidence, bucket_us, needed).items():
            live_channels.expired[channel] += count
        retention.expire_checkpoints(db, [(key, samples_us[n]) for key, n in users if n in samples_us])
        # A restart could no longer replay what is gone.
        live_watches.save(key for channel in samples_us for key in live_watches.readers[channel])
    if scores_us:
        retention.forget_expired_samples(db, scores_us, needed)
    checkpoints.drop_unused(db, keys)


def _expire_output(
    db: Db, live_channels: LiveChannels, live_watches: LiveWatches, before_us: dict[int, int], bucket_us: int
) -> None:
    """`before_us` is by channel. Those that it has no time for are taken out."""
    led = {watch.id: watch.lead for watch in live_watches.by_id.values() if watch.lead in before_us}
    spans = {key: (int(live_channels.scores_from_us[lead]), before_us[lead] - 1) for key, lead in led.items()}
    deadline_s = time.monotonic() + EVIDENCE_S
    for done in store_evidence(db, spans):
        if time.monotonic() <= deadline_s:
            continue
        if led[done] not in (waiting := {lead for key, lead in led.items() if key > done}):
            for lead in waiting:
                del before_us[lead]
            break
    if by_watch := {key: before_us[lead] for key, lead in led.items() if lead in before_us}:
        evidence = evidence_stretches(db, [(key, key, spans[key][0]) for key in by_watch])
        for series in ("scores", "expectations"):
            tiers.expire(db, series, by_watch, evidence, bucket_us)
        retention.expire_segments(db, by_watch)


def _due(live_channels: LiveChannels, from_us: Ints, before_us: Ints, bucket_us: int) -> Ints:
    """The channels that have a whole bucket to delete before their time."""
    start_us = np.maximum(from_us, live_channels.first_us // bucket_us * bucket_us)
    return np.flatnonzero((live_channels.samples > 1) & (before_us // bucket_us * bucket_us > start_us))


def _next_horizons(live_channels: LiveChannels, from_us: Ints, before_us: Ints, bucket_us: int) -> dict[int, int]:
    """For the channels that are furthest behind, the time before which to delete now."""
    channels = _due(live_channels, from_us, before_us, bucket_us)
    first_us, last_us = live_channels.first_us[channels], live_channels.last_us[channels]
    start_us = np.maximum(from_us[channels], first_us // bucket_us * bucket_us)
    period_us = (last_us - first_us) / live_channels.samples[channels]
    step_us = np.clip(SAMPLES_AT_ONCE * period_us, bucket_us, last_us - first_us + bucket_us).astype(np.int64)
    horizon_us = np.minimum(before_us[channels], start_us + step_us) // bucket_us * bucket_us
    due = np.argsort(start_us - last_us, kind="stable")
    rows = (horizon_us[due] - start_us[due]) / period_us[due]
    due = due[np.cumsum(rows) - rows < SAMPLES_AT_ONCE]
    return dict(zip(channels[due].tolist(), horizon_us[due].tolist(), strict=True))
