"""Storing the notices of asset models as they begin and end."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from monitor.alarms.matching import end_of
from monitor.engine.live.asset_rows import AssetRows
from monitor.engine.live.revision import Scope
from monitor.store import notices
from monitor.store.database import Db
from monitor.store.notices import NoticeFilter, StoredNotice
from monitor.store.samples import LATEST_US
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

    def revise(self, db: Db, key: int, version: int, scope: Scope, found: Sequence[Notice]) -> None:
        """Put what a replay found in the place of the stored notices."""
        since_us, until_us = min(scope.since_us.values()), scope.until_us
        through_us = LATEST_US if until_us is None else until_us
        before = {(n.channel, n.cause, n.start_us): n for n in notices.overlapping(db, key, since_us, through_us)}
        revised: dict[_Identity, StoredNotice] = {}
        for identity, old in before.items():
            if old.start_us <= since_us:  # a saved state goes on with it, and does not tell of it again
                goes_on = scope.resumed and old.start_us <= scope.origin_us
                revised[identity] = replace(old, end_us=scope.end_us(None, old.end_us) if goes_on else since_us)
        for one in found:
            old_one = before.get(identity := (one.channel or "", one.cause, one.start_us))
            end_us = scope.end_us(one.end_us, old_one.end_us if old_one else until_us)
            if old_one or end_of(end_us) > since_us:
                revised[identity] = StoredNotice(key, version, identity[0], one.kind, one.cause, one.start_us, end_us)
        notices.forget_between(db, key, since_us, through_us)
        notices.save_notices(db, list(revised.values()))
        still_open = notices.overlapping(db, key, LATEST_US, LATEST_US)
        self._open[key] = {(one.channel, one.cause, one.start_us) for one in still_open}

    def was_unfamiliar(self, key: int, after_us: int) -> bool:
        """Whether a driver of the asset has been outside its nominal range since then."""
        ended_later = self._rows.by_id[key].unfamiliar_us > after_us
        return ended_later or any(cause in OUT_OF_RANGE for _, cause, _ in self._open[key])

    def end(self, db: Db, key: int, at_us: int) -> None:
        """For a model that stops. The next one gives again those that go on."""
        notices.end_notices(db, key, at_us)
        self._open.pop(key, None)
