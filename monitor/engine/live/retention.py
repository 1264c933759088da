"""Deleting old samples and scores, a little at a time, once the user has said how long to keep them.

Age is counted from each channel's own latest sample, not from the clock, so a channel that has died keeps its last
days. retention_point.py guards against a sample that is misdated, and retention_needs.py spares what is still needed.
"""

import numpy as np

from monitor.alarms.alarm import EVIDENCE_SAMPLES
from monitor.core.arrays import Ints
from monitor.core.times import duration_us
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.retention_needs import needed_from_us
from monitor.engine.live.retention_point import counted_from_us
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Retention
from monitor.store import alarms, tiers
from monitor.store.database import Columns, Db
from monitor.store.retention import expire_checkpoints

SAMPLES_AT_ONCE = 300_000


def expire_some(
    db: Db, live_channels: LiveChannels, live_watches: LiveWatches, retention: Retention, now_us: int
) -> None:
    latest_us = counted_from_us(live_channels, np.arange(len(live_channels.names)), now_us)
    bucket_us = duration_us(retention.rollup_period)
    rules = (
        (live_channels.scores_from_us, retention.scores or retention.samples),
        (live_channels.samples_from_us, retention.samples),
    )
    aged = [(from_us, latest_us - duration_us(keep) if keep else from_us) for from_us, keep in rules]
    due = np.union1d(*(_due(live_channels, from_us, old_us, bucket_us) for from_us, old_us in aged))
    if not len(due):
        return
    needed_us = needed_from_us(db, live_channels, live_watches, due.tolist())
    scores_us, samples_us = (
        _next_horizons(live_channels, from_us, np.minimum(old_us, needed_us), bucket_us) for from_us, old_us in aged
    )
    if led := [watch for watch in live_watches.by_id.values() if watch.lead in scores_us]:
        evidence = _evidence(db, [(watch.id, watch.id, live_channels.scores_from_us[watch.lead]) for watch in led])
        for series in ("scores", "expectations"):
            tiers.expire(db, series, {watch.id: scores_us[watch.lead] for watch in led}, evidence, bucket_us)
    if samples_us:
        readers = [(w.id, channel) for w in live_watches.by_id.values() for channel in live_watches.members(w).values()]
        evidence = _evidence(db, [(key, n, live_channels.samples_from_us[n]) for key, n in readers if n in samples_us])
        for channel, count in tiers.expire(db, "samples", samples_us, evidence, bucket_us).items():
            live_channels.expired[channel] += count
        expire_checkpoints(db, [(key, samples_us[channel]) for key, channel in readers if channel in samples_us])
        # A restart could no longer replay what is gone.
        live_watches.save(key for channel in samples_us for key in live_watches.readers[channel])
    live_channels.scores_from_us[list(scores_us)] = list(scores_us.values())
    live_channels.samples_from_us[list(samples_us)] = list(samples_us.values())
    live_channels.touch([*scores_us, *samples_us])
    if (scores_us or samples_us) and retention.rollups:
        tiers.expire_summaries(db, latest_us - duration_us(retention.rollups))


def _evidence(db: Db, rows: list[tuple[int, int, int]]) -> Columns:
    columns = dict(zip(("watch", "owner", "since_us"), np.array(rows, np.int64).T.copy(), strict=True))
    return alarms.evidence_stretches(db, columns, EVIDENCE_SAMPLES)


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
