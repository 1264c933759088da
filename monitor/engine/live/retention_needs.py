"""From when on each channel's samples and scores are still needed, however old they are."""

from collections.abc import Sequence

import numpy as np

from monitor.alarms.alarm import EVIDENCE_SAMPLES
from monitor.checks.shift.levels import TIMES_KEPT
from monitor.core.arrays import Ints
from monitor.core.times import SECOND_US
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.store import retention
from monitor.store.database import Db
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.watch.asset.history import KEPT

# In periods. An alarm may move its onset this far back, beyond the one that its detector names.
ONSET_REACH = max(TIMES_KEPT, KEPT)
# In periods; chosen. A bias that stays within the tolerance keeps its onset for good, and must not stop retention.
OLDEST_ONSET = 10_000


def needed_from_us(db: Db, live_channels: LiveChannels, live_watches: LiveWatches, due: Sequence[int]) -> Ints:
    """Indexed by channel, and worked out only for those that are `due`."""
    keys = {key for channel in due for key in live_watches.readers[channel]}
    periods_us = {key: round(period_s * SECOND_US) for key, period_s in retention.periods_s(db).items() if key in keys}
    from_us = {key: time_us for key, time_us in retention.unfinished_from_us(db).items() if key in keys}
    last_us = {key: int(live_channels.last_us[live_watches.by_id[key].lead]) for key in periods_us}
    recent_us = {key: last_us[key] - ONSET_REACH * period_us for key, period_us in periods_us.items()}
    onsets_us = retention.earliest_onsets_us(db, recent_us) if recent_us else {}
    for key, period_us in periods_us.items():
        onset_us = max(onsets_us.get(key, LATEST_US), last_us[key] - OLDEST_ONSET * period_us)
        from_us[key] = min(from_us.get(key, LATEST_US), recent_us[key], onset_us) - EVIDENCE_SAMPLES * period_us
    needed_us = np.full(len(live_channels.names), LATEST_US)
    for key, time_us in from_us.items():
        for channel in live_watches.members(live_watches.by_id[key]).values():
            needed_us[channel] = min(needed_us[channel], max(time_us, EARLIEST_US))
    return needed_us
