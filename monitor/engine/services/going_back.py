"""The watches and assets that an import has changed, as they are to be once it is undone."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from monitor.core.state_parts import pack
from monitor.engine.live.state import LiveState
from monitor.engine.services.changes import quoted
from monitor.engine.services.successors import without
from monitor.store import arrivals, assets, models, samples, scores, undoing, watches
from monitor.store.assets import Asset
from monitor.store.database import Db
from monitor.store.imports import Spans
from monitor.store.removal import Version
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.undoing import Held
from monitor.store.watches import SavedState, Watch

_GROWTH = ("note", "wait_us", "window_from_us", "unfamiliar_us", "calm_from_us", "refusals")


class GoingBack:
    """`versions` are the models that go, `held` the import's samples, and `gone` the channels that go with them."""

    def __init__(
        self,
        db: Db,
        import_id: int,
        staying: Sequence[Watch],
        versions: Collection[Version],
        held: Sequence[Held],
        gone: Collection[str],
    ) -> None:
        self._versions, self._before = versions, undoing.rows_before(db, import_id)
        self._held = {one.channel: one for one in held}
        self._latest = undoing.latest_at_work(db, import_id, versions)
        touched = {watch.asset for watch in staying if watch.lead in self._held or watch.id in self._before}
        self._assets = [
            (asset, back)
            for asset in assets.load_assets(db)
            if (asset.id, asset.model) in versions or asset.name in touched
            if (back := self._asset_back(db, asset, staying)) != asset
        ]
        self._watches = [
            (watch, self._watch_back(db, watch, gone))
            for watch in staying
            if (watch.id, watch.model) in versions or self._learns_from_it(watch) or {*watch.config.members} & {*gone}
        ]

    @property
    def keys(self) -> set[int]:
        changed = {now.id for now, _ in self._assets} | {now.id for now, _ in self._watches}
        return changed | {key for key, _ in self._versions}

    def _learns_from_it(self, watch: Watch) -> bool:
        """Not so if it learns a new normal that began in other samples."""
        if watch.model or not (watch.id in self._before or watch.lead in self._held):
            return False
        own = self._held.get(watch.lead)
        began_in_it = own is not None and own.first_us <= watch.learn_from_us <= own.last_us
        return began_in_it or not self._before.get(watch.id, {}).get("model")

    def _usable(self, key: int) -> dict[str, Any]:
        """Its fields from before the import, unless the model of that time has gone."""
        fields = self._before.get(key, {})
        return {} if (key, fields.get("model")) in self._versions else fields

    def _asset_back(self, db: Db, asset: Asset, staying: Sequence[Watch]) -> Asset:
        fields = self._usable(asset.id)
        if (asset.id, asset.model) in self._versions or not (asset.model or fields.get("model")):
            back = Asset(asset.id, asset.name, **fields)
            return replace(back, model=self._latest.get(asset.id, back.model))
        # Its growth has moved on with the import's samples, unless newer ones have come since.
        own = {w.name: self._held[w.lead] for w in staying if w.asset == asset.name and w.lead in self._held}
        is_end = any(one.last_us == own[name].last_us for name, one in samples.find_channels(db, own).items())
        same = is_end and fields.get("model") == asset.model and not asset.growing
        return replace(asset, **{name: fields[name] for name in _GROWTH}) if same else asset

    def _watch_back(self, db: Db, watch: Watch, gone: Collection[str]) -> Watch:
        fields = self._usable(watch.id)
        own = watch.id, watch.name, watch.asset, watch.lead, watch.config_json
        back = replace(Watch(*own, priority=watch.priority), **fields)
        if not fields and watch.name not in watch.config.channels:  # a user made it, and may have chosen its range
            back = replace(back, learn_from_us=watch.learn_from_us, learn_until_us=watch.learn_until_us)
        if model := models.find_model(db, watch.id, self._latest.get(watch.id, 0)):
            config_json = model.fitted.config.model_dump_json()
            back = replace(watch, model=model.version, config_json=config_json, in_asset=bool(model.part))
        # Channels may have been deleted or moved since, and the asset may have got or lost a model by other samples.
        known = samples.find_channels(db, {*back.config.members, *watch.config.members} - {*gone})
        config = next(filter(None, (without(one.config, {*one.config.members} - {*known}) for one in (back, watch))))
        back = replace(back, config_json=config.model_dump_json(), lead=known[config.channels[0]].id)
        if back.in_asset and not self._has_place(db, back):
            back = Watch(back.id, back.name, back.asset, back.lead, back.config_json, priority=back.priority)
        if watch.phase == "off":
            return replace(back, phase="off", note=watch.note)
        return back if back.phase != "off" else replace(back, phase="watching" if back.model else "learning", note="")

    def _has_place(self, db: Db, watch: Watch) -> bool:
        """Whether its asset's model will judge it, or is still to be learned as the watch's is."""
        asset = next((back for _, back in self._assets if back.name == watch.asset), None)
        if not (asset := asset or assets.find_asset(db, watch.asset)):
            return False
        version = assets.find_version(db, asset.id, asset.model or 0)
        return watch.name in version.watches if version else not (watch.model or asset.note)

    def effects(self) -> list[str]:
        whole = [back.name for now, back in self._assets if back.model and back.model != now.model]
        changed = [back for now, back in self._watches if back.model != now.model]
        earlier = [*whole, *(one.name for one in changed if one.model and one.asset not in whole)]
        learning = [one.name for one in changed if not one.model]
        sentences = {"Puts the earlier model of {} back to work.": earlier, "Has {} learn again.": learning}
        return [words.format(quoted(names)) for words, names in sentences.items() if names]

    def apply(self, db: Db, spans: Spans) -> Spans:
        """Call it once the samples are out. Returns `spans`, with the time that the removed models have judged."""
        spans, stored = dict(spans), samples.load_channels(db)
        last_us = dict(zip(stored["id"].tolist(), stored["last_us"].tolist(), strict=True))
        now = {watch.id: watch for watch in watches.load_watches(db)} | {back.id: back for _, back in self._watches}
        judged = undoing.judged_from_us(db, self._versions)
        scores.forget_after(db, {k: EARLIEST_US if now[k].watched_from_us is None else t for k, t in judged.items()})
        for watch, after_us in ((now[key], after_us) for key, after_us in judged.items()):
            first_us, until_us = spans.get(watch.lead, (LATEST_US, EARLIEST_US))
            spans[watch.lead] = min(first_us, after_us + 1), max(until_us, last_us[watch.lead], after_us + 1)
        watches.save_watches(db, [back for _, back in self._watches])
        assets.save_assets(db, [back for _, back in self._assets])
        # A replay brings each model that is back at work to where it would be.
        block = arrivals.last_block(db)
        states = [SavedState(b.id, last_us[b.lead], pack({}), block) for w, b in self._watches if b.model != w.model]
        states += [SavedState(b.id, 0, pack({}), block) for a, b in self._assets if b.model != a.model]
        watches.save_states(db, states)
        return spans

    def resume(self, live: LiveState) -> None:
        """A channel that learns from the start waits for its asset's first model, as a new one does."""
        for _, back in self._watches:
            if not self._usable(back.id) and back.model is None:
                live.assets.add_channel(live.watches.update(back, retry_at=live.settings.learn_samples))
