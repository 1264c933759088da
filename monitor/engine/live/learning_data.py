"""What a watch that learns is fitted on: its channels' stored samples since it began to learn."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.core.readings import Readings
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import samples
from monitor.store.database import Db
from monitor.store.watches import Watch
from monitor.watch.fit.request import FitRequest, NotYet
from monitor.watch.selection import Selection

NEVER = 2**62  # as `retry_at`
# A channel with a longer history than this is read only as far as learning has asked to see.
READ_WHOLE = 100_000


@dataclass(frozen=True)
class PendingFit:
    watch: Watch  # as it stood when its samples were read
    request: FitRequest
    seen: int  # how many samples its lead had at the last of those that were read


def pending_fits(db: Db, live_channels: LiveChannels, due: Sequence[Watch], settings: Settings) -> list[PendingFit]:
    counts = live_channels.samples
    members = {watch.id: {name: live_channels.ids[name] for name in watch.config.members} for watch in due}
    short = {key for key, own in members.items() if max(counts[list(own.values())]) <= READ_WHOLE}
    channels = {channel: samples.EARLIEST_US for key in short for channel in members[key].values()}
    shared = samples.read(db, channels, samples.LATEST_US) if channels else {}
    fits = []
    for watch in due:
        own, stored, seen = members[watch.id], shared, int(counts[watch.lead])
        until_us = samples.LATEST_US if watch.learn_until_us is None else watch.learn_until_us
        if watch.id not in short:
            seen = min(seen, watch.retry_at + READ_WHOLE)
            row = max(seen - 1 - int(live_channels.expired[watch.lead]), READ_WHOLE)
            row_us = samples.time_of_row(db, watch.lead, row) if watch.learn_until_us is None else None
            end_us = until_us if row_us is None else row_us
            stored = samples.read(db, samples.starting_cursors(db, [*own.values()], watch.learn_from_us - 1), end_us)
        since = Selection.between(watch.learn_from_us, until_us)
        readings = {name: since.pick(stored.get(n, Readings.empty()), n != watch.lead) for name, n in own.items()}
        chosen = None if watch.learn_until_us is None else since
        fits.append(PendingFit(watch, FitRequest(watch.config, readings, settings.learn_samples, chosen), seen))
    return fits


def put_off(live_watches: LiveWatches, pending: PendingFit, not_yet: NotYet) -> None:
    """Have the watch tried again once it has the samples that it lacked."""
    counts = {"retry_at": pending.seen + not_yet.more, "unusable": pending.seen - not_yet.usable}
    live_watches.update(pending.watch, note=not_yet.note, learn_until_us=None, **counts)
