"""Which alarms are one incident. The result depends on the alarms alone, and not on the order in which they came."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

from monitor.alarms.kinds import KINDS, Kind
from monitor.core.times import SECOND_US

# The next alarm follows closely if it comes within a share of the time that the last one lasted, and within these
# bounds. They are those of watch/asset/incidents.py, so that machines with and without an asset model are alike.
WAIT_SHARE = 0.5
SHORTEST_WAIT_PERIODS, LONGEST_WAIT_PERIODS = 16, 128
# The default of `stale_after`: on fast channels, and on those with no model yet, less cannot be told from "at once".
LEAST_WAIT_US = 60 * SECOND_US

# Chosen, not measured: two sensors may fail together by chance, and three on different machines hardly do.
GATEWAY_ASSETS = 3
GATEWAY_WITHIN_US = 60 * SECOND_US
# A channel shows a fault up to a period early or late. More than this would join faults that share no cause.
GATEWAY_LONGEST_PERIOD_US = 900 * SECOND_US
GATEWAY_REACH_US = GATEWAY_WITHIN_US + 2 * GATEWAY_LONGEST_PERIOD_US


@dataclass(frozen=True)
class Member:
    """What grouping needs to know of an alarm."""

    id: int
    watch: str
    asset: str
    channel: str
    kind: Kind
    raised_us: int
    changed_us: int
    cleared_us: int | None
    period_us: int  # of the model that raised it; 0 if there was none
    incident: int | None
    model_incident: int | None

    @property
    def machine(self) -> str:
        """Its asset. Watches that have none are unrelated, so each counts as a machine of its own."""
        return self.asset or f"/{self.watch}"

    @property
    def wait_us(self) -> int:
        """How long after its end another alarm still follows closely."""
        lasted_us = 0 if self.cleared_us is None else self.cleared_us - self.raised_us
        wait_us = max(int(WAIT_SHARE * lasted_us), SHORTEST_WAIT_PERIODS * self.period_us)
        return max(min(wait_us, LONGEST_WAIT_PERIODS * self.period_us), LEAST_WAIT_US)

    @property
    def until_us(self) -> float:
        return math.inf if self.cleared_us is None else self.cleared_us + self.wait_us


def group(
    members: Iterable[Member], given: Mapping[int, tuple[int, int | None]]
) -> tuple[dict[int, list[Member]], list[list[Member]]]:
    """Sorts one asset's alarms into the incidents that its model gave, by id, and into further ones, oldest first.

    `given` holds when each of the former was raised and cleared. Another alarm joins one if it is raised meanwhile,
    and does not outlast it; a limit's alarm may also be raised just before.

    The alarms of a model's incident that is not in `given` stay together, and may gain more.
    """
    tied: dict[int, list[Member]] = {}
    pieces = []
    for member in members:
        if member.model_incident is None:
            pieces.append([member])
        else:
            tied.setdefault(member.model_incident, []).append(member)
    pieces += [tied.pop(key) for key in list(tied) if key not in given]
    spans = sorted((given[key][0], key) for key in tied)
    chains: list[list[Member]] = []
    latest: dict[str, tuple[list[Member], float]] = {}
    for piece in sorted(pieces, key=lambda piece: min((one.raised_us, one.id) for one in piece)):
        raised_us, machine = min(one.raised_us for one in piece), piece[0].machine
        before = bisect_right(spans, (raised_us, math.inf))
        if before < len(spans) and _is_just_before(piece[0], spans[before][0]):
            before += 1
        if before and all(_ends_with(one, given[spans[before - 1][1]][1]) for one in piece):
            tied[spans[before - 1][1]] += piece
            continue
        chain, until_us = latest.get(machine, ([], -math.inf))
        if raised_us > until_us:
            chains.append(chain := [])
        chain += piece
        latest[machine] = chain, max(until_us, *(one.until_us for one in piece))
    return tied, chains


def _is_just_before(member: Member, raised_us: int) -> bool:
    """Whether it is a limit's alarm that was only a little quicker than the model, which raised its incident then."""
    lead_us = max(SHORTEST_WAIT_PERIODS * member.period_us, LEAST_WAIT_US)
    return KINDS[member.kind].is_limit and raised_us - member.raised_us <= lead_us


def _ends_with(member: Member, cleared_us: int | None) -> bool:
    if cleared_us is None:
        return True
    ended = member.cleared_us is not None and member.cleared_us <= cleared_us + LEAST_WAIT_US
    return ended and member.raised_us <= cleared_us


@dataclass
class GatewayFault:
    """Sensor faults that began, or were raised, at about one time on many assets."""

    incident: int | None  # None if it is new
    changed_us: int
    raised_us: int
    joining: list[Member]


_MOMENTS: tuple[Callable[[Member | GatewayFault], int], ...] = (
    lambda one: one.changed_us,  # the same for all of a gateway's channels, however long each takes to alarm
    lambda one: one.raised_us,  # the same for silent ones, even if the senders' clocks differ
)


def gateway_faults(faults: Iterable[Member], known: Sequence[GatewayFault]) -> list[GatewayFault]:
    """Sorts sensor alarms into the `known` faults of a gateway and into new ones. Returns those that gain any."""
    gateways, free = list(known), list(faults)
    for moment in _MOMENTS:
        free = _join(free, gateways, moment)
    for moment in _MOMENTS:
        for together in _at_once(free, moment):
            changed_us, raised_us = (median_low(map(of, together)) for of in _MOMENTS)
            gateways.append(GatewayFault(None, changed_us, raised_us, together))
        taken = {one.id for gateway in gateways for one in gateway.joining}
        free = [one for one in free if one.id not in taken]
        for either in _MOMENTS:
            free = _join(free, gateways, either)
    return [gateway for gateway in gateways if gateway.joining]


def _slack_us(member: Member) -> int:
    return min(member.period_us, GATEWAY_LONGEST_PERIOD_US)


def _join(
    faults: list[Member], gateways: list[GatewayFault], moment: Callable[[Member | GatewayFault], int]
) -> list[Member]:
    """Adds each to the gateway's fault that is nearest in time, if that is near enough. Returns the rest."""
    ordered, rest = sorted(gateways, key=moment), []
    for one in faults:
        after = bisect_left(ordered, moment(one), key=moment)
        near = [(abs(moment(other) - moment(one)), other) for other in ordered[max(after - 1, 0) : after + 1]]
        apart_us, gateway = min(near, key=lambda pair: pair[0], default=(0, None))
        if gateway and apart_us <= GATEWAY_WITHIN_US + _slack_us(one):
            gateway.joining.append(one)
        else:
            rest.append(one)
    return rest


def _at_once(faults: list[Member], moment: Callable[[Member], int]) -> list[list[Member]]:
    """The sets of faults, on enough assets, that may all date from one instant."""
    edges = sorted(
        (moment(one) + side * (GATEWAY_WITHIN_US // 2 + _slack_us(one)), side, n)
        for n, one in enumerate(faults)
        for side in (-1, 1)
    )
    found: list[list[Member]] = []
    current: dict[int, Member] = {}
    machines: Counter[str] = Counter()
    for _, side, n in edges:
        machine = faults[n].machine
        if side < 0:
            current[n] = faults[n]
            machines[machine] += 1
        elif n in current and len(machines) >= GATEWAY_ASSETS:
            found.append(list(current.values()))
            current, machines = {}, Counter()
        elif current.pop(n, None):
            machines -= Counter([machine])
    return found
