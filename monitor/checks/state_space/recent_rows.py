"""The latest rows of a state-space watch, kept so that the filter can be run over them again with hindsight."""

from dataclasses import dataclass

import numpy as np

from monitor.checks.state_space.isolation import Fault, Glitch
from monitor.core.arrays import Floats, Ints
from monitor.core.records import Record, StoredArray
from monitor.statespace.directions import Directions
from monitor.statespace.filter import FilterState
from monitor.statespace.model import StateSpace


class SavedFilter(Record):
    x: StoredArray
    P: StoredArray
    settled_for: tuple[bool, ...] | None

    @staticmethod
    def of(state: FilterState) -> "SavedFilter":
        settled_for = None if state.settled_for is None else tuple(state.settled_for.tolist())
        return SavedFilter(x=state.x, P=state.P, settled_for=settled_for)

    def restore(self) -> FilterState:
        return FilterState(self.x, self.P, None if self.settled_for is None else np.array(self.settled_for))


class SavedRows(Record):
    before: SavedFilter
    time_us: tuple[int, ...]
    y: StoredArray
    u: StoredArray


@dataclass
class RecentRows:
    """The faults found so far are further inputs, so that the innovations show only what is still unexplained."""

    directions: Directions
    system: StateSpace  # with an input for each fault direction, after the real ones
    before: FilterState  # at the first row
    time_us: Ints
    y: Floats
    u: Floats

    @staticmethod
    def restore(directions: Directions, rows: int, saved: SavedRows | None) -> "RecentRows":
        plain = directions.system
        system = plain.with_inputs(np.hstack([plain.Bu, directions.Bf]), np.hstack([plain.Du, directions.Df]))
        if saved is not None:
            time_us = np.array(saved.time_us, np.int64)
            return RecentRows(directions, system, saved.before.restore(), time_us, saved.y.copy(), saved.u.copy())
        y, u = np.full((rows, system.outputs), np.nan), np.full((rows, system.inputs), np.nan)
        return RecentRows(directions, system, system.unknown_state(), np.zeros(rows, np.int64), y, u)

    def save(self) -> SavedRows:
        return SavedRows(before=SavedFilter.of(self.before), time_us=tuple(self.time_us.tolist()), y=self.y, u=self.u)

    def copy(self) -> "RecentRows":
        return RecentRows(self.directions, self.system, self.before, self.time_us, self.y.copy(), self.u.copy())

    def followed_by(self, time_us: Ints, y: Floats, u: Floats, levels: Floats) -> "RecentRows":
        u = np.hstack([u, np.broadcast_to(levels, (len(u), len(levels)))])
        joined = np.concatenate([self.time_us, time_us]), np.vstack([self.y, y]), np.vstack([self.u, u])
        return RecentRows(self.directions, self.system, self.before, *joined)

    def cut(self, start: int, stop: int) -> "RecentRows":
        before = self.system.filter(self.y[:start], self.u[:start], self.before).state
        kept = self.time_us[start:stop].copy(), self.y[start:stop].copy(), self.u[start:stop].copy()
        return RecentRows(self.directions, self.system, before, *kept)

    def innovations(self) -> Floats:
        return self.system.filter(self.y, self.u, self.before).innovations

    def onset_us(self, age: int) -> int:
        """The time of the row of this age, or of the next one that holds a sample."""
        return int(self.time_us[-age:][np.isfinite(self.y[-age:]).any(axis=1).argmax()])

    def drop(self, glitch: Glitch) -> None:
        start = len(self.y) - glitch.age
        self.y[start : start + glitch.width, glitch.output] = np.nan

    def allow_for(self, fault: Fault, sign: float = 1.0) -> None:
        self.u[-fault.age :, fault.direction - len(self.directions)] += sign * fault.profile()
        if fault.shape == "lasting":
            x = self.before.x + sign * fault.size * self.directions.lasting_state[:, fault.direction]
            self.before = FilterState(x, self.before.P, self.before.settled_for)
