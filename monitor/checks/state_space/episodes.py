"""Turns the window tests' crossings into alarms, one for each episode.

A Kalman filter soon takes a fault for a change of state, so the statistic falls back while the fault is still there.
Each fault that is found is therefore subtracted from the data. The tests then watch for the next change, which may be
the fault's end, and regular reviews refine its size. An alarm clears when the faults behind it add up to nearly nil.
"""

from dataclasses import dataclass, replace

import numpy as np

from monitor.checks.state_space.isolation import LONGEST_GLITCH, Fault, Isolator
from monitor.checks.state_space.memory import FaultAlarm, Memory, SavedAlarms
from monitor.checks.state_space.recent_rows import RecentRows
from monitor.checks.state_space.window_calibration import CalibratedLadder
from monitor.checks.state_space.window_glr import DIRECTION, LENGTH
from monitor.core.arrays import Floats, Ints
from monitor.nominal.sensor.profile import NEVER

_FEWEST_ROWS = 64
_GLITCH_EVIDENCE = 12.0
_GLITCH_MARGIN = 2.0
_PATIENCE = 8  # rows that an alarm may wait for one direction to stand out
_REVIEW_EVERY = 32
_CREEP = 0.03  # the share of its size by which a fault may change between reviews
_NOISY = 2.0  # a median square this large means about twice the healthy noise


@dataclass(frozen=True)
class WindowOutputs:
    """The window tests' output, with an entry for each row that they were given."""

    statistic: Floats
    bias: Floats
    bias_sd: Floats
    onset_us: Ints
    output: Ints
    alarms: list[tuple[int, FaultAlarm]]  # as each stood after a row that raised, refined or cleared it


class WindowAlarms:
    def __init__(self, tests: CalibratedLadder, threshold: float, saved: SavedAlarms | None = None) -> None:
        self._tests, self._threshold, self._directions = tests, threshold, tests.directions
        self._span = max(tests.ladder.longest.length, _FEWEST_ROWS)
        self._isolator = Isolator(tests.directions, tests.calibration, self._span, tests.ladder.unknown_scale)
        self._effects = tests.directions.effects / tests.directions.noise_sd[:, None]
        self._rows = RecentRows.restore(tests.directions, self._span, saved.rows if saved else None)
        self._memory = saved.memory if saved else Memory()
        self._ended: list[FaultAlarm] = []

    def save(self) -> SavedAlarms:
        return SavedAlarms(rows=self._rows.save(), memory=self._memory)

    def advance(self, time_us: Ints, y: Floats, u: Floats) -> WindowOutputs:
        count, memory, span = len(time_us), self._memory, self._span
        real, whole = np.empty((3, count)), np.empty((2, count), np.int64)
        outputs = WindowOutputs(real[0], real[1], real[2], whole[0], whole[1], [])
        done, stride = 0, 256
        while done < count:
            held_off = memory.hold_off_until - memory.row
            ahead = slice(
                done, done + min(stride, max(memory.review_row - memory.row, 1), held_off if held_off > 0 else stride)
            )
            sizes = sum((np.array(alarm.sizes) for alarm in memory.alarms), np.zeros(len(self._directions)))
            rows = self._rows.followed_by(time_us[ahead], y[ahead], u[ahead], sizes)
            best = np.empty((len(rows.y) - span, 3))
            scored, passed = self._tests.scan(
                rows.innovations(), span, np.inf if held_off > 0 else self._threshold, best
            )
            self._rows = rows.cut(scored, scored + span)
            self._record(outputs, done, best[:scored], rows.time_us)
            memory.row, done = memory.row + scored, done + scored
            stride = 16 if passed else min(4 * stride, 8192)
            if (passed or memory.row >= memory.review_row) and np.isfinite(y[done - 1]).any():
                if passed:
                    self._explain(float(best[scored - 1, 0]))
                else:
                    self._review()
                outputs.alarms.extend((done - 1, replace(a, sizes=[*a.sizes])) for a in (*self._ended, *memory.alarms))
                self._ended.clear()
        return outputs

    def _record(self, outputs: WindowOutputs, start: int, best: Floats, time_us: Ints) -> None:
        rows, test = slice(start, start + len(best)), best[:, 1].astype(np.int64)
        direction, length = self._tests.ladder.tests[test][:, [DIRECTION, LENGTH]].T
        effect = self._tests.reached[test]
        outputs.statistic[rows], outputs.output[rows] = best[:, 0], self._directions.main_output[direction]
        outputs.bias[rows], outputs.bias_sd[rows] = best[:, 2] * effect, self._tests.size_sd[test] * np.abs(effect)
        onset_us = time_us[self._span + 1 + np.arange(len(best)) - length]
        outputs.onset_us[rows] = np.where(onset_us, onset_us, time_us[self._span : self._span + len(best)])
        if self._memory.alarms:
            alarm = self._memory.alarms[-1]
            effect, sd = (each[alarm.output] * self._directions.noise_sd[alarm.output] for each in self._effect(alarm))
            outputs.statistic[rows] = np.maximum(best[:, 0], (effect / sd) ** 2 / 2 if sd else 0.0)
            outputs.bias[rows], outputs.bias_sd[rows] = effect, sd
            outputs.onset_us[rows], outputs.output[rows] = alarm.changed_us, alarm.output

    def _passes(self, innovations: Floats) -> bool:
        return self._tests.scan(innovations, self._span - 1, self._threshold, np.empty((1, 3)))[1]

    def _favour(self, weight: float, alarms: list[FaultAlarm]) -> Floats:
        return np.where(np.isin(np.arange(len(self._directions)), [alarm.direction for alarm in alarms]), weight, 0.0)

    def _likeliest(self, innovations: Floats) -> Fault | None:
        """The fault that best explains the innovations. During an alarm, its own direction is favoured."""
        alarms = self._memory.alarms
        fault = self._isolator.fault(innovations, self._favour(0, []))
        if fault is None or not alarms or fault.age < _PATIENCE or self._undoes(fault):
            return fault
        return self._isolator.fault(innovations, self._favour(self._threshold, alarms))

    def _undoes(self, fault: Fault) -> bool:
        """Whether this step cancels most of the latest alarm, whose drift may have been put down to another cause."""
        alarm = self._memory.alarms[-1]
        left = self._effect(alarm)[0] + self._effects[:, fault.direction] * fault.size
        return fault.shape == "step" and bool(np.abs(left).max() < alarm.peak / 3)

    def _explain(self, statistic: float) -> None:
        """Finds why a test passed its threshold: a glitch, a wrong estimate of the latest change, or a new change."""
        memory = self._memory
        memory.passing = memory.passing + 1 if memory.row - memory.passed_row <= _PATIENCE else 1
        memory.passed_row = memory.row
        for _ in range(2 * self._directions.system.outputs + 4):
            innovations = self._rows.innovations()
            if not self._passes(innovations):
                return
            fault = self._likeliest(innovations)
            glitch = self._isolator.glitch(innovations)
            if fault is None:
                return
            if glitch.evidence <= max(fault.evidence, _GLITCH_EVIDENCE) or glitch.age <= glitch.width + 1:
                break
            self._rows.drop(glitch)
        else:
            return
        wild = glitch.evidence > _GLITCH_EVIDENCE and glitch.evidence_with_next + _GLITCH_MARGIN > fault.evidence
        # A wrong direction often fits best with an earlier onset, so the age alone does not tell how much is known.
        early = fault.age < _PATIENCE or (bool(memory.alarms) and memory.passing < _PATIENCE // 2)
        if wild or fault.age <= LONGEST_GLITCH or ((fault.rivals or memory.alarms) and early):
            return
        if not memory.alarms and self._tolerated(fault):
            # Its transient passed the test of another direction, in which it would have to be large.
            memory.hold_off_until = memory.row + min(fault.age // 4, _PATIENCE)
            return
        if not self._judge_anew():
            self._accept(fault, statistic)
        self._close_ended()

    def _tolerated(self, fault: Fault) -> bool:
        tolerance = self._tests.tolerances[fault.direction]
        return bool(tolerance and abs(fault.size) < tolerance + 2 * fault.variance**0.5)

    def _accept(self, fault: Fault, statistic: float) -> None:
        memory, d = self._memory, fault.direction
        calm = memory.row - fault.age - memory.changed_row >= self._span // 2
        owner = next((alarm for alarm in memory.alarms if alarm.sizes[d]), None)
        if owner is None and memory.alarms and not (calm and self._stands_alone(fault)):
            owner = memory.alarms[-1]
        if owner is not None and calm and owner.reversals < 2 and owner.direction == d:
            size, variance = owner.sizes[d] + fault.size, owner.variances[d] + fault.variance
            if size * owner.sizes[d] < 0 and size**2 > max(2 * self._threshold * variance, (owner.sizes[d] / 4) ** 2):
                # Straight over to the other side: the first fault ends where the second begins.
                for each in map(int, np.flatnonzero(owner.sizes)):
                    self._rows.allow_for(replace(fault, direction=each, size=-owner.sizes[each]))
                self._close(owner)
                owner, fault, memory.cleared_row = None, replace(fault, size=size), -NEVER
        memory.fresh_raised, memory.fresh_after_calm = owner is None, calm
        if owner is None:
            owner = self._raise(fault, statistic)
        else:
            owner.reversals += d != owner.direction or fault.size * owner.sizes[d] < 0
            memory.alarms.remove(owner)
        memory.alarms.append(owner)
        self._add(owner, fault)
        # What no direction explains would otherwise be judged again on every row.
        memory.burst = memory.burst + 1 if memory.row - memory.changed_row < self._span else 0
        memory.hold_off_until = memory.row + min(max(memory.burst - 3, 0) * 4, self._span // 2)
        memory.fresh, memory.fresh_row = None if fault.shape == "lasting" else fault, memory.row
        memory.changed_row, memory.review_row = memory.row, max(memory.row + 4, memory.hold_off_until)

    def _stands_alone(self, fault: Fault) -> bool:
        """Whether a change during an alarm is a second fault."""
        known = any(alarm.sizes[fault.direction] for alarm in self._memory.alarms)
        return fault.shape == "step" and not (known or self._tolerated(fault) or self._undoes(fault))

    def _raise(self, fault: Fault, statistic: float) -> FaultAlarm:
        zeros = [0.0] * len(self._directions)
        return FaultAlarm(
            output=int(self._directions.main_output[fault.direction]),
            direction=fault.direction,
            rivals=fault.rivals,
            raised_us=int(self._rows.time_us[-1]),
            changed_us=self._rows.onset_us(fault.age),
            statistic=statistic,
            sizes=zeros,
            variances=[*zeros],
            # A fault that is back so soon comes and goes, and must stay away for longer before this alarm clears.
            reversals=2 * (self._memory.row - self._memory.cleared_row < 2 * self._span),
        )

    def _add(self, alarm: FaultAlarm, fault: Fault, variance: float | None = None) -> None:
        self._rows.allow_for(fault)
        alarm.sizes[fault.direction] += fault.size
        old = alarm.variances[fault.direction]
        alarm.variances[fault.direction] = old + fault.variance if variance is None else variance

    def _judge_anew(self) -> bool:
        """Fit the latest change again, unless that leaves a test passing. Returns whether it did."""
        memory = self._memory
        if memory.fresh is None or memory.fresh.age + memory.row - memory.fresh_row > self._span:
            memory.fresh = None
            return False
        alarm, old, rows = memory.alarms[-1], memory.fresh, self._rows.copy()
        since = memory.row - memory.fresh_row
        column = old.direction - len(self._directions)
        rows.u[-old.age - since :, column] -= np.pad(old.profile(), (0, since), "edge")
        favour = self._favour(2.0 if memory.fresh_raised else self._threshold, [alarm])
        if memory.fresh_raised:  # another output means another alarm, which takes firm evidence
            favour += self._threshold * (self._directions.main_output == alarm.output)
        fault = self._isolator.fault(rows.innovations(), favour)
        if fault is None:
            return False
        rows.allow_for(fault)
        if self._passes(rows.innovations()):
            return False
        self._rows = rows
        if memory.fresh_raised and self._directions.main_output[fault.direction] != alarm.output:
            self._ended.append(replace(alarm, cleared_us=int(rows.time_us[-1])))
            alarm = memory.alarms[-1] = self._raise(fault, alarm.statistic)
        else:
            alarm.sizes[old.direction] -= old.size
            alarm.variances[old.direction] = max(alarm.variances[old.direction] - old.variance, 0.0)
            if not memory.fresh_raised and memory.fresh_after_calm and self._stands_alone(fault):
                alarm.reversals, memory.fresh_raised = max(alarm.reversals - 1, 0), True
                memory.alarms.append(alarm := self._raise(fault, fault.evidence / 2))
        alarm.sizes[fault.direction] += fault.size
        alarm.variances[fault.direction] += fault.variance
        if memory.fresh_raised:
            alarm.direction, alarm.rivals, alarm.peak = fault.direction, fault.rivals, 0.0
            alarm.changed_us = min(rows.onset_us(fault.age), alarm.raised_us)
        memory.fresh, memory.fresh_row = None if fault.shape == "lasting" else fault, memory.row
        return True

    def _review(self) -> None:
        memory = self._memory
        memory.review_row = memory.row + min(max(memory.row - memory.changed_row, 4), _REVIEW_EVERY)
        innovations = self._rows.innovations()
        glitch, fault = self._isolator.glitch(innovations), self._isolator.fault(innovations, self._favour(0, []))
        if fault is None or self._passes(innovations):
            return
        if glitch.evidence > max(fault.evidence, _GLITCH_EVIDENCE) and glitch.age > glitch.width + 1:
            self._rows.drop(glitch)
        if not self._judge_anew() and memory.fresh is None:
            self._follow_level()
        self._close_ended()

    def _follow_level(self) -> None:
        """A Kalman update of one fault's size from what is left in the innovations' mean."""
        owners = {d: alarm for alarm in self._memory.alarms for d, size in enumerate(alarm.sizes) if size}
        if left := [fault for fault in self._isolator.lasting(self._rows.innovations()) if fault.direction in owners]:
            fault = max(left, key=lambda fault: fault.evidence)
            alarm, d = owners[fault.direction], fault.direction
            variance = alarm.variances[d] + (_CREEP * alarm.sizes[d]) ** 2
            telling = fault.size**2 > 9 * (fault.variance + variance) and 9 * fault.variance < alarm.sizes[d] ** 2
            gain = 1.0 if telling else variance / (variance + fault.variance)
            self._add(alarm, replace(fault, size=gain * fault.size), gain * fault.variance)

    def _effect(self, alarm: FaultAlarm) -> tuple[Floats, Floats]:
        """On each output, in its innovations' sd: the estimate, and its standard error."""
        return (self._effects * alarm.sizes).sum(axis=1), np.sqrt((self._effects**2 * alarm.variances).sum(axis=1))

    def _close_ended(self) -> None:
        memory, now_us = self._memory, int(self._rows.time_us[-1])
        for alarm in [*memory.alarms]:
            effect, sd = self._effect(alarm)
            largest = float(np.abs(effect).max())
            alarm.peak = max(alarm.peak, largest)
            tolerance = self._tests.tolerances[alarm.direction] * np.abs(self._effects[:, alarm.direction]).max()
            floor = np.clip(2.5 * sd, alarm.peak / 8, alarm.peak / 2).clip(0.9 * tolerance)
            bias = float(effect[alarm.output] * self._directions.noise_sd[alarm.output])
            crossed = alarm.reversals < 2 and bias * alarm.bias < 0
            if alarm.raised_us == now_us or ((np.abs(effect) > floor).any() and not crossed):
                # While a fault fades, the alarm keeps the size that it had.
                if largest > 0.75 * alarm.peak or alarm.reversals or not alarm.bias:
                    alarm.bias, alarm.size = bias, alarm.sizes[alarm.direction]
            elif (alarm.reversals < 2 or memory.row - memory.changed_row >= self._span) and self._is_gone(alarm):
                self._close(alarm)

    def _is_gone(self, alarm: FaultAlarm) -> bool:
        """Whether the rows look healthy without this alarm's faults. If so, they are left without them."""
        views = [self._rows.copy()]
        if (fresh := self._memory.fresh) and alarm is self._memory.alarms[-1] and fresh.shape == "step":
            views.append(self._rows.copy())
            ages = [self._span, min(fresh.age + self._memory.row - self._memory.fresh_row, self._span)]
        else:
            ages = [self._span]
        # What is left of them is an error in their size all along, or else in the size of the step that ended them.
        for rows, age in zip(views, ages, strict=True):
            for d in map(int, np.flatnonzero(alarm.sizes)):
                rows.allow_for(Fault(d, "lasting" if age == self._span else "step", age, -alarm.sizes[d], 0.0))
        rows = min(views, key=lambda view: float(np.nansum(view.innovations() ** 2)))
        innovations = rows.innovations()
        noisy = (
            np.median(np.nan_to_num(innovations[-_REVIEW_EVERY:]) ** 2, axis=0).max()
            > _NOISY * self._tests.calibration.noise
        )
        if self._passes(innovations) or (noisy and not self._tests.ladder.unknown_scale):
            return False
        self._rows = rows
        return True

    def _close(self, alarm: FaultAlarm) -> None:
        memory = self._memory
        memory.alarms.remove(alarm)
        self._ended.append(replace(alarm, cleared_us=int(self._rows.time_us[-1])))
        memory.fresh, memory.cleared_row = None, memory.row
        if not memory.alarms:
            memory.review_row = NEVER
