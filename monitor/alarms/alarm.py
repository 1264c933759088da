"""An alarm: its episode, and what people have done about it."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from monitor.alarms.episode import Diagnosis
from monitor.alarms.kinds import KINDS, AlarmKind, Kind
from monitor.alarms.life_cycle import WAITING, State, next_state

Priority = Literal["low", "medium", "high"]
Verdict = Literal["real-fault", "false-alarm", "planned-change"]
Suppressed = Literal["shelved", "out-of-service"]

PRIORITIES: tuple[Priority, ...] = get_args(Priority)
EVIDENCE_SAMPLES = 200  # on either side of an alarm: shown with it, and spared by retention


@dataclass(frozen=True)
class Alarm:
    id: int
    watch: str
    asset: str
    channel: str
    unit: str  # of `bias`
    kind: Kind
    raised_us: int
    changed_us: int
    # `raised_us` as the watch's active model has it. They differ once a new model has taken the alarm over.
    episode_us: int
    model: int | None  # the version that raised it
    priority: Priority
    state: State = "unacknowledged"
    cleared_us: int | None = None
    bias: float | None = None
    statistic: float | None = None
    threshold: float | None = None
    beta: float | None = None
    diagnosis_json: str = "{}"
    recorded_us: int | None = None  # by the clock; None for imported history
    notified: bool = False
    suppressed: Suppressed | None = None
    acknowledged_us: int | None = None
    acknowledged_by: str | None = None
    verdict: Verdict | None = None
    # Only an asset model gives these: the value, or for `noise` the spread.
    observed: float | None = None
    expected: float | None = None
    incident: int | None = None  # set before the transaction that raised it commits
    model_incident: int | None = None  # where its asset model put it; a gateway's fault may take it from there
    found_late: bool = False  # by a replay of samples that came after newer ones
    withdrawn_us: int | None = None  # by the clock, if a replay no longer finds it

    @property
    def active(self) -> bool:
        return self.cleared_us is None

    @property
    def waits(self) -> bool:
        """For somebody to acknowledge it."""
        return self.state in WAITING

    @property
    def dealt_with(self) -> bool:
        """Whether a person has acknowledged or judged it."""
        return self.acknowledged_us is not None or self.verdict is not None

    @property
    def traits(self) -> AlarmKind:
        return KINDS[self.kind]

    @property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis.model_validate_json(self.diagnosis_json)

    def clear(self, time_us: int) -> "Alarm":
        if not self.active:
            return self
        state = next_state(self.state, "clear-while-suppressed" if self.suppressed else "clear")
        return replace(self, state=state, cleared_us=max(time_us, self.raised_us))

    def acknowledge(self, user: str, now_us: int) -> "Alarm":
        """The first person to acknowledge keeps the credit."""
        state = next_state(self.state, "acknowledge")
        if state == self.state:
            return self
        return replace(self, state=state, acknowledged_us=now_us, acknowledged_by=user)
