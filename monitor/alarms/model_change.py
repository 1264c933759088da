"""What a new model would change about past incidents, from a backtest of it and one of the model that it replaces."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.alarms.alarm import Alarm
from monitor.alarms.incident import Incident
from monitor.core.plurals import counted, listed
from monitor.core.times import SECOND_US, duration_in_words

_NEVER_US = 2**63
_LATE_SHARE = 0.1  # of the time that a fault lasted: a shorter delay is not worth a sentence


@dataclass(frozen=True)
class Rerun:
    """A stored incident, and when each backtest first raises an alarm in its time; None if it does not."""

    incident: Incident
    before_us: int | None
    after_us: int | None


@dataclass(frozen=True)
class Changes:
    own: Rerun  # the false alarm that the new model has learned from
    real: list[Rerun]  # the incidents that were judged a real fault
    false: list[Rerun]  # the other false alarms
    new_alarms: list[Alarm]  # of the new model, at times when the old one had none

    @property
    def lost(self) -> list[Incident]:
        """The real faults that only the old model finds."""
        return [one.incident for one in self.real if one.before_us is not None and one.after_us is None]

    @property
    def untested(self) -> list[Incident]:
        """The real faults that neither model finds in what is stored."""
        return [one.incident for one in self.real if one.before_us is None and one.after_us is None]

    @property
    def objections(self) -> list[str]:
        """A sentence for each reason not to take the new model."""
        found = []
        if self.lost:
            found.append(f"It would miss {counted(len(self.lost), 'real fault')}: {_numbered(self.lost)}.")
        if self.own.after_us is not None:
            found.append("It would raise this false alarm all the same.")
        elif self.own.before_us is None:
            found.append("The present model does not raise this false alarm either, so there is nothing to gain.")
        if self.new_alarms:
            found.append(f"It would raise {counted(len(self.new_alarms), 'alarm')} at times that are quiet now.")
        return found

    @property
    def advisable(self) -> bool:
        return not self.objections

    @property
    def sentences(self) -> list[str]:
        """All that it shows, with the objections first."""
        found = self.objections
        if self.own.after_us is None and self.own.before_us is not None:
            found.append("It would no longer raise this false alarm.")
        if kept := [one for one in self.real if one.after_us is not None]:
            found.append(f"It would still find {len(kept):,} of {counted(len(self.real), 'real fault')}.")
        found += [sentence for one in kept if (sentence := _delay(one))]
        if self.untested:
            found.append(
                f"It could not be tried on {_numbered(self.untested)}, judged real: the present model does not find "
                "that in the stored samples either."
            )
        if not self.real:
            found.append("No real fault is on record for this model, so nothing shows that it would find one.")
        if raised := [one for one in self.false if one.before_us is not None]:
            gone = sum(one.after_us is None for one in raised)
            found.append(f"It would spare {gone:,} of {counted(len(raised), 'other false alarm')}.")
        return found


def changes(
    own: Incident, judged: Sequence[Incident], stored: Sequence[Alarm], before: Sequence[Alarm], after: Sequence[Alarm]
) -> Changes:
    """`stored` holds the alarms of those incidents. `before` and `after` are what the two models raise."""

    def rerun(incident: Incident) -> Rerun:
        alarms = [alarm for alarm in stored if alarm.incident == incident.id]
        return Rerun(incident, _first_us(before, alarms), _first_us(after, alarms))

    real, false = (
        [rerun(one) for one in judged if one.verdict == verdict and one.id != own.id]
        for verdict in ("real-fault", "false-alarm")
    )
    known = [*before, *(alarm for alarm in stored if alarm.verdict == "real-fault")]
    new = [one for one in after if not any(_during(one.raised_us, old) for old in known)]
    return Changes(rerun(own), real, false, new)


def _during(time_us: int, alarm: Alarm) -> bool:
    return alarm.changed_us <= time_us <= (_NEVER_US if alarm.cleared_us is None else alarm.cleared_us)


def _first_us(raised: Sequence[Alarm], stored: Sequence[Alarm]) -> int | None:
    """When the first of `raised` was, among those that overlap one of `stored` on the same watch."""
    return min(
        (
            new.raised_us
            for old in stored
            for new in raised
            if (new.watch, new.traits.family) == (old.watch, old.traits.family)
            and (_during(new.raised_us, old) or _during(old.raised_us, new))
        ),
        default=None,
    )


def _delay(rerun: Rerun) -> str | None:
    incident, before_us, after_us = rerun.incident, rerun.before_us, rerun.after_us
    if before_us is None or after_us is None:
        return None
    lasted_us = (incident.raised_us if incident.cleared_us is None else incident.cleared_us) - incident.changed_us
    if after_us - before_us <= _LATE_SHARE * lasted_us:
        return None
    return f"It would find incident {incident.id} {duration_in_words((after_us - before_us) / SECOND_US)} later."


def _numbered(incidents: Sequence[Incident]) -> str:
    return f"incident{'s' * (len(incidents) > 1)} {listed([str(one.id) for one in incidents])}"
