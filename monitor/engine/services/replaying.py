"""Judging history again on request."""

from dataclasses import dataclass

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.times import iso
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, watch_named
from monitor.engine.live.state import LiveState
from monitor.store import alarms, replays
from monitor.store.database import Db
from monitor.store.replays import ModelSpan
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.watches import Watch
from monitor.watch.selection import Span

_ALWAYS = EARLIEST_US + 1, LATEST_US - 1  # what the open ends of a range stand for


@dataclass(frozen=True)
class JudgedAgain:
    watches: list[str]
    raised: int  # alarms that were not there before
    withdrawn: int
    kept: int  # found again, perhaps at other times


class Replaying:
    def __init__(self, context: Context) -> None:
        self._context = context

    def spans(self, watch: str) -> list[ModelSpan]:
        """Which version of its model judges which stretch, in order."""
        with self._context.read() as db:
            return replays.spans_of(db, watch_named(db, watch).id)

    def finish(self) -> None:
        """Judge now all that waits for a replay. The engine does so by itself, a little later."""
        self._context.wait_for_replays()

    @needs("configure", "judge history again")
    def judge_again(
        self, *, by: Actor, watch: str | None = None, asset: str | None = None, span: Span | None = None
    ) -> JudgedAgain:
        """Have the active models judge a range, by default all since the first model began. Returns when they have.

        A channel of an asset model is judged with all that model's channels.
        """
        if (watch is None) == (asset is None):
            raise InputError("name either a watch or an asset")
        first_us, last_us = (span.start_us, span.end_us) if span else _ALWAYS

        def standing(db: Db, names: list[str]) -> set[int]:
            return {one.id for one in alarms.alarms_within(db, names, first_us, last_us) if one.withdrawn_us is None}

        def command(live: LiveState, db: Db, now_us: int) -> tuple[list[str], set[int]]:
            chosen = _chosen(live, watch, asset)
            if not any(
                live.channels.first_us[one.lead] <= last_us and first_us <= live.channels.last_us[one.lead]
                for one in chosen
            ):
                raise InputError(f'"{watch or asset}" has no samples in that range')
            for one in {(one.asset if one.in_asset else one.id): one for one in chosen}.values():
                after_us = first_us - 1 if first_us > _ALWAYS[0] else one.watched_from_us or 0
                if after_us < last_us:
                    live.replays.judge_again(db, one, after_us, last_us, now_us)
            ends = (("from", first_us), ("to", last_us))
            note = " ".join(f"{word} {iso(time_us)}" for word, time_us in ends if time_us not in _ALWAYS)
            live.alarms.log(now_us, by, "judge again", watch or asset or "", note)
            return (names := [one.name for one in chosen]), standing(db, names)

        names, before = self._context.write(command)
        with self._context.read() as db:
            after = standing(db, names)
        return JudgedAgain(names, len(after - before), len(before - after), len(before & after))


def _chosen(live: LiveState, watch: str | None, asset: str | None) -> list[Watch]:
    if watch is not None:
        one = live.watches.named(watch)
        if one.phase != "watching":
            state = {"learning": "is still learning", "failed": "has failed", "off": "is switched off"}[one.phase]
            raise ConflictError(f'"{watch}" {state}, so it has no model at work to judge with')
        return live.assets.rows.judged(live.assets.rows.named(one.asset)) if one.in_asset else [one]
    if not (own := [one for one in live.watches.by_id.values() if f"{one.asset}/".startswith(f"{asset}/") and asset]):
        raise NotFoundError(f'there is no asset named "{asset}"')
    if not (running := [one for one in own if one.phase == "watching"]):
        raise ConflictError(f'no watch of "{asset}" has a model at work to judge with')
    return running
