"""Adding the stretch of a false alarm to the nominal data, after a backtest that shows what that would change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from monitor.alarms.alarm import Alarm
from monitor.alarms.incident import Incident
from monitor.alarms.kinds import kinds_with
from monitor.alarms.model_change import Changes, changes
from monitor.core.errors import ConflictError
from monitor.core.plurals import listed
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, OnProgress, watch_named
from monitor.engine.services.alarm_actions import checked_note, incidents_numbered
from monitor.engine.services.alarm_history import last_sample_us
from monitor.engine.services.asset_modelling import AssetCandidate, AssetModelling
from monitor.engine.services.backtest import backtest, backtest_asset
from monitor.engine.services.modelling import Candidate, Modelling, version_numbered
from monitor.engine.services.nominal_ranges import count_within
from monitor.store import alarms, incidents
from monitor.store.alarms import AlarmFilter
from monitor.store.database import Db
from monitor.store.watches import Watch
from monitor.watch.selection import Span

_OF_MODELS = kinds_with(outlives_model=False)


@dataclass(frozen=True)
class Offer:
    """Models that take an incident's stretch for normal, and what they make of history. Nothing is stored yet."""

    incident: Incident
    stretch: Span
    candidates: list[AssetCandidate | Candidate]  # of the asset's model, and of each watch that has its own
    changes: Changes

    @property
    def replacing(self) -> dict[str, int | None]:
        """The version that was active when it was made, by asset or watch."""
        return {one.asset if isinstance(one, AssetCandidate) else one.watch: one.replacing for one in self.candidates}

    @property
    def warnings(self) -> list[str]:
        return [warning for one in self.candidates for warning in one.warnings]


class FalseAlarms:
    def __init__(self, context: Context, asset_models: AssetModelling, models: Modelling) -> None:
        self._context, self._asset_models, self._models = context, asset_models, models

    def why_no_offer(self, incident_id: int) -> str | None:
        """None if `offer` can be tried. It is quick."""
        with self._context.read() as db:
            try:
                _taught(db, incidents_numbered(db, [incident_id])[0])
            except ConflictError as error:
                return str(error)
        return None

    @needs("configure", "try a false alarm as nominal data")
    def offer(self, incident_id: int, by: Actor, progress: OnProgress | None = None) -> Offer:
        """Fits, and backtests both the active models and the new ones on all stored history, on the caller's thread."""
        with self._context.read() as db:
            (incident,) = incidents_numbered(db, [incident_id])
            stretch, own = _taught(db, incident)
        assets = sorted({watch.asset for watch in own if watch.in_asset})
        candidates: list[AssetCandidate | Candidate] = [self._fit_asset(asset, stretch, by) for asset in assets]
        candidates += [self._models.fit(watch.name, by=by, adding=stretch) for watch in own if not watch.in_asset]
        runs: list[list[Alarm]] = []

        def report(share: float) -> None:
            if progress:
                progress((len(runs) + share) / (2 * len(candidates)))

        for candidate in candidates:
            for active in (True, False):
                runs.append(self._raised(candidate, active, report))
        watches = {n for one in candidates for n in (one.fit.parts if isinstance(one, AssetCandidate) else [one.watch])}
        with self._context.read() as db:
            wanted = AlarmFilter(asset=incident.asset or None, kinds=_OF_MODELS)
            stored = [one for one in alarms.list_alarms(db, wanted, "oldest") if one.watch in watches]
            judged = incidents.find_incidents(db, {one.incident or 0 for one in stored if one.verdict})
        before, after = ([alarm for run in runs[first::2] for alarm in run] for first in (0, 1))
        return Offer(incident, stretch, candidates, changes(incident, list(judged.values()), stored, before, after))

    @needs("configure", "add a false alarm to the nominal data")
    def accept(self, offer: Offer, by: Actor, reason: str = "", despite_backtest: bool = False) -> None:
        """Stores and activates the offer's models. One that is not `advisable` takes `despite_backtest`."""
        reason, incident = checked_note(reason), offer.incident
        if not (offer.changes.advisable or despite_backtest):
            raise ConflictError(f"nothing was changed, because of the backtest. {' '.join(offer.changes.objections)}")
        with self._context.read() as db:
            _taught(db, incidents_numbered(db, [incident.id])[0])  # the verdict may have changed since
            for one in offer.candidates:  # before any is saved; an asset's comes first, and is checked as it is saved
                if isinstance(one, Candidate) and watch_named(db, one.watch).model != one.replacing:
                    raise ConflictError(f'"{one.watch}" has had another model since this offer; ask for it again')
        despite = "".join(f" Accepted despite the backtest: {one}" for one in offer.changes.objections)
        note = f"Incident {incident.id} was a false alarm.{despite} {reason}".strip()
        for candidate in offer.candidates:
            if isinstance(candidate, AssetCandidate):
                self._asset_models.save(candidate, by, note)
            else:
                self._models.save(candidate, by, note)
        action, text = "add to nominal data", f"{despite} {reason}".strip()
        self._context.write(
            lambda live, db, now_us: live.alarms.log(now_us, by, action, incident.subject, text, incident.lead.id)
        )

    def _fit_asset(self, asset: str, stretch: Span, by: Actor) -> AssetCandidate:
        about, fitted = self._asset_models.version(asset, self._asset_models.status(asset).model or 0)
        # A signal that became a driver would be free to take any value.
        roles = {channel.name: channel.profile.role for channel in fitted.channels if channel.profile}
        candidate = self._asset_models.fit(asset, roles=roles, by=by, adding=stretch)
        lost = [f'"{name}" gives up the nominal range that it had of its own.' for name in about.refitted]
        return replace(
            candidate, fit=replace(candidate.fit, recipe=about.recipe), warnings=(*candidate.warnings, *lost)
        )

    def _raised(self, candidate: AssetCandidate | Candidate, active: bool, progress: OnProgress) -> list[Alarm]:
        """What the candidate raises on all stored history, or else the model that it would replace."""
        version = candidate.replacing or 0
        if isinstance(candidate, AssetCandidate):
            fitted = self._asset_models.version(candidate.asset, version)[1] if active else candidate.fit.fitted
            judged: Sequence[str] = [name for name in candidate.fit.parts if name in fitted.names]
            return backtest_asset(self._context, fitted, judged, progress=progress).alarms
        model = self._models.version(candidate.watch, version).fitted if active else candidate.fitted
        return backtest(self._context, candidate.watch, model, progress=progress).alarms


def _taught(db: Db, incident: Incident) -> tuple[Span, list[Watch]]:
    """The stretch that a false alarm would add, and the watches whose models raised it."""
    if incident.verdict != "false-alarm":
        raise ConflictError(f'incident {incident.id} has not been judged a "false alarm"')
    raised = [alarm for alarm in alarms.alarms_in(db, [incident.id]) if alarm.kind in _OF_MODELS]
    if not raised:
        raise ConflictError(
            f"no model raised incident {incident.id}, so none can learn from it; a limit or a silence did"
        )
    own = [watch_named(db, name) for name in sorted({alarm.watch for alarm in raised})]
    if idle := [f'"{watch.name}"' for watch in own if watch.phase != "watching" or not watch.model]:
        raise ConflictError(f"there is no model at work on {listed(idle)}")
    ends_us = [last_sample_us(db, incident) if one.cleared_us is None else one.cleared_us for one in raised]
    stretch = Span(start_us=min(one.changed_us for one in raised), end_us=max(ends_us))
    if not any(count_within(db, watch.lead, [stretch]) for watch in own):
        raise ConflictError(f"the samples of incident {incident.id} are no longer stored")
    if all(_is_nominal(db, watch, stretch) for watch in own):
        raise ConflictError(f"the stretch of incident {incident.id} is part of the nominal data already")
    return stretch, own


def _is_nominal(db: Db, watch: Watch, stretch: Span) -> bool:
    spans = version_numbered(db, watch, watch.model or 0).selection.spans()
    return any(span.start_us <= stretch.start_us and stretch.end_us <= span.end_us for span in spans)
