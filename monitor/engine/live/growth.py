"""When an asset model is to grow. engine/assets/growth.py makes the fit.

The time after a model's nominal range is cut into windows of `learn_samples` periods. A window is tried if a driver
was outside its nominal range in it, and no incident touched it or the quiet stretch after it. That is decided at the
first judged row after that stretch. The model then judges nothing more until the fit is done, and its successor
starts at that row. So the outcome follows from the samples alone.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from monitor.alarms.episode import IncidentEpisode
from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.readings import Readings
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.asset_rows import AssetRows
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.notices import OUT_OF_RANGE, LiveNotices
from monitor.engine.live.series_rows import rows_where
from monitor.engine.settings import Settings
from monitor.store import assets, models, notices, samples
from monitor.store.assets import Asset, AssetVersion
from monitor.store.database import Db
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.watch.results import StepResult
from monitor.watch.selection import Span

# All chosen. The quiet stretch is long enough for a notice to end (50 samples), and for most faults that began in the
# window to alarm.
QUIET_PERIODS = 250
FEWEST_UNFAMILIAR = 30  # samples of one driver in a window
MOST_WINDOWS = 24  # that growth adds to a model, which bounds the time of a fit
LONGEST_PAUSE = 4  # after each refusal in a row twice as many windows are passed over, up to 2 to the power of this


class GrowthReview:
    def __init__(
        self,
        rows: AssetRows,
        live_notices: LiveNotices,
        live_channels: LiveChannels,
        live_alarms: LiveAlarms,
        settings: Settings,
    ) -> None:
        self._rows, self._notices, self._channels, self._alarms = rows, live_notices, live_channels, live_alarms
        self._settings = settings
        self._watches: dict[int, list[int]] = {}  # of each running asset
        # By watch: its asset, and the time after which a score of it brings on a review.
        self._asset_of, self._review_us = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def window(self, asset: Asset) -> Span:
        return Span(start_us=asset.window_from_us + 1, end_us=asset.window_from_us + self._window_us(asset))

    def quiet_until_us(self, asset: Asset) -> int:
        return asset.window_from_us + self._window_us(asset) + QUIET_PERIODS * asset.period_us

    def _window_us(self, asset: Asset) -> int:
        return self._settings.learn_samples * asset.period_us

    def follow(self, key: int, watches: list[int]) -> None:
        """Tell it which watches an asset now judges."""
        self._review_us[self._watches.pop(key, [])] = LATEST_US
        if watches:
            if (more := max(watches) + 1 - len(self._asset_of)) > 0:
                self._asset_of = np.pad(self._asset_of, (0, 2 * more + len(self._asset_of)))
                self._review_us = np.pad(
                    self._review_us, (0, 2 * more + len(self._review_us)), constant_values=LATEST_US
                )
            self._watches[key], self._asset_of[watches] = watches, key
            self._schedule(self._rows.by_id[key])

    def begin(self, key: int, version: AssetVersion, judged_us: int) -> int:
        """For a model that starts and has no say about the time to `judged_us`. Returns when its notices start."""
        asset = self._rows.by_id[key]
        from_us = max(asset.window_from_us, version.nominal_end_us)
        # Its warm-up tells again of an incident that goes on.
        calm_us = min(asset.calm_from_us, judged_us)
        self._pass_to(self._rows.update(asset, window_from_us=from_us, calm_from_us=calm_us), judged_us)
        is_new = version.grown_from is not None and asset.window_from_us == EARLIEST_US
        return version.nominal_end_us if is_new else LATEST_US

    def refuse(self, asset: Asset, reason: str) -> Asset:
        passed_us = self._window_us(asset) * 2 ** min(asset.refusals, LONGEST_PAUSE)
        note = f"The model did not take in the latest unfamiliar conditions: {reason}."
        return self._rows.update(
            asset, window_from_us=asset.window_from_us + passed_us, refusals=asset.refusals + 1, note=note
        )

    def review(self, db: Db, result: StepResult) -> dict[int, int]:
        """The assets that are to grow, each with the time from which all about it is taken out of `result`."""
        incidents: defaultdict[int, list[IncidentEpisode]] = defaultdict(list)
        for incident in result.incidents:
            incidents[incident.watch].append(incident)
        cuts_us = {}
        for key, time_us in self._rows_past_review(result).items():
            asset = self._rows.by_id[key]
            while (row := np.searchsorted(time_us, self.quiet_until_us(asset), side="right")) < len(time_us):
                now_us = int(time_us[row])
                if _calm_from_us(asset, incidents[key], now_us) <= asset.window_from_us and self._is_worth(db, asset):
                    cuts_us[key] = now_us
                    incidents[key] = [one for one in incidents[key] if one.raised_us < now_us]
                    _cut(result, key, self._watches[key], now_us)
                    self._rows.update(asset, growing=True)
                    break
                asset = self._pass_to(asset, now_us)
        for key, own in incidents.items():
            asset = self._rows.by_id[key]
            if (calm_us := _calm_from_us(asset, own, LATEST_US)) != asset.calm_from_us:
                self._rows.update(asset, calm_from_us=calm_us)
        return cuts_us

    def _rows_past_review(self, result: StepResult) -> dict[int, Ints]:
        found = defaultdict(list)
        for scores in result.scores if self._watches else ():
            known = scores.watch < len(self._review_us)
            rows = np.flatnonzero(known & (scores.time_us > self._review_us[scores.watch * known]))
            keys = self._asset_of[scores.watch[rows]]
            for key in np.unique(keys).tolist():
                found[key].append(scores.time_us[rows[keys == key]])
        return {key: np.unique(np.concatenate(parts)) for key, parts in found.items()}

    def _pass_to(self, asset: Asset, time_us: int) -> Asset:
        """Move on to the first window whose review comes after that time."""
        windows = max(-((self.quiet_until_us(asset) - time_us) // self._window_us(asset)), 0)
        asset = self._rows.update(asset, window_from_us=asset.window_from_us + windows * self._window_us(asset))
        self._schedule(asset)
        return asset

    def _schedule(self, asset: Asset) -> None:
        if self._settings.assets.grow and asset.id in self._watches:
            self._review_us[self._watches[asset.id]] = self.quiet_until_us(asset)

    def _is_worth(self, db: Db, asset: Asset) -> bool:
        """Whether the window had enough unfamiliar conditions, and the model is one that may grow."""
        if not self._notices.was_unfamiliar(asset.id, asset.window_from_us):
            return False
        serviced = (name for kind, name in self._alarms.suppressions if kind == "out-of-service")
        if any(f"{asset.name}/".startswith(f"{name}/") for name in serviced):
            return False
        window = self.window(asset)
        seen = notices.overlapping(db, asset.id, window.start_us, window.end_us)
        drivers = {self._channels.ids[one.channel]: one.channel for one in seen if one.cause in OUT_OF_RANGE}
        version = assets.find_version(db, asset.id, asset.model or 0)
        if not drivers or version is None or version.refitted or not self._has_room(db, version):
            return False
        # A channel that learns a new normal has another level now than in the nominal data.
        if any(watch.model is None for watch in self._rows.members(asset)):
            return False
        stops = [(one.start_us, one.end_us or LATEST_US) for one in seen if one.cause == "stopped"]
        profiles = {one.name: one.profile for one in assets.fitted_model(db, asset.id, version.version).channels}
        for channel, own in samples.read(db, dict.fromkeys(drivers, asset.window_from_us), window.end_us).items():
            if profile := profiles.get(drivers[channel]):
                values = _running(own, stops)
                if np.count_nonzero((values < profile.low) | (values > profile.high)) >= FEWEST_UNFAMILIAR:
                    return True
        return False

    def _has_room(self, db: Db, version: AssetVersion) -> bool:
        first = assets.find_version(db, version.asset, version.grown_from or version.version)
        assert first
        now, before = (models.most_nominal(db, one.asset, one.fitted_as) for one in (version, first))
        most = min(before + MOST_WINDOWS * self._settings.learn_samples, self._settings.largest_nominal)
        return 0 < now <= most - self._settings.learn_samples


def _running(readings: Readings, stops: Sequence[tuple[int, int]]) -> Floats:
    kept = readings.good.copy()
    for start_us, end_us in stops:
        kept &= (readings.time_us < start_us) | (readings.time_us >= end_us)
    return readings.value[kept]


def _calm_from_us(asset: Asset, incidents: Sequence[IncidentEpisode], before_us: int) -> int:
    """The end of the last incident that was raised before that time. `incidents` are those of the latest block."""
    ends_us = {one.raised_us: one.cleared_us or LATEST_US for one in incidents if one.raised_us < before_us}
    return ends_us[max(ends_us)] if ends_us else asset.calm_from_us


def _cut(result: StepResult, key: int, watches: list[int], cut_us: int) -> None:
    def earlier(watch: Ints, time_us: Ints) -> Bools:
        return (time_us < cut_us) | ~np.isin(watch, watches)

    result.scores, result.expectations = rows_where(result.scores, earlier), rows_where(result.expectations, earlier)
    result.episodes = [one for one in result.episodes if one.watch not in watches or one.raised_us < cut_us]
    result.incidents = [one for one in result.incidents if one.watch != key or one.raised_us < cut_us]
    result.pauses = {watch: pause for watch, pause in result.pauses.items() if watch not in watches}
    result.late = {watch: count for watch, count in result.late.items() if watch not in watches}
