"""From the keyword arguments of `detect` to the settings of each watch."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from monitor.core.errors import InputError
from monitor.watch.config import Condition, WatchConfig


@dataclass(frozen=True)
class Plan:
    watches: dict[Hashable, WatchConfig]  # by column label or group name
    groups: frozenset[Hashable]
    labels: dict[str, Hashable]  # of every column that is read, by the channel name that stands for it


def plan_watches(columns: Sequence[Hashable], given: Mapping[str, Any]) -> Plan:
    """A setting given as a dict by watch applies to the watches it names."""
    settings, names = dict(given), _Names(columns)
    chosen, groups = settings.pop("channels", None), settings.pop("groups", None) or {}
    if not isinstance(groups, Mapping):
        groups = {"+".join(map(str, names.listed(group))): group for group in groups}
    members = {name: names.of(group) for name, group in groups.items()}
    if "rate" in settings and not isinstance(settings["rate"], bool | np.bool_ | Mapping):
        settings["rate"] = dict.fromkeys(names.listed(settings["rate"]), True)
    for field, read in (("covariates", names.of), ("inputs", names.of), ("run_while", names.conditions)):
        if isinstance(value := settings.pop(field, None), Mapping):
            settings[field] = {watch: read(own) for watch, own in value.items()}
        elif value is not None:
            settings[field] = read(value)
    angles = None if _is_declaration(settings.get("angle", False)) else _Names(columns).of(settings.pop("angle"))
    by_watch = {f: value for f, value in settings.items() if isinstance(value, Mapping) and f != "state_space"}
    if chosen is None:
        named = {watch for value in by_watch.values() for watch in value} - set(members)
        chosen = [label for label in columns if label not in names.used or label in named]
    if settings.get("state_space") is not None and not members:
        members = {names.listed(chosen)[0]: names.of(chosen)} if len(names.listed(chosen)) else {}
    else:
        if clash := [label for label in names.listed(chosen) if label in members]:
            raise InputError(f'the group "{clash[0]}" has the name of a column that is watched; rename the group')
        members = {label: names.of([label]) for label in names.listed(chosen)} | members
    if not members:
        raise InputError("there is no column to watch")
    for field, value in by_watch.items():
        if unknown := [watch for watch in value if watch not in members]:
            raise InputError(f'{field} names "{unknown[0]}", which is not watched')
    by_watch |= {"angle": _angles_by_watch(angles, members)} if angles else {}
    shared = {field: value for field, value in settings.items() if field not in by_watch}
    watches = {}
    for watch, channels in members.items():
        own = shared | {field: value[watch] for field, value in by_watch.items() if watch in value}
        watches[watch] = WatchConfig.parse(
            {"channels": channels} | {f: plain_setting(f, value) for f, value in own.items()}
        )
    return Plan(watches, frozenset(groups), {names.by_label[label]: label for label in columns if label in names.used})


def _is_declaration(angle: Any) -> bool:
    """Whether `angle` is a watch's setting or a dict of those, and not a list of columns."""
    return isinstance(angle, bool | np.bool_ | Mapping) or (isinstance(angle, str) and angle in ("degrees", "radians"))


def _angles_by_watch(angles: Sequence[str], members: Mapping[Hashable, Sequence[str]]) -> dict[Hashable, Any]:
    if unwatched := set(angles).difference(*members.values()):
        raise InputError(f'angle names "{min(unwatched)}", which is not watched')
    return {watch: tuple(name for name in channels if name in angles) or False for watch, channels in members.items()}


def plain_setting(field: str, value: Any) -> Any:
    """Durations and numbers of pandas and NumPy, as the settings take them."""
    if isinstance(value, np.timedelta64):
        value = timedelta(seconds=float(value / np.timedelta64(1, "s")))
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if field == "false_alarm_every" and isinstance(value, Real) and np.isfinite(float(value)):
        return round(float(value))
    return value.item() if isinstance(value, np.generic) else value


def channel_names(columns: Sequence[Hashable]) -> dict[Hashable, str]:
    """A distinct name for each column label."""
    texts = [str(label) for label in columns]
    if len(set(texts)) < len(texts) or not all(map(str.strip, texts)):
        texts = [repr(label) for label in columns]
    return dict(zip(columns, texts, strict=True))


class _Names:
    """Channel names for column labels, which need not be text. It notes the labels that were asked for."""

    def __init__(self, columns: Sequence[Hashable]) -> None:
        self.by_label = channel_names(columns)
        self.used: set[Hashable] = set()

    def listed(self, labels: Any) -> list[Hashable]:
        single = isinstance(labels, str) or not isinstance(labels, Iterable)
        return [labels] if single or (isinstance(labels, tuple) and labels in self.by_label) else list(labels)

    def of(self, labels: Any) -> tuple[str, ...]:
        labels = self.listed(labels)
        if unknown := [label for label in labels if not isinstance(label, Hashable) or label not in self.by_label]:
            raise InputError(f'data has no column "{unknown[0]}"')
        self.used.update(labels)
        return tuple(self.by_label[label] for label in labels)

    def conditions(self, given: Any) -> tuple[Condition, ...]:
        listed = self.listed(given)
        if len(listed) == 3 and isinstance(listed[1], str):
            listed = [tuple(listed)]
        return tuple(self._condition(condition) for condition in listed)

    def _condition(self, given: Any) -> Condition:
        if isinstance(given, tuple | list) and len(given) == 3:
            given = dict(zip(Condition.model_fields, given, strict=True))
        if not isinstance(given, Condition | Mapping) or "channel" not in (fields := dict(given)):
            raise InputError(
                f'a run condition is (column, operator, value), such as ("speed", ">", 100), not {given!r}'
            )
        return Condition.parse(fields | {"channel": self.of([fields["channel"]])[0]})
