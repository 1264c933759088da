"""Storing the notices of asset models as they begin and end."""

from collections import defaultdict
from collections.abc import Iterable

from monitor.engine.live.asset_rows import AssetRows
from monitor.store import notices
from monitor.store.database import Db
from monitor.store.notices import NoticeFilter, StoredNotice
from monitor.watch.results import Notice

OUT_OF_RANGE = ("above", "below")  # the causes of `unfamiliar` that growth can end

_Identity = tuple[str, str, int]


class LiveNotices:
    def __init__(self, db: Db, rows: AssetRows) -> None:
        self._rows = rows
        self._open: defaultdict[int, set[_Identity]] = defaultdict(set)  # by asset
        for one in notices.list_notices(db, NoticeFilter(open_only=True)):
            self._open[one.asset].add((one.channel, one.cause, one.start_us))

    def record(self, db: Db, given: Iterable[Notice]) -> None:
        changed: dict[tuple[int, _Identity], StoredNotice] = {}
        for notice in given:
            identity, still_open = (notice.channel or "", notice.cause, notice.start_us), self._open[notice.watch]
            if notice.end_us is None and identity in still_open:
                continue
            (still_open.add if notice.end_us is None else still_open.discard)(identity)
            asset = self._rows.by_id[notice.watch]
            if notice.cause in OUT_OF_RANGE and notice.end_us is not None and notice.end_us > asset.unfamiliar_us:
                self._rows.update(asset, unfamiliar_us=notice.end_us)
            changed[asset.id, identity] = StoredNotice(
                asset.id, asset.model or 0, identity[0], notice.kind, notice.cause, notice.start_us, notice.end_us
            )
        notices.save_notices(db, list(changed.values()))

    def was_unfamiliar(self, key: int, after_us: int) -> bool:
        """Whether a driver of the asset has been outside its nominal range since then."""
        ended_later = self._rows.by_id[key].unfamiliar_us > after_us
        return ended_later or any(cause in OUT_OF_RANGE for _, cause, _ in self._open[key])

    def end(self, db: Db, key: int, at_us: int) -> None:
        """For a model that stops. The next one gives again those that go on."""
        notices.end_notices(db, key, at_us)
        self._open.pop(key, None)
