"""Plain high and low limits, and the time left until a channel reaches one."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from monitor.core.errors import InputError, NotFoundError
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, channels_named
from monitor.engine.live.state import LiveState
from monitor.engine.services.asset_modelling import AssetModelling
from monitor.engine.services.outlooks import Outlook, Outlooks
from monitor.sources.batch import asset_of, check_name
from monitor.store import assets, limits
from monitor.store.database import Db
from monitor.watch.asset.model import Role
from monitor.watch.limits import DELAY, ChannelLimits


@dataclass(frozen=True)
class Copied:
    """What a copy changes on one asset, by channel."""

    asset: str
    limits: dict[str, ChannelLimits]
    roles: dict[str, Role]  # its model is fitted again with these
    notes: list[str]  # on what is not copied; plain text


class Limits:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._models = AssetModelling(context)
        self._outlooks = Outlooks(context)

    def of(self, channels: Collection[str] | None = None) -> dict[str, ChannelLimits]:
        """Of those channels that have any, or of all."""
        with self._context.read() as db:
            found = limits.limited_channels(db, channels)
        return {c.name: ChannelLimits(low=c.low, high=c.high, delay=c.delay, dead_band=c.dead_band) for c in found}

    @needs("configure", "set limits")
    def set(
        self,
        channel: str,
        low: float | None = None,
        high: float | None = None,
        delay: int = DELAY,
        dead_band: float | None = None,
        *,
        by: Actor,
        create: bool = False,
    ) -> ChannelLimits:
        """Replaces all of a channel's limits: a side that is None has none. `create` is for a channel yet to come."""
        wanted = ChannelLimits.parse({"low": low, "high": high, "delay": delay, "dead_band": dead_band})
        if low is not None and high is not None and dead_band is not None and dead_band >= high - low:
            raise InputError("the dead band must be less than the distance between the two limits")
        self._set({check_name(channel) if create else channel: wanted}, by, create=create)
        return wanted

    def _set(self, wanted: Mapping[str, ChannelLimits], by: Actor, why: str = "", create: bool = False) -> None:
        def command(live: LiveState, db: Db, now_us: int) -> None:
            if create:
                live.add_channels(list(wanted))
            live.limits.set(db, {live.channels.id_of(name): own for name, own in wanted.items()}, by, now_us)
            for name, own in wanted.items():
                live.alarms.log(now_us, by, "set limits", name, own.in_words() + why)

        self._context.write(command)

    def like_assets(self, asset: str) -> list[str]:
        """The other assets whose channels have the same names."""
        names = self._channel_names(asset)
        return [other for other, own in names.items() if other != asset and own == names[asset]]

    @needs("configure", "copy limits and roles")
    def copy(self, asset: str, to: Sequence[str] | None = None, *, by: Actor, dry_run: bool = False) -> list[Copied]:
        """Give the channels of other assets, by default the like ones, this one's limits and the roles set for it.

        A channel that has no limit or no role here keeps what it has there.
        """
        targets = self.like_assets(asset) if to is None else list(dict.fromkeys(to))
        if asset in targets:
            raise InputError(f'"{asset}" cannot be copied to itself')
        names, present = self._channel_names(asset, *targets), self.of()
        with self._context.read() as db:
            roles = {name: _roles(db, name) for name in (asset, *targets)}
        plans = [_plan(asset, target, names, present, roles) for target in targets]
        if not dry_run:
            self._set({name: own for plan in plans for name, own in plan.limits.items()}, by, f", copied from {asset}")
            for plan in [plan for plan in plans if plan.roles]:
                try:
                    candidate = self._models.fit(plan.asset, roles=plan.roles, by=by)
                    self._models.save(candidate, by, f"roles copied from {asset}")
                except InputError as error:
                    plan.roles.clear()
                    plan.notes.append(f"The roles are not copied: {error}.")
        return plans

    def _channel_names(self, *required: str) -> dict[str, list[str]]:
        """By asset, the last parts of its channels' names."""
        names = defaultdict(list)
        with self._context.read() as db:
            for name in limits.channel_names(db):
                if asset := asset_of(name):
                    names[asset].append(name[len(asset) + 1 :])
        if missing := [asset for asset in required if asset not in names]:
            raise NotFoundError(f'there is no asset named "{missing[0]}"')
        return names

    def outlook(self, channel: str) -> Outlook | None:
        """None unless the channel has a limit, and a trend toward it."""
        with self._context.read() as db:
            channels_named(db, (channel,))
            found = limits.limited_channels(db, [channel])
        return self._outlooks.of_one(found[0]) if found else None

    def outlooks(self, channels: Collection[str] | None = None, work: bool = True) -> dict[str, Outlook | None]:
        """Of those channels that have a limit, or of all, for a list that must come quickly.

        One may be some minutes old. Those that there was no time to work out are left out, and come with a later call.
        Without `work`, none is worked out now.
        """
        with self._context.read() as db:
            found = limits.limited_channels(db, channels)
        return self._outlooks.of_many(found, work)


def _roles(db: Db, asset: str) -> dict[str, Role] | None:
    """Those that a user has set. None if the asset has no model."""
    found = assets.find_asset(db, asset)
    version = assets.find_version(db, found.id, found.model) if found and found.model else None
    return version.recipe.roles if version else None


def _plan(
    asset: str,
    target: str,
    names: Mapping[str, list[str]],
    present: Mapping[str, ChannelLimits],
    roles: Mapping[str, dict[str, Role] | None],
) -> Copied:
    plan, given, there = Copied(target, {}, {}, []), roles[asset] or {}, roles[target]
    for name in names[asset]:
        source, channel = f"{asset}/{name}", f"{target}/{name}"
        if name not in names[target]:
            if source in present or source in given:
                plan.notes.append(f'It has no channel "{name}".')
            continue
        if source in present and present[source] != present.get(channel):
            plan.limits[channel] = present[source]
        if source in given and there is not None and given[source] != there.get(channel):
            plan.roles[channel] = given[source]
    if given and there is None:
        plan.notes.append("The roles are not copied, since it has no asset model.")
    return plan
