"""What one replay is to do: which model judges the stretch that waits, how far it goes, and where it starts from."""

from dataclasses import dataclass, replace

from monitor.core.times import SECOND_US
from monitor.engine.live.assets import WARM_UP_ROWS, LiveAssets
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.starts import WARM_UP_SAMPLES
from monitor.engine.live.watches import LiveWatches
from monitor.store import assets, checkpoints, models, replays
from monitor.store.checkpoints import Checkpoint
from monitor.store.database import Db
from monitor.store.replays import ModelSpan, Request
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.watches import Watch
from monitor.watch.asset.model import AssetWatch
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection

# With no checkpoint, a replay starts where its model did if that is at most so many warm-ups back. Chosen.
FARTHEST_WARM_UPS = 10


@dataclass(frozen=True)
class Skip:
    """Up to here no model has a say, or a later one will catch up by itself."""

    through_us: int


@dataclass(frozen=True)
class Plan:
    key: int  # of the watch or the asset
    version: int
    fitted: FittedWatch | AssetWatch
    watches: list[Watch]  # those that it judges, each with the version and settings of that time
    since_us: dict[int, int]  # by watch: up to here is only a warm-up
    until_us: int | None  # None if it goes on to the present, and then takes the place of the running watch
    origin_us: int  # it reads the samples after this
    checkpoint: Checkpoint | None
    before_first: bool  # the stretch lies before the first model began

    @property
    def after_us(self) -> int:
        return min(self.since_us.values())

    @property
    def through_us(self) -> int:
        return LATEST_US if self.until_us is None else self.until_us


@dataclass(frozen=True)
class _Model:
    key: int
    version: int
    fitted: FittedWatch | AssetWatch
    watches: list[Watch]
    selection: Selection
    nominal_end_us: int
    warm_up_us: int
    span_us: int  # it judges what comes after this


class Planner:
    def __init__(self, live_channels: LiveChannels, live_watches: LiveWatches, live_assets: LiveAssets) -> None:
        self._channels, self._watches, self._assets = live_channels, live_watches, live_assets

    def plan(self, db: Db, request: Request, resume: bool = True) -> Plan | Skip:
        """For the start of the request. What lies in a later model's time is left for the next replay."""
        watch, spans = self._watches.by_id[request.watch], replays.spans_of(db, request.watch)
        if watch.watched_from_us is None:
            return Skip(LATEST_US)
        spans = spans or [ModelSpan(watch.watched_from_us, watch.model)]
        since_us = max(request.first_us, int(self._channels.samples_from_us[watch.lead])) - 1
        span, until_us = replays.span_at(spans, since_us + 1)
        if until_us is None and watch.phase != "watching":
            if since_us >= watch.judged_us:
                return Skip(LATEST_US)
            until_us = watch.judged_us
        number = watch.model if until_us is None else span.model
        if not (number and (version := models.find_model(db, watch.id, number))):
            return Skip(LATEST_US if until_us is None else until_us)
        before_first = since_us < spans[0].after_us
        if version.part:
            model, until_us = self._of_asset(db, watch, version.part.version, spans, since_us, until_us, before_first)
        else:
            then = replace(watch, model=number, config_json=version.fitted.config.model_dump_json())
            warm_up_us = int(WARM_UP_SAMPLES * version.fitted.period_s * SECOND_US)
            nominal = version.selection, version.nominal_end_us
            model = _Model(watch.id, number, version.fitted, [then], *nominal, warm_up_us, span.after_us)
        if before_first:
            until_us = min(spans[0].after_us, _early_end_us(model.selection, since_us, request))
            # Nominal data is judged only along with samples that have come since.
            if since_us + 1 >= model.selection.spans()[0].start_us and not request.samples:
                return Skip(until_us)
        own_since_us = {
            one.id: since_us if before_first or one.id == watch.id else self._since_us(db, one, since_us, until_us)
            for one in model.watches
        }
        origin_us, checkpoint = self._origin(db, model, since_us, spans[0].after_us, resume)
        judging = model.key, model.version, model.fitted, model.watches
        return Plan(*judging, own_since_us, until_us, origin_us, checkpoint, before_first)

    def _of_asset(
        self,
        db: Db,
        watch: Watch,
        fitted_with: int,
        own_spans: list[ModelSpan],
        since_us: int,
        own_until_us: int | None,
        before_first: bool,
    ) -> tuple[_Model, int | None]:
        """The asset's model of that time, and up to when it judges."""
        asset = self._assets.rows.named(watch.asset)
        spans = replays.spans_of(db, asset.id) or [ModelSpan(own_spans[0].after_us, fitted_with)]
        span, until_us = replays.span_at(spans, since_us + 1)
        if until_us is None or (own_until_us is not None and not watch.in_asset):
            until_us = own_until_us
        running = until_us is None and not before_first
        version = assets.find_version(db, asset.id, (asset.model if running else span.model) or fitted_with)
        if not version or watch.name not in version.watches:
            version = assets.find_version(db, asset.id, fitted_with)
        assert version
        members = self._assets.rows.judged(asset)
        if not running:
            named = [self._watches.named(name) for name in version.watches if name in self._watches.ids]
            named = [one for one in named if one.id == watch.id or self._was_part(db, one, since_us, until_us)]
            members = [replace(one, model=version.watches[one.name]) for one in named]
        fitted = self._assets.as_watch(asset, assets.fitted_model(db, asset.id, version.version), members)
        nominal = version.selection, version.nominal_end_us
        warm_up_us = WARM_UP_ROWS * asset.period_us
        return _Model(asset.id, version.version, fitted, members, *nominal, warm_up_us, span.after_us), until_us

    def _was_part(self, db: Db, watch: Watch, since_us: int, until_us: int | None) -> bool:
        spans = replays.spans_of(db, watch.id)
        number = replays.span_at(spans, since_us + 1 if until_us is None else until_us)[0].model if spans else None
        return bool(number and (version := models.find_model(db, watch.id, number)) and version.part)

    def _since_us(self, db: Db, watch: Watch, since_us: int, until_us: int | None) -> int:
        """A channel may have joined its asset's model after the others."""
        spans = replays.spans_of(db, watch.id)
        span = replays.span_at(spans, LATEST_US if until_us is None else until_us)[0] if spans else None
        return max(since_us, span.after_us) if span else since_us

    def _origin(
        self, db: Db, model: _Model, since_us: int, first_us: int, resume: bool
    ) -> tuple[int, Checkpoint | None]:
        """From a checkpoint, or from where the model started, a replay gives just what samples in time order give."""
        kept_us = max(int(self._channels.samples_from_us[one.lead]) for one in model.watches) - 1
        after_us = max(model.span_us, kept_us)
        # It is to go over some sample, or it could not say where the watches stand.
        latest_us = min(since_us, max(int(self._channels.last_us[one.lead]) for one in model.watches) - 1)
        found = checkpoints.latest_checkpoint(db, model.key, model.version, after_us, latest_us) if resume else None
        if found:
            return found.through_us, found
        start_us = model.span_us if 0 <= since_us - model.span_us <= FARTHEST_WARM_UPS * model.warm_up_us else since_us
        # A model starts at the end of its nominal range.
        floor_us = max([EARLIEST_US, *(one for one in (model.nominal_end_us, first_us) if one <= start_us)])
        if start_us < model.nominal_end_us <= since_us:
            return max(model.nominal_end_us, kept_us), None
        return max(floor_us, start_us - model.warm_up_us, kept_us), None


def _early_end_us(selection: Selection, since_us: int, request: Request) -> int:
    """What lies before the nominal range is judged up to that range, so that the order of older files is no matter."""
    nominal_us = selection.spans()[0].start_us
    return nominal_us - 1 if since_us + 1 < nominal_us else max(request.last_us, since_us + 1)
