"""Rows for watches over channels that are sampled at different times.

There is a row at each sample of the first channel. Every other channel gives its latest good sample at or before
that time, unless it is older than that channel's `max_age`. A row is released when all channels have reported up to
its time; or, if it is complete, when any has reported `wait` beyond it. Samples that arrive in time order, or less
than `wait` out of it, therefore give the same rows however they are cut into blocks.

A group goes on without a channel that has had no good sample for long. If that is the first, the next sets the pace.
"""

from collections.abc import Sequence

import numpy as np

from monitor.core.arrays import Ints, Row
from monitor.core.by_key import RecordsByKey, restore_fields, save_fields
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.core.state_parts import damaged
from monitor.core.times import SECOND_US, duration_us
from monitor.nominal.sensor.pace import Pace
from monitor.watch.align.alignment import Alignment
from monitor.watch.align.intake import buffer_size, take
from monitor.watch.align.layout import HELD, NEVER_US, SERIES, SERIES_STATE, WATCH, WATCH_STATE
from monitor.watch.align.release import BACKLOG, hold, release, row_times
from monitor.watch.align.rows import AlignedRows, WatchRows
from monitor.watch.config import WatchConfig

_FIRST_WAIT_US = 900 * SECOND_US  # how long a group waits for a channel that sends nothing; a gateway's usual upload
_LEAST_ROOM = 2  # channels that are sampled together hold one sample each
# For each operator: whether it holds below, at and above its value, and the words for when it does not.
_OPERATORS = {
    ">": ((False, False, True), "is not above"),
    ">=": ((False, True, True), "is below"),
    "<": ((True, False, False), "is not below"),
    "<=": ((True, True, False), "is above"),
    "==": ((False, True, False), "is not"),
    "!=": ((True, False, True), "is"),
}


class Aligner:
    """Turns the samples of many watches into rows as they arrive."""

    def __init__(self) -> None:
        self._watches, self._series = RecordsByKey(WATCH), RecordsByKey(SERIES)
        self._held = RecordsByKey(HELD)  # by a series' place in its array
        self._configs: dict[int, WatchConfig] = {}

    def add(
        self,
        key: int,
        config: WatchConfig,
        alignment: Alignment,
        state: bytes | None = None,
        given: Sequence[str] | None = None,
    ) -> None:
        """`given` names the channels whose samples it will be handed, if those are more than `config.members`."""
        self.remove(key)
        members, names, outputs = config.members, _series_names(config), len(config.channels)
        self._configs[key] = config
        grouped = outputs if outputs > 1 and not config.is_state_space else 0
        timing = duration_us(config.wait), duration_us(config.settle)
        self._watches.put(key)[0] = NEVER_US, NEVER_US, NEVER_US, 0, len(members), len(names), grouped, *timing
        series = self._series.put(key, len(names))
        series["member"] = [(given or members).index(name) for name in names]
        series["max_age_us"] = [alignment.max_age_us[members.index(name)] for name in names]
        series["optional"][:outputs] = config.is_state_space  # a Kalman filter can do without one of its outputs
        series["silent_after_us"] = _FIRST_WAIT_US
        for field in ("reported_us", "good_us", "missed_us", "previous_us"):
            series[field] = NEVER_US
        for n, name in enumerate(names):
            _describe(series[n], n, name, config, alignment)
        self._restore(key, state)

    def remove(self, key: int) -> None:
        if self._configs.pop(key, None):
            for n in range(len(self._series[key])):
                self._held.remove(self._series.first(key) + n)
            self._watches.remove(key)
            self._series.remove(key)

    def save(self, key: int) -> bytes:
        series, held = self._series[key], self._held.records
        own = (held[at : at + count].tobytes() for at, count in zip(series["held_at"], series["held"], strict=True))
        return b"".join([save_fields(self._watches[key], WATCH_STATE), save_fields(series, SERIES_STATE), *own])

    def pause(self, key: int) -> str | None:
        """Why its latest row is not usable."""
        code = int(self._watches[key]["pause"][0])
        return pauses_in_words(self._configs[key])[code] if code else None

    def count_late(self, keys: Ints, first: Ints, starts: Ints, time_us: Ints) -> dict[int, int]:
        """By key, how many of these samples come too late for their rows. Call it before `advance`.

        Either the row was released, or another channel ran so far ahead that its samples of that time are forgotten.
        """
        records, edges = self._watches.firsts(keys), np.append(starts[first], len(time_us))
        released_us = np.where(records >= 0, self._watches.records["released_us"][records], NEVER_US)
        series, firsts = self._series.records, self._series.firsts(keys)
        for place in np.flatnonzero(series["held"] >= BACKLOG).tolist():
            own = (records >= 0) & (firsts < place) & (place < firsts + self._watches.records["series"][records])
            released_us[own] = np.maximum(released_us[own], self._held.records["time_us"][series["held_at"][place]] - 1)
        if not len(time_us) or time_us.min() > released_us.max():
            return {}
        late = np.cumsum(np.append(0, time_us <= np.repeat(released_us, np.diff(edges))))
        return {key: count for key, count in zip(keys.tolist(), np.diff(late[edges]).tolist(), strict=True) if count}

    def stop_waiting(self) -> list[int]:
        """Lets groups release the rows that wait for a silent channel, as at the end of a file. Returns their keys."""
        self._series.records["silent_after_us"] = 0
        return [key for key in self._configs if self._watches[key]["grouped"][0]]

    def advance(
        self, keys: Ints, first: Ints, starts: Ints, readings: Readings, finished: bool = False
    ) -> tuple[AlignedRows, Ints]:
        """The rows that these samples release, and the keys whose pause has changed. With `finished`, no row waits.

        The arguments are as the fields of `Samples`. A key that was not added is passed over.
        """
        records = self._watches.firsts(keys)
        keys, first, records = (column[records >= 0] for column in (keys, first, records))
        jobs = np.column_stack([records, self._series.firsts(keys), first])
        watches, series = self._watches.records, self._series.records
        buffer = np.empty(buffer_size(watches, series, jobs, starts), HELD)
        take(watches, series, self._held.records, jobs, starts, readings.time_us, readings.value, readings.good, buffer)
        candidates = row_times(watches, series, jobs, buffer)
        spans, time_us, values, sampled_us, running, absent, repaused = release(
            watches, series, jobs, buffer, candidates, finished
        )
        if crowded := hold(watches, series, jobs, buffer, self._held.records):
            for place in crowded:
                self._make_room(place)
            hold(watches, series, jobs, buffer, self._held.records)
        return AlignedRows(keys, spans, time_us, values, sampled_us, running, absent), keys[repaused]

    def _make_room(self, place: int) -> None:
        own = self._series.records[place]
        own["room"] = max(1 << (int(own["held"]) - 1).bit_length(), _LEAST_ROOM)
        self._held.put(place, int(own["room"]))
        own["held_at"] = self._held.first(place)

    def _restore(self, key: int, state: bytes | None) -> None:
        series, first = self._series[key], self._series.first(key)
        end = WATCH_STATE.itemsize + len(series) * SERIES_STATE.itemsize
        if state is not None:
            restore_fields(self._watches[key], WATCH_STATE, state[: WATCH_STATE.itemsize])
            restore_fields(series, SERIES_STATE, state[WATCH_STATE.itemsize : end])
            if len(state) != end + series["held"].sum() * HELD.itemsize:
                raise damaged()
        for place, count in enumerate(series["held"].tolist(), first):
            self._make_room(place)
            if state is not None:
                self._held[place][:count] = np.frombuffer(state, HELD, count, end)
                end += count * HELD.itemsize


def align(config: WatchConfig, alignment: Alignment, readings: ReadingsByChannel, finished: bool = True) -> WatchRows:
    """The rows of a whole stretch of one watch's data."""
    aligner, zero = Aligner(), np.zeros(1, np.int64)
    aligner.add(0, config, alignment)
    own = [readings.get(name, Readings.empty()) for name in config.members]
    return aligner.advance(zero, zero, np.cumsum([0, *map(len, own)]), Readings.joined(own), finished)[0].of(0)


def pauses_in_words(config: WatchConfig) -> list[str | None]:
    """For each value of a watch's `pause`."""
    unmet = [f"stopped: {one.channel} {_OPERATORS[one.operator][1]} {one.value:.12g}" for one in config.run_while]
    words = [None, f"settling: for {config.settle} after a start"]
    for name, stopped in zip(_series_names(config), [*[None] * len(config.members), *unmet], strict=True):
        words += [stopped, f"waiting: no recent sample of {name}"]
    return words


def _series_names(config: WatchConfig) -> tuple[str, ...]:
    return (*config.members, *(condition.channel for condition in config.run_while))


def _describe(series: Row, n: int, name: str, config: WatchConfig, alignment: Alignment) -> None:
    """Fills in how series number `n` converts its samples."""
    codes = alignment.error_codes.get(name, ())
    series["code_count"], series["codes"][: len(codes)] = len(codes), codes
    if (condition := n - len(config.members)) >= 0:
        rule = config.run_while[condition]
        series["holds"], series["limit"] = _OPERATORS[rule.operator][0], rule.value
    elif angle := alignment.angles.get(name):
        series["turn"], series["middle"] = angle.turn, angle.middle
    if n < len(alignment.reset_steps):
        series["is_rate"], series["reset_step"] = True, alignment.reset_steps[n]
        pace = alignment.paces[n] if alignment.paces else Pace()
        series["period_us"], series["least_lag"], series["most_lag"] = pace.compile()
