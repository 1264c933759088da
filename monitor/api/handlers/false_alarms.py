"""A false alarm's stretch as nominal data: what that would change, and doing it."""

from typing import Self

from monitor.alarms.model_change import Rerun
from monitor.api.alarm_fields import AlarmFields
from monitor.api.call import Call
from monitor.api.handlers.alarms import Reason
from monitor.api.replies import Progress
from monitor.api.wire import Nothing, Shown, ShownRange, Time
from monitor.core.errors import ConflictError
from monitor.engine.context import OnProgress
from monitor.engine.services.false_alarms import Offer


class Accept(Reason):
    replacing: dict[str, int] | None = None  # as the offer gave it
    despite_backtest: bool = False


class RerunFields(Shown):
    incident: int
    raised_before: Time | None
    raised_after: Time | None

    @classmethod
    def worded(cls, rerun: Rerun) -> Self:
        return cls(incident=rerun.incident.id, raised_before=rerun.before_us, raised_after=rerun.after_us)


class OfferFields(Shown):
    stretch: ShownRange
    replacing: dict[str, int | None]
    advisable: bool
    findings: list[str]
    warnings: list[str]
    this_incident: RerunFields
    real_faults: list[RerunFields]
    false_alarms: list[RerunFields]
    new_alarms: list[AlarmFields]

    @classmethod
    def worded(cls, call: Call, offer: Offer) -> Self:
        changes = offer.changes
        return cls(
            stretch=ShownRange.of(offer.stretch),
            replacing=offer.replacing,
            advisable=changes.advisable,
            findings=changes.sentences,
            warnings=offer.warnings,
            this_incident=RerunFields.worded(changes.own),
            real_faults=[RerunFields.worded(one) for one in changes.real],
            false_alarms=[RerunFields.worded(one) for one in changes.false],
            new_alarms=[AlarmFields.worded(one, call.engine.settings.zone) for one in changes.new_alarms],
        )


def offer(call: Call, _: Nothing) -> OfferFields | Progress:
    service = call.engine.false_alarms
    return call.long(lambda progress: OfferFields.worded(call, service.offer(call.number, call.by, progress)))


def accept(call: Call, asked: Accept) -> OfferFields | Progress:
    """The offer is made afresh, so that what is activated has just been backtested."""
    service = call.engine.false_alarms

    def task(progress: OnProgress) -> OfferFields:
        made = service.offer(call.number, call.by, progress)
        if asked.replacing not in (None, made.replacing):
            raise ConflictError("another model has been activated since that offer; ask for it again")
        service.accept(made, call.by, asked.reason, asked.despite_backtest)
        return OfferFields.worded(call, made)

    return call.long(task)
