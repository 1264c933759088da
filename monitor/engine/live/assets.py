"""The writer's view of all assets: which have a model, and putting those models to work.

An asset model runs in the same set as the watches, under the asset's id. Its channels' watches do not run themselves:
they are given its scores, expectations and episodes.
"""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from monitor.core.block import Block
from monitor.core.times import SECOND_US, duration_us
from monitor.engine.actor import SYSTEM
from monitor.engine.assets.fits import suits_asset
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.asset_catch_up import CatchUp
from monitor.engine.live.asset_rows import AssetRows
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.growth import QUIET_PERIODS, GrowthReview
from monitor.engine.live.lateness import Lateness
from monitor.engine.live.limits import split_limits
from monitor.engine.live.notices import LiveNotices
from monitor.engine.live.revision import Scope
from monitor.engine.live.starts import WatchStarts
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import assets, models, samples, watches
from monitor.store.assets import Asset, AssetVersion
from monitor.store.database import Db
from monitor.store.replays import ModelSpan
from monitor.store.watches import SavedState, Watch
from monitor.watch.asset.model import AssetWatch, FittedAsset, Limits
from monitor.watch.results import StepResult
from monitor.watch.routing import Start

log = logging.getLogger(__name__)

# A drift's baseline remembers at most 8 × 2,048 samples, and nothing else in an asset's state as long.
WARM_UP_ROWS = 20_000
LONGEST_WARM_UP_ROWS = 100_000  # to reach the onset of an active alarm
_NO_SAMPLE = "It has had no sample to judge."


class LiveAssets:
    def __init__(
        self,
        db: Db,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        starts: WatchStarts,
        live_alarms: LiveAlarms,
        held: Collection[int],
        settings: Settings,
    ) -> None:
        """`held` are the watches that wait for a replay, whose saved states are of no use."""
        self._channels, self._watches, self._alarms, self._settings = live_channels, live_watches, live_alarms, settings
        self._moved = False
        self.brought_limits: dict[str, Limits] = {}  # by channel; the home judges them in its models' place
        self._starts = starts
        self._unheard = {key for key, watch in live_watches.by_id.items() if watch.note == _NO_SAMPLE}
        self.rows = AssetRows(db, live_watches)
        self._notices = LiveNotices(db, self.rows)
        self.growth = GrowthReview(self.rows, self._notices, live_channels, live_alarms, settings)
        self._lateness = Lateness(self.rows, live_channels, live_watches, settings)
        running = [asset for asset in self.rows.by_id.values() if asset.model and not asset.growing]
        for fits in assets.active_fits(db, running):
            states = watches.load_states(db, fits)
            for key, fitted_json in fits.items():
                try:
                    asset = self.rows.by_id[key]
                    saved = None if any(watch.id in held for watch in self.rows.members(asset)) else states[key]
                    self._put(asset, FittedAsset.model_validate_json(fitted_json), saved)
                except Exception as error:
                    log.error("The saved model or state of %r cannot be read: %r", self.rows.by_id[key].name, error)
                    live_watches.assets_to_restart.add(self.rows.by_id[key].name)

    def add_channel(self, watch: Watch) -> None:
        """Have a new channel's watch wait for its asset's first model, if one is to come."""
        config, name = watch.config, watch.asset
        if not (self._settings.assets.learn and name and watch.name == config.channels[0] and suits_asset(config)):
            return
        # An asset that has had watches but no row dates from before asset models, and stays as it is.
        if name not in self.rows.ids and self._watches.of_asset[name] == [watch.id]:
            self.rows.add(name)
        if name in self.rows.ids and self.rows.named(name).model is None and not self.rows.named(name).note:
            self._watches.update(watch, in_asset=True)

    def wait_us(self, asset: Asset) -> int:
        return max(asset.wait_us, duration_us(self._settings.assets.wait))

    def record(self, db: Db, result: StepResult, recorded_us: int | None) -> None:
        """Takes what a live block brought about for the assets. What is left in `result` is for their watches."""
        self._notices.record(db, result.notices)
        for key in [key for key in self._unheard if self._channels.samples[self._watches.by_id[key].lead]]:
            self._unheard.remove(key)
            result.pauses.setdefault(key, None)
        if cuts_us := self.growth.review(db, result):  # the rows before a cut are taken while the asset still runs
            self._watches.output.add(result)
            result.scores, result.expectations = [], []
        for key, cut_us in cuts_us.items():
            self._suspend(db, key, cut_us)
        for incident in result.incidents:
            self._alarms.record_incident(incident, self.rows.by_id[incident.watch].name, recorded_us)

    def activate(self, db: Db, version: AssetVersion, now_us: int, again: bool = False) -> None:
        """Put a version to work on the channels that it judges. With `again` it judges all after its nominal range."""
        asset = self.rows.by_id[version.asset]
        for watch in self.rows.members(asset):
            if watch.name not in version.watches:
                self.release(db, watch, now_us)
        numbers = {self._watches.ids[name]: number for name, number in version.watches.items()}
        for key, config_json in models.configs_of(db, numbers).items():
            watch = self._watches.by_id[key]
            fields = {} if watch.phase == "off" else {"phase": "learning"}
            self._watches.halt(watch, in_asset=True, model=numbers[key], config_json=config_json, **fields)
        self.switch_to(db, version, now_us, again)

    def switch_to(self, db: Db, version: AssetVersion, now_us: int, again: bool = False) -> None:
        """Put a version to work on the channels that the asset judges now."""
        fresh = {"window_from_us": samples.EARLIEST_US, "refusals": 0, "note": ""}
        asset = self.rows.update(self.rows.by_id[version.asset], model=version.version, **fresh)
        self.start(db, asset, now_us, again)

    def dissolve(self, db: Db, asset: Asset, now_us: int, note: str) -> None:
        """Stop an asset's model, and have each of its channels watched alone."""
        for watch in self.rows.members(asset):
            self.release(db, watch, now_us)
        self._stop(asset)
        self._alarms.release_incidents(asset.name)
        self._notices.end(db, asset.id, self._last_us(self._watches.named_in(asset.name)))
        self.rows.update(asset, model=None, note=note, growing=False, calm_from_us=samples.EARLIEST_US)

    def release(self, db: Db, watch: Watch, now_us: int, **fields: Any) -> None:
        """Take a channel out of its asset's model. It gets its last own model, or learns one on the same data."""
        self._moved = True
        phase = "off" if watch.phase == "off" else "learning"
        part = models.find_model(db, watch.id, watch.model) if watch.model else None
        if part and (spans := part.selection.spans()):
            longest = max(spans, key=lambda span: span.end_us - span.start_us)
            fields |= {"learn_from_us": longest.start_us, "learn_until_us": longest.end_us, "retry_at": 0}
        watch = self._watches.halt(watch, in_asset=False, phase=phase, model=None, note="", **fields)
        if part and (own := models.latest_own_model(db, watch.id)):
            if phase == "off":
                self._watches.update(watch, model=own.version, config_json=own.fitted.config.model_dump_json())
            else:
                self._starts.start(db, [own], now_us)

    def start(self, db: Db, asset: Asset, now_us: int, again: bool = False) -> None:
        """Run the active version afresh, and have it judge the stored samples that no earlier model has.

        With `again` it judges all after its nominal range.
        """
        assert asset.model
        for watch in self.rows.judged(asset):
            if unheard := not self._channels.samples[watch.lead]:  # its model was fitted elsewhere
                self._unheard.add(watch.id)
            self._watches.halt(watch, phase="watching", note=_NO_SAMPLE if unheard else "")
        self._stop(asset)
        asset, members = self.rows.update(asset, growing=False), self.rows.judged(asset)
        try:
            version = assets.find_version(db, asset.id, asset.model or 0)
            assert version
            self._put(asset, assets.fitted_model(db, asset.id, version.version))
        except Exception as error:  # or the batch that completed its learning could never be stored
            self._fail(db, asset, f"it cannot be started: {error!r}", now_us)
            return
        end_us = version.nominal_end_us
        members = [self._starts.begin_span(db, watch, version, now_us) for watch in members]
        catch_up = CatchUp(db, self._channels, self._watches, self._alarms, members, end_us, now_us)
        from_us = catch_up.from_us if members else self._last_us(self._watches.named_in(asset.name))
        self._watches.note_span(db, asset.id, ModelSpan(from_us, version.version))
        if again and members:
            self._judge_again(db, asset, version, members, now_us)
            return
        noticed_us = min(from_us, self.growth.begin(asset.id, version, catch_up.settled_us))
        start = Start(max(end_us, from_us - self._warm_up_us(asset.id, members, from_us)), fresh=False)
        if self._starts.is_long(self._starts.count_after((watch.lead for watch in members), start.after_us)):
            for watch in members:
                self._starts.catch_up_later(db, watch, max(catch_up.since_us(watch), from_us), now_us)
            return
        since_us = {watch.id: catch_up.since_us(watch) for watch in members}
        self._watches.begin_output(
            asset.id, dict.fromkeys(self._watches.channels_of(asset.id), start.after_us), since_us
        )
        self._notices.end(db, asset.id, noticed_us)
        # That a notice has ended is known only a while later.
        noticed_us -= QUIET_PERIODS * self.rows.by_id[asset.id].period_us
        cut_us = None
        for result in self._watches.replay(db, {asset.id: start}, samples.LATEST_US):
            self._notices.record(db, [one for one in result.notices if one.end_us is None or one.end_us > noticed_us])
            cut_us = self.growth.review(db, result).get(asset.id)
            catch_up.add(result)
            if cut_us is not None:
                break
        failure = self._watches.failed_assets.pop(asset.id, None)
        cut_us = failure[1] + 1 if failure else cut_us
        catch_up.conclude(asset.name, cut_us, hand_over=not failure)
        if cut_us is not None:
            self._suspend(db, asset.id, cut_us)
        if failure:
            self._fail(db, self.rows.by_id[asset.id], failure[0], now_us)
        self._watches.save([asset.id])

    def _judge_again(self, db: Db, asset: Asset, version: AssetVersion, members: Sequence[Watch], now_us: int) -> None:
        after_us = version.nominal_end_us
        self.growth.begin(asset.id, version, self._last_us(members))
        self._watches.note_span(db, asset.id, ModelSpan(after_us, version.version))
        for watch in members:
            self._watches.note_span(db, watch.id, ModelSpan(after_us, watch.model))
            self._starts.catch_up_later(db, watch, after_us, now_us, judged=True)

    def review_catch_up(self, db: Db, key: int, after_us: int, result: StepResult) -> int | None:
        """For each result of a catch-up in the background. Returns where it is to stop, so that the model may grow."""
        self._notices.record(db, [one for one in result.notices if one.end_us is None or one.end_us > after_us])
        return self.growth.review(db, result).get(key)

    def revise(self, db: Db, key: int, version: int, scope: Scope, found: StepResult, cut_us: int | None) -> None:
        """Takes what a replay found, apart from alarms and incidents."""
        self._notices.revise(db, key, version, scope, found.notices)
        if scope.until_us is None:
            asset = self.rows.by_id[key]
            ends_us = [one.cleared_us or samples.LATEST_US for one in found.incidents]
            if self._alarms.incidents.is_open(asset.name):
                ends_us.append(samples.LATEST_US)
            self.rows.update(asset, calm_from_us=max([min(asset.calm_from_us, *scope.since_us.values()), *ends_us]))
        if cut_us is not None:
            self._suspend(db, key, cut_us)

    def settle(self, db: Db, now_us: int) -> None:
        """Deal with the models that have failed, and start afresh those whose channels have come or gone."""
        self._moved = False
        while self._watches.failed_assets:
            key, (reason, judged_us) = self._watches.failed_assets.popitem()
            self._suspend(db, key, judged_us + 1)
            self._fail(db, self.rows.by_id[key], reason, now_us)
        while self._watches.assets_to_restart:
            asset = self.rows.named(min(self._watches.assets_to_restart))
            self._watches.assets_to_restart.discard(asset.name)
            if asset.model and not asset.growing:
                self.start(db, asset, now_us)

    @property
    def unsettled(self) -> bool:
        """Whether `settle` has something to do, or some channel may since have been left to learn."""
        return bool(self._watches.failed_assets or self._watches.assets_to_restart or self._moved)

    def note_late(self, db: Db, late: Mapping[int, int], block: Block, now_us: int) -> None:
        """`late` counts, by watch, the samples of the block that came after their rows."""
        for watch in self._lateness.note(late, block, now_us):
            self._alarms.log(now_us, SYSTEM, "leave the asset model", watch.name, "its samples keep coming late")
            self.release(db, watch, now_us)

    def as_watch(self, asset: Asset, fitted: FittedAsset, judged: Sequence[Watch]) -> AssetWatch:
        keys = {watch.name: watch.id for watch in judged}
        return AssetWatch(split_limits(fitted)[0], tuple(map(keys.get, fitted.names)), self.wait_us(asset))

    def _put(self, asset: Asset, fitted: FittedAsset, saved: SavedState | None = None) -> None:
        self.brought_limits |= split_limits(fitted)[1]
        running = self.as_watch(asset, fitted, self.rows.judged(asset))
        self._watches.put_asset(asset.id, asset.model or 0, running, saved)
        periods_s = sorted(profile.habits.period_s for profile in fitted.profiles.values())
        period_us = max(round(periods_s[len(periods_s) // 2] * SECOND_US), 1)
        if period_us != asset.period_us:
            self.rows.update(asset, period_us=period_us)
        self.growth.follow(asset.id, [key for key in running.watches if key is not None])

    def _stop(self, asset: Asset) -> None:
        self._watches.remove_asset(asset.id)
        self._watches.assets_to_restart.discard(asset.name)
        self.growth.follow(asset.id, [])

    def _suspend(self, db: Db, key: int, cut_us: int) -> None:
        """Stop an asset, which has judged all before `cut_us`."""
        asset, self._moved = self.rows.by_id[key], True
        note = "Its asset's model is taking in new conditions. What comes meanwhile is judged afterwards."
        for watch in self.rows.judged(asset):
            self._watches.halt(watch, phase="learning", note=note, judged_us=max(watch.judged_us, cut_us - 1))
        self._stop(asset)

    def _fail(self, db: Db, asset: Asset, reason: str, now_us: int) -> None:
        log.error("The model of asset %r has stopped: %s", asset.name, reason)
        self._alarms.log(now_us, SYSTEM, "stop the asset model", asset.name, reason)
        for watch in self.rows.judged(asset):
            self._watches.update(watch, phase="learning")
        self.dissolve(db, asset, now_us, f"Its asset model has stopped, so each channel is watched alone: {reason}")

    def _warm_up_us(self, key: int, members: Sequence[Watch], from_us: int) -> int:
        period_us = self.rows.by_id[key].period_us
        onsets_us = [alarm.changed_us for watch in members for alarm in self._alarms.active(watch.name)]
        standing_us = from_us - min(onsets_us, default=from_us)
        return min(WARM_UP_ROWS * period_us + max(standing_us, 0), LONGEST_WARM_UP_ROWS * period_us)

    def _last_us(self, some: Iterable[Watch]) -> int:
        return max(int(self._channels.last_us[watch.lead]) for watch in some)

    @property
    def changed(self) -> bool:
        return self.rows.changed

    def flush(self, db: Db) -> None:
        self.rows.flush(db)
