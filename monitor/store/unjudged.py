"""What is not being judged at present, counted from the small tables alone."""

from collections.abc import Collection
from dataclasses import dataclass, fields

from monitor.alarms.kinds import BAD_QUALITY, STUCK
from monitor.core.plurals import counted
from monitor.store.database import Db

# Chosen: a few bad samples, or rows that wait some seconds for an input, are no pause.
_SKIPPED_PERIODS, _SKIPPED_S = 10, 60

# The table `reasons` has a row for each watch: what waits for a replay, what its first channel has that is dated ahead
# of the clock, and the field of Unjudged that it counts under. A watch `skips` if its latest samples have no score, for
# whatever reason; an asset model tells that itself, as a pause.
REASONS = f"""
    behind AS (
        SELECT watch AS id, sum(samples) AS waiting, min(first_us) AS waiting_from_us, bool_or(late) AS came_late
        FROM replays GROUP BY watch
    ), early AS (
        SELECT channel AS lead, count(*) AS ahead, min(time_us) AS ahead_from_us FROM samples_ahead GROUP BY channel
    ), reasons AS (
        SELECT w.id, coalesce(waiting, 0) AS waiting, waiting_from_us, coalesce(came_late, false) AS came_late,
            coalesce(ahead, 0) AS ahead, ahead_from_us,
            phase = 'watching' AND NOT in_asset AND waiting_from_us IS NULL
                AND last_us / 1e6 - greatest(l.time_us, nominal_end_us) / 1e6
                    > greatest({_SKIPPED_PERIODS} * period_s, {_SKIPPED_S}) AS skips,
            CASE
                WHEN w.id IN (SELECT watch FROM retired) THEN NULL
                WHEN phase != 'watching' THEN phase
                WHEN behind.waiting = 0 THEN 'again'
                WHEN starts_with(note, 'out of range') THEN 'out_of_range'
                WHEN w.name IN (
                    SELECT watch FROM alarms WHERE cleared_us IS NULL AND kind IN ('{BAD_QUALITY.name}', '{STUCK.name}')
                ) THEN 'bad_quality'
                WHEN note != '' OR skips THEN 'paused'
                WHEN w.name IN (SELECT channel FROM notices WHERE end_us IS NULL AND kind = 'unfamiliar')
                    THEN 'unfamiliar'
            END AS unjudged
        FROM watches w LEFT JOIN behind USING (id) LEFT JOIN early USING (lead) JOIN channels c ON c.id = lead
        LEFT JOIN models m ON m.watch = w.id AND version = model LEFT JOIN latest_scores l ON l.watch = m.watch
    )
"""

# For each count: the sentence's ending for one, and for several.
_SAMPLE_WORDS = {
    "waiting": ("is waiting to be judged", "are waiting to be judged"),
    "ahead": ("is dated ahead of the clock", "are dated ahead of the clock"),
}
_WATCH_WORDS = {
    "failed": ("has failed", "have failed"),
    "again": ("is judging its history again", "are judging their history again"),
    "learning": ("is still learning", "are still learning"),
    "out_of_range": ("is outside the range that it learned", "are outside the range that they learned"),
    "unfamiliar": ("reads beyond its nominal conditions", "read beyond their nominal conditions"),
    "bad_quality": ("gets only bad or frozen readings", "get only bad or frozen readings"),
    "paused": ("is paused", "are paused"),
    "off": ("is switched off", "are switched off"),
}


@dataclass(frozen=True)
class Unjudged:
    """What keeps the present from being an all-clear.

    >>> Unjudged(waiting=3600, learning=1).sentence
    '3,600 samples are waiting to be judged. 1 watch is still learning.'
    """

    # Samples:
    waiting: int = 0  # for a replay; one that several watches read counts for each
    ahead: int = 0  # of the clock; they wait for their time
    # Watches, each under the first of these that fits:
    off: int = 0  # but not those of a retired channel
    failed: int = 0
    learning: int = 0
    again: int = 0  # a stretch is to be judged again, and holds no sample that was never judged
    out_of_range: int = 0  # a covariate is outside its fitted range
    bad_quality: int = 0  # its samples are marked bad, are error codes, or are frozen
    paused: int = 0  # for any other reason, such as a machine that stands
    unfamiliar: int = 0  # its channel has an open `unfamiliar` notice, so its asset is judged less closely

    @property
    def any(self) -> bool:
        return self != Unjudged()

    @property
    def samples(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in _SAMPLE_WORDS}

    @property
    def watches(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in _WATCH_WORDS}

    @property
    def sentences(self) -> dict[str, str]:
        """One for each count that is not zero, by its name."""
        kinds = ((_SAMPLE_WORDS, "sample", "samples"), (_WATCH_WORDS, "watch", "watches"))
        return {
            name: f"{counted(count, *nouns)} {endings[count > 1]}."
            for words, *nouns in kinds
            for name, endings in words.items()
            if (count := getattr(self, name))
        }

    @property
    def sentence(self) -> str:
        return " ".join(self.sentences.values()) or "Nothing is waiting to be judged."


_COUNTED = f"""
    WITH {REASONS}, counted AS (
        SELECT w.name, asset, c.name AS channel, waiting, unjudged,
            if(w.id = min(w.id) OVER (PARTITION BY lead), ahead, 0) AS ahead  -- once, for the channel's own watch
        FROM watches w JOIN reasons USING (id) JOIN channels c ON c.id = lead
    )
"""
_COUNTS = ", ".join(
    f"coalesce(sum({one.name}), 0)" if one.name in _SAMPLE_WORDS else f"count(*) FILTER (unjudged = '{one.name}')"
    for one in fields(Unjudged)
)


def count_unjudged(db: Db, asset: str | None, channels: Collection[str] | None) -> Unjudged:
    """Of the watches in `asset` and below it, and whose name or first channel is among `channels`."""
    (counts,) = db.run(
        f"""{_COUNTED}, chosen AS (SELECT unnest($2::TEXT[]))
        SELECT {_COUNTS} FROM counted
        WHERE ($1::TEXT IS NULL OR asset = $1 OR starts_with(asset, $1 || '/'))
            AND ($2 IS NULL OR name IN (FROM chosen) OR channel IN (FROM chosen))""",
        asset,
        None if channels is None else list(channels),
    )
    return Unjudged(*counts)


def unjudged_by_asset(db: Db) -> dict[str, Unjudged]:
    rows = db.run(f"{_COUNTED} SELECT asset, {_COUNTS} FROM counted GROUP BY asset ORDER BY asset")
    return {asset: Unjudged(*counts) for asset, *counts in rows}
