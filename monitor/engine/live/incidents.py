"""The writer's part in incidents: it keeps those that asset models give, and sorts all other alarms into theirs.

Whenever an alarm is raised or cleared, its asset's alarms from that time on are grouped again. So a catch-up may join
two stored incidents, or part one, and the outcome is that of alarms recorded in time order.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import IncidentEpisode
from monitor.alarms.grouping import GatewayFault, Member, gateway_faults, group
from monitor.alarms.incident import ModelView, Origin
from monitor.store import incidents
from monitor.store.database import Db
from monitor.store.incidents import IncidentRow


@dataclass
class Regrouped:
    moves: dict[int, int] = field(default_factory=dict)  # the new incident of each alarm that has one
    incidents: set[int] = field(default_factory=set)  # those that may have gained or lost an alarm, or ended

    def place(self, members: Sequence[Member], incident: int) -> None:
        self.moves |= {one.id: incident for one in members if one.incident != incident}
        self.incidents |= {incident, *(one.incident for one in members if one.incident is not None)}


def view_json_of(incident: IncidentEpisode, unit: str) -> str:
    return ModelView.of(incident, unit).model_dump_json(exclude_defaults=True)


class LiveIncidents:
    def __init__(self, db: Db) -> None:
        self._last_id = self._last_stored_id = incidents.last_incident_id(db)
        # By asset and `episode_us`: the open incidents of models, and those that have ended in this transaction.
        self._given: defaultdict[str, dict[int | None, IncidentRow]] = defaultdict(dict)
        for row in incidents.open_model_rows(db):
            self._given[row.asset][row.episode_us] = row
        self._changed: dict[int, IncidentRow] = {}
        self._since_us = incidents.ungrouped_since(db)  # by asset
        # The open incidents that no model has given since these watches of their asset got a new one.
        self._in_doubt: dict[int, tuple[IncidentRow, set[str]]] = {}

    @property
    def changed(self) -> bool:
        return bool(self._changed or self._since_us or self._in_doubt)

    def regroup_from(self, asset: str, time_us: int) -> None:
        self._since_us[asset] = min(time_us, self._since_us.get(asset, time_us))

    def record(self, incident: IncidentEpisode, asset: str, unit: str, recorded_us: int | None) -> None:
        before = self._given[asset].get(incident.raised_us)
        row = before or self.new_row(asset, "model", raised_us=incident.raised_us, recorded_us=recorded_us)
        row = replace(
            row,
            # A model that took the incident over did not see it begin.
            changed_us=incident.changed_us if row.raised_us == incident.raised_us else row.changed_us,
            cleared_us=incident.cleared_us,
            episode_us=incident.raised_us,
            view_json=view_json_of(incident, unit),
        )
        self._in_doubt.pop(row.id, None)
        if row != before:
            self._put(row, regroup=before is None or row.cleared_us != before.cleared_us)

    def revise(self, row: IncidentRow) -> None:
        """For a replay, which may change any of an incident's times, and of one that has ended."""
        self._given[row.asset] = {key: one for key, one in self._given[row.asset].items() if one.id != row.id}
        self._changed[row.id] = row
        if row.episode_us is not None and row.cleared_us is None:
            self._given[row.asset][row.episode_us] = row
        self.regroup_from(row.asset, row.raised_us or 0)

    def given(self, asset: str, incident_us: int | None) -> int | None:
        """The id of the incident that the asset's model raised at that time."""
        row = None if incident_us is None else self._given[asset].get(incident_us)
        return row.id if row else None

    def note_new_model(self, watch: str, asset: str) -> None:
        """An open incident that this watch had a part in is released, unless its model gives it again."""
        for row in self._open(asset):
            self._in_doubt.setdefault(row.id, (row, set()))[1].add(watch)

    def release(self, asset: str) -> None:
        for row in self._open(asset):
            self._release(row)

    def is_open(self, asset: str) -> bool:
        return bool(self._open(asset))

    def _open(self, asset: str) -> list[IncidentRow]:
        return [row for row in self._given[asset].values() if row.cleared_us is None]

    def _release(self, row: IncidentRow) -> None:
        self._in_doubt.pop(row.id, None)
        del self._given[row.asset][row.episode_us]
        self._put(replace(row, episode_us=None))

    def new_row(self, asset: str, origin: Origin, **fields: int | None) -> IncidentRow:
        self._last_id += 1
        return IncidentRow(self._last_id, asset, origin, **fields)  # type: ignore[arg-type]

    def _put(self, row: IncidentRow, regroup: bool = True) -> None:
        self._changed[row.id] = row
        if row.episode_us is not None:
            self._given[row.asset][row.episode_us] = row
        if regroup and row.raised_us is not None:
            self.regroup_from(row.asset, row.raised_us)

    def carry_on(self, db: Db, changed: Collection[Alarm]) -> list[Alarm]:
        """Where a new model's incident holds an alarm of a stored one, the stored one goes on in its place.

        Returns the alarms that this changes. Any other open incident of a model that has gone is released.
        """
        self._release_superseded(db, changed)
        new = {key: row for key, row in self._changed.items() if key > self._last_stored_id}
        pairs = sorted({(a.incident, a.model_incident) for a in changed if a.model_incident in new and a.incident})
        stored = incidents.find_incidents(db, [old for old, _ in pairs])
        driven = {row.id for one in new.values() for row in self._given[one.asset].values()}
        renumbered: dict[int | None, int] = {}
        for old, key in pairs:
            if key is None or key in renumbered or old in driven or stored[old].origin == "gateway":
                continue
            earlier = stored[old]
            times = {"raised_us": earlier.raised_us, "changed_us": earlier.changed_us}
            self._put(replace(self._changed.pop(key), id=old, **times))  # type: ignore[arg-type]
            renumbered[key] = old
            driven.add(old)
        return [
            replace(a, model_incident=renumbered[a.model_incident]) for a in changed if a.model_incident in renumbered
        ]

    def _release_superseded(self, db: Db, changed: Collection[Alarm]) -> None:
        if self._in_doubt:
            parts = incidents.model_parts(db, self._in_doubt) | {(a.model_incident, a.watch) for a in changed}
            for row, watches in list(self._in_doubt.values()):
                if any((row.id, watch) in parts for watch in watches):
                    self._release(row)
            self._in_doubt.clear()
        # A model has one open incident at most, so any before its newest is left over from another model.
        for row in [row for key, row in self._changed.items() if key > self._last_stored_id and row.cleared_us is None]:
            for other in self._open(row.asset):
                if other.id < row.id:
                    self._release(other)

    def flush(self, db: Db) -> Regrouped:
        """Call it once the changed alarms are stored."""
        regrouped = Regrouped()
        for row in self._changed.values():
            if row.cleared_us is not None and self.given(row.asset, row.episode_us) == row.id:
                del self._given[row.asset][row.episode_us]
        self._save(db)
        if self._since_us:
            self._find_gateways(db, regrouped)
            self._regroup(db, regrouped)
            self._since_us.clear()
            self._save(db)
        self._last_stored_id = self._last_id
        return regrouped

    def _save(self, db: Db) -> None:
        incidents.save_rows(db, list(self._changed.values()))
        self._changed.clear()

    def _find_gateways(self, db: Db, regrouped: Regrouped) -> None:
        faults, rows = incidents.sensor_faults_near_new(db)
        known = [GatewayFault(row.id, row.changed_us or 0, row.raised_us or 0, []) for row in rows]
        for fault in gateway_faults(faults, known):
            if (key := fault.incident) is None:
                row = self.new_row("", "gateway", raised_us=fault.raised_us, changed_us=fault.changed_us)
                self._changed[key := row.id] = row
            regrouped.place(fault.joining, key)
            for member in fault.joining:
                self.regroup_from(member.asset, member.raised_us)

    def _regroup(self, db: Db, regrouped: Regrouped) -> None:
        members = [one for one in incidents.members_since(db, self._since_us) if one.id not in regrouped.moves]
        rows = {row.id: row for row in incidents.rows_for(db, members)}
        given = {row.id: (row.raised_us or 0, row.cleared_us) for row in rows.values() if row.episode_us is not None}
        by_asset = defaultdict(list)
        for member in members:
            by_asset[member.asset].append(member)
        chains = []
        for own in by_asset.values():
            tied, further = group(own, given)
            chains += further
            for key, together in tied.items():
                regrouped.place(together, key)
                if rows[key].first_alarm is None:
                    self._set_first_alarm(rows[key], together[0].id)
        chains.sort(key=lambda chain: (chain[0].raised_us, chain[0].id))
        self._number(chains, {key: row for key, row in rows.items() if key not in given}, regrouped)

    def _set_first_alarm(self, row: IncidentRow, alarm: int) -> None:
        self._changed[row.id] = row = replace(row, first_alarm=alarm)
        if row.episode_us is not None and row.cleared_us is None:
            self._given[row.asset][row.episode_us] = row

    def _number(self, chains: list[list[Member]], rows: Mapping[int, IncidentRow], regrouped: Regrouped) -> None:
        """Each takes the lowest id whose first alarm it holds, else one that its alarms had, else a new one."""
        begun = {row.first_alarm: key for key, row in sorted(rows.items(), reverse=True)}
        ids = [min((begun[one.id] for one in chain if one.id in begun), default=None) for chain in chains]
        unclaimed = rows.keys() - set(ids)
        for chain, key in zip(chains, ids, strict=True):
            if key is None:
                had = (key for one in chain for key in (one.incident, one.model_incident) if key in unclaimed)
                key = min((key for key in had if key is not None), default=None)
                row = self.new_row(chain[0].asset, "alarms") if key is None else rows[key]
                unclaimed.discard(key := row.id)
                self._set_first_alarm(row, chain[0].id)
            regrouped.place(chain, key)
