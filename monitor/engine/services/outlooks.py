"""How long is left until a home's channels reach their limits."""

import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from monitor.checks.wear.forecast import FEWEST_VALUES, Fan, Trend, find_trend
from monitor.core.times import SECOND_US, duration_in_words
from monitor.engine.context import Context
from monitor.store import limits
from monitor.store.database import Db
from monitor.store.limits import LimitedChannel
from monitor.store.series import Detail
from monitor.watch.extremes import STRETCH
from monitor.watch.selection import Span

Side = Literal["low", "high"]

_ENOUGH_SAMPLES = 256 * STRETCH  # for a trend to be drawn through the stored medians alone
BUDGET_S = 0.3  # for working out those of a list
# The share by which its channel has grown, and the seconds, from which an outlook is worked out again; and from which
# a list that had no time for that leaves it out.
_DUE, _OUTDATED = (0.005, 60.0), (0.1, 900.0)


@dataclass(frozen=True)
class Outlook:
    """The limit is reached between `earliest_us` and `latest_us` four times in five."""

    channel: str
    unit: str
    side: Side
    limit: float
    earliest_us: int
    likely_us: int
    latest_us: int | None  # None if it may never be reached
    as_of_us: int  # the last sample behind it, from which the time left is counted
    onset_us: int  # when the trend began
    at_usual_load: bool  # it is the trend of observed less expected, added to the usual expected value
    fan: Fan

    @property
    def reached(self) -> bool:
        return self.likely_us <= self.as_of_us

    @property
    def time_left(self) -> str:
        """Such as `about 3 days`."""
        return "limit reached" if self.reached else f"about {self._until(self.likely_us)}"

    @property
    def phrase(self) -> str:
        """Such as `about 3 days left (2 to 5.5 days)`."""
        if self.reached:
            return self.time_left
        latest = "never" if self.latest_us is None else self._until(self.latest_us)
        earliest = self._until(self.earliest_us) if self.earliest_us > self.as_of_us else "now"
        if earliest == latest:
            return f"{self.time_left} left"
        number, _, unit = earliest.partition(" ")
        shared = unit and latest.removesuffix("s").endswith(f" {unit.removesuffix('s')}")
        return f"{self.time_left} left ({number if shared else earliest} to {latest})"

    def _until(self, time_us: int) -> str:
        return duration_in_words((time_us - self.as_of_us) / SECOND_US)


@dataclass(frozen=True)
class _Kept:
    channel: LimitedChannel  # as it was then
    outlook: Outlook | None
    made_s: float

    def serves(self, channel: LimitedChannel, growth: float, age_s: float) -> bool:
        """Whether it is about these limits, and its channel has since changed neither much nor for long."""
        then, same = self.channel, ("id", "unit", "low", "high", "model", "in_alarm")
        recent = (
            then.samples <= channel.samples <= then.samples * (1 + growth) and time.monotonic() - self.made_s < age_s
        )
        return channel == then or (recent and all(getattr(channel, name) == getattr(then, name) for name in same))


class Outlooks:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._kept: dict[str, _Kept] = {}
        self._listing = threading.Lock()

    def of_one(self, channel: LimitedChannel) -> Outlook | None:
        kept = self._kept.get(channel.name)
        return kept.outlook if kept and kept.channel == channel else self._work_out(channel)

    def of_many(self, channels: Collection[LimitedChannel], work: bool = True) -> dict[str, Outlook | None]:
        """Those that are known after `BUDGET_S` of work: first the new ones, and among equals those in alarm."""
        kept = {one.name: own for one in channels if (own := self._kept.get(one.name)) and own.serves(one, *_OUTDATED)}
        found = {name: own.outlook for name, own in kept.items()}
        due = [one for one in channels if one.name not in kept or not kept[one.name].serves(one, *_DUE)]
        due.sort(key=lambda one: (kept[one.name].made_s if one.name in kept else 0.0, not one.in_alarm))
        # While one caller works, the others take what there is.
        if work and due and self._listing.acquire(timeout=BUDGET_S):
            try:
                until_s = time.monotonic() + BUDGET_S
                for channel in due:
                    found[channel.name] = self.of_one(channel)
                    if time.monotonic() > until_s:
                        break
            finally:
                self._listing.release()
        return found

    def _detail(self, db: Db, channel: LimitedChannel, watch: int) -> Detail:
        span = Span(start_us=min(channel.first_us, channel.last_us), end_us=channel.last_us)
        return self._context.recomputation.detail(db, "expectations", {watch: span}, _ENOUGH_SAMPLES, latest=False)

    def _work_out(self, channel: LimitedChannel) -> Outlook | None:
        outlook = None
        if channel.samples >= FEWEST_VALUES:
            with self._context.read() as db:
                history, usual = limits.thinned_residuals(db, channel, partial(self._detail, db, channel)), None
                if history and len(history["value"]) >= FEWEST_VALUES:
                    usual = float(
                        np.quantile(history["expected"], 0.5, weights=history["count"], method="inverted_cdf")
                    )
                else:
                    history = limits.thinned_values(db, channel)
            if trend := find_trend(history["time_us"], history["value"] + (usual or 0.0), history["count"]):
                outlook = _outlook(channel, trend, usual is not None)
        self._kept[channel.name] = _Kept(channel, outlook, time.monotonic())
        return outlook


def _outlook(channel: LimitedChannel, trend: Trend, at_usual_load: bool) -> Outlook | None:
    side: Side = "high" if np.median(trend.rise) > 0 else "low"
    limit = channel.high if side == "high" else channel.low
    if limit is None or not (forecast := trend.reaches(limit)):
        return None
    about = channel.name, channel.unit, side, limit
    return Outlook(*about, **vars(forecast), as_of_us=trend.last_us, at_usual_load=at_usual_load)
