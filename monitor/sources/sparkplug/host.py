"""Follows Sparkplug B nodes from birth to death, and turns their metrics into samples.

A birth gives each metric its type, its unit and an alias, the number by which later messages name it. Births are sent
with QoS 0, so one can be missed, and the next may give the same aliases to other metrics. An alias is therefore used
only while the numbers of a node's messages show that no birth was missed.
"""

import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from paho.mqtt.client import MQTTMessage
from pydantic import Field

from monitor.core.records import Record
from monitor.core.times import SECOND_US
from monitor.sources.mqtt_filters import covers, split_share
from monitor.sources.mqtt_payload import TEXT_FIELD, Unreadable
from monitor.sources.mqtt_settings import SPARKPLUG, MqttSettings
from monitor.sources.presence import Presence
from monitor.sources.preview import Sample
from monitor.sources.source import Clock
from monitor.sources.sparkplug.payload import NUMERIC_TYPES, Metric, Payload, decode, rebirth_request, signed
from monitor.sources.state_file import load_state, save_state

BIRTHS_FILE, SEQUENCES_FILE = "sparkplug-births-{}.json", "sparkplug-sequences-{}.json"
MOST_HELD = 100_000  # metrics that wait for a birth to confirm their aliases
ASK_AGAIN_US = 30 * SECOND_US
_SEQUENCE_LENGTH = 256
_NOT_MEASURED = ("bdSeq", "Node Control/", "Device Control/")
_KINDS = ("BIRTH", "DATA", "DEATH")


class _Birth(Record):
    time_ms: int | None
    session: float | None  # a node's bdSeq, which its death repeats
    aliases: dict[int, str]
    metrics: dict[str, tuple[int, str]]  # data type and unit


class _Births(Record):
    latest: dict[str, _Birth] = Field(default_factory=dict)  # by sender: "group/node" or "group/node/device"


class _Sequences(Record):
    """Apart from the births, since it is small and changes with every message."""

    last: dict[str, int] = Field(default_factory=dict)  # by node
    doubted: frozenset[str] = frozenset()  # senders that have died, or whose birth may have been missed
    bad: frozenset[str] = frozenset()  # channels whose present value is bad


class Host:
    """Serves one connection. `save` is called once the samples of what was read are committed."""

    def __init__(self, settings: MqttSettings, presence: Presence, clock: Clock, state_folder: Path) -> None:
        self._settings, self._presence, self._clock = settings, presence, clock
        self._paths = [state_folder / name.format(settings.name) for name in (BIRTHS_FILE, SEQUENCES_FILE)]
        self._births = load_state(self._paths[0], _Births).latest
        self._saved = load_state(self._paths[1], _Sequences)
        self._last, self._doubted, self._bad = dict(self._saved.last), set(self._saved.doubted), set(self._saved.bad)
        self._born = False  # since the last save
        self._heard: dict[str, bool] = {}  # the nodes of this connection, and whether all their messages come here
        self._held: deque[tuple[str, Metric]] = deque(maxlen=MOST_HELD)
        self._wanted: set[str] = set()  # nodes to ask for a rebirth
        self._asked_us: dict[str, int] = {}
        presence.lose(self._channels(list(self._births)))

    def resume(self, deaths_kept: bool) -> None:
        """If the broker has kept the deaths for this session, the nodes that were alive are taken to be so still."""
        if deaths_kept:
            self._confirm(list(self._births))
        self._wanted |= {_node_of(sender) for sender in self._births}

    def read(self, topic: str, message: MQTTMessage) -> list[Sample | Unreadable]:
        levels = topic.split("/")
        kind = levels[2] if len(levels) > 2 else ""
        if kind in ("NCMD", "DCMD") or levels[1] == "STATE":
            return []
        if kind[1:] not in _KINDS or len(levels) != {"N": 4, "D": 5}.get(kind[0]):
            return [Unreadable("not Sparkplug B", "the topic is not one of Sparkplug B")]
        sender = "/".join([levels[1], *levels[3:]])
        try:
            payload = decode(bytes(message.payload))
        except Unreadable as problem:
            if kind.endswith("BIRTH"):
                self._doubt(sender)
            return [problem]
        if kind == "NDEATH":
            birth, session = self._births.get(sender), _session_of(payload)
            # The broker may announce the end of a node's old connection after the birth of its new one.
            if not (birth and None not in (session, birth.session) and session != birth.session):
                self._doubt(sender)
            return []
        found: list[Sample | Unreadable] = list(self._follow(_node_of(sender), kind, payload, message))
        if kind == "DDEATH":
            self._doubt(sender)
            return found
        if kind.endswith("BIRTH"):
            found += self._note_birth(sender, payload)
        birth = self._births.get(sender)
        # A message that comes again may be older than the birth that is known.
        older = birth and message.dup and (payload.time_ms or 0) < (birth.time_ms or 0)
        for metric in payload.metrics:
            found += self._samples(sender, metric, None if older and not metric.name else birth)
        return found

    def _follow(self, node: str, kind: str, payload: Payload, message: MQTTMessage) -> Iterator[Unreadable]:
        """Checks a message's number against that of its node's last."""
        last, seq, first = self._last.pop(node, None), payload.seq, node not in self._heard
        if first:
            everything = f"{SPARKPLUG}/{node.replace('/', '/+/')}/#"
            self._heard[node] = any(covers(split_share(one.filter)[1], everything) for one in self._settings.topics)
        # After a birth that was missed, the first data would have the very number that follows this birth's.
        if seq is not None and (message.qos or not kind.endswith("BIRTH")):
            self._last[node] = seq
        in_turn = last is not None and seq == (last + 1) % _SEQUENCE_LENGTH
        if kind == "NBIRTH":
            self._wanted.discard(node)
        elif first and (in_turn or message.dup) and not self._settings.request_rebirth:
            self._confirm(self._senders(node))
        elif first:
            self._doubt(node)
        elif last is not None and seq is not None and self._heard[node] and not (in_turn or message.dup):
            self._wanted.add(node)
            if seq <= last:  # a birth starts the numbers again
                self._doubt(node)
            yield Unreadable("missed messages", f"message {seq} of the node follows its message {last}")

    def _note_birth(self, sender: str, payload: Payload) -> list[Sample | Unreadable]:
        """Returns the samples that were held back, if this birth gives their aliases the same meaning as the last."""
        self._doubt(sender)  # a node's birth also ends those of its devices
        named = [metric for metric in payload.metrics if metric.name]
        aliases = {metric.alias: metric.name for metric in named if metric.alias is not None}
        twice = {metric.alias for metric in named if metric.alias in aliases and aliases[metric.alias] != metric.name}
        before, self._born = self._births.get(sender), True
        birth = self._births[sender] = _Birth(
            time_ms=payload.time_ms,
            session=_session_of(payload),
            aliases={alias: name for alias, name in aliases.items() if alias not in twice},
            metrics={metric.name + metric.member: (metric.datatype, metric.unit) for metric in named},
        )
        self._doubted.discard(sender)
        held = [metric for whose, metric in self._held if whose == sender]
        if held:
            self._held = deque((one for one in self._held if one[0] != sender), MOST_HELD)
        if before is None or (before.aliases, before.metrics) != (birth.aliases, birth.metrics):
            return []
        return [found for metric in held for found in self._samples(sender, metric, birth)]

    def _samples(self, sender: str, metric: Metric, birth: _Birth | None) -> list[Sample | Unreadable]:
        name, trusted = metric.name, birth is not None and sender not in self._doubted
        if not name and birth and metric.alias in birth.aliases:
            if trusted:
                name = birth.aliases[metric.alias]
            elif metric.time_ms:
                self._held.append((sender, metric))
        if not name:
            why = "is not in its birth" if trusted else "is not known, since a birth was missed"
            return [self._lacking(sender, "unknown alias", f"the alias {metric.alias} {why}")]
        if name.startswith(_NOT_MEASURED):
            return []
        name += metric.member
        born_type, unit = birth.metrics.get(name, (0, "")) if birth else (0, "")
        datatype = metric.datatype or born_type
        if metric.raw is None or (datatype and datatype not in NUMERIC_TYPES):
            return [Unreadable(TEXT_FIELD, f'"{name}" holds no number')]
        if type(metric.raw) is int and not datatype:
            return [self._lacking(sender, "unknown type", f'only its birth tells whether "{name}" has a sign')]
        channel, value = f"{sender}/{name}", signed(metric.raw, datatype)
        good = metric.good and math.isfinite(value)
        if not metric.historical:
            # One bad sample raises no alarm, so a value that stays bad must be able to go stale.
            (self._bad.discard if good else self._bad.add)(channel)
            if birth and name in birth.metrics:
                (self._presence.confirm if good else self._presence.lose)([channel])
        return [Sample(channel, metric.time_ms and metric.time_ms * 1000, value, good, metric.unit or unit)]

    def _lacking(self, sender: str, reason: str, detail: str) -> Unreadable:
        self._wanted.add(_node_of(sender))
        allowed = self._settings.request_rebirth
        remedy = "the node is asked for a new one" if allowed else "set request_rebirth = true, or restart the node"
        return Unreadable(reason, f"{detail}; {remedy}")

    def _senders(self, top: str) -> list[str]:
        """It, and its devices if it is a node."""
        if top != _node_of(top):
            return [top] if top in self._births else []
        return [sender for sender in self._births if _node_of(sender) == top]

    def _channels(self, senders: list[str]) -> list[str]:
        return [f"{sender}/{name}" for sender in senders for name in self._births[sender].metrics]

    def _confirm(self, senders: list[str]) -> None:
        alive = [sender for sender in senders if sender not in self._doubted]
        self._presence.confirm(channel for channel in self._channels(alive) if channel not in self._bad)

    def _doubt(self, top: str) -> None:
        self._doubted.update(senders := self._senders(top))
        self._presence.lose(self._channels(senders))

    def rebirth_requests(self) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads to publish; none unless the user allows it."""
        for node in sorted(self._wanted) if self._settings.request_rebirth else ():
            if (now_us := self._clock()) - self._asked_us.get(node, -ASK_AGAIN_US) >= ASK_AGAIN_US:
                self._wanted.remove(node)
                self._asked_us[node] = now_us
                yield f"{SPARKPLUG}/{node.replace('/', '/NCMD/')}", rebirth_request(now_us // 1000)

    def save(self) -> None:
        if self._born:
            save_state(self._paths[0], _Births(latest=self._births))
            self._born = False
        now = _Sequences(last=self._last, doubted=frozenset(self._doubted), bad=frozenset(self._bad))
        if now != self._saved:
            save_state(self._paths[1], now)
            self._saved = now


def _node_of(sender: str) -> str:
    return "/".join(sender.split("/")[:2])


def _session_of(payload: Payload) -> float | None:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)
