"""The table of assets in the writer's memory, and which watches belong to each one's model."""

from dataclasses import replace
from typing import Any

from monitor.core.errors import NotFoundError
from monitor.engine.live.watches import LiveWatches
from monitor.store import assets
from monitor.store.assets import Asset
from monitor.store.database import Db
from monitor.store.watches import Watch


class AssetRows:
    def __init__(self, db: Db, live_watches: LiveWatches) -> None:
        self._watches = live_watches
        self.by_id = {asset.id: asset for asset in assets.load_assets(db)}
        self.ids = {asset.name: key for key, asset in self.by_id.items()}
        self.growing = {key for key, asset in self.by_id.items() if asset.growing}
        self._changed: set[int] = set()
        live_watches.next_key = max(live_watches.next_key, max(self.by_id, default=-1) + 1)

    def named(self, name: str) -> Asset:
        if name not in self.ids:
            raise NotFoundError(f'the asset "{name}" has no model')
        return self.by_id[self.ids[name]]

    def add(self, name: str) -> Asset:
        self.ids[name] = key = self._watches.take_key()
        self.by_id[key] = Asset(key, name)
        return self.update(self.by_id[key])

    def update(self, asset: Asset, **fields: Any) -> Asset:
        """Changes only these fields, even if `asset` is out of date."""
        self.by_id[asset.id] = asset = replace(self.by_id[asset.id], **fields)
        (self.growing.add if asset.growing else self.growing.discard)(asset.id)
        self._changed.add(asset.id)
        return asset

    def members(self, asset: Asset) -> list[Watch]:
        """The watches that its model judges, or would if they were on and had learned."""
        return [watch for watch in self._watches.named_in(asset.name) if watch.in_asset]

    def judged(self, asset: Asset) -> list[Watch]:
        return [watch for watch in self.members(asset) if watch.phase != "off" and watch.model]

    @property
    def changed(self) -> bool:
        return bool(self._changed)

    def flush(self, db: Db) -> None:
        assets.save_assets(db, [self.by_id[key] for key in sorted(self._changed)])
        self._changed.clear()
