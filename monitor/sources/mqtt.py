"""The MQTT source. A message is acknowledged only after its samples are committed."""

import secrets
import zlib
from datetime import tzinfo
from pathlib import Path

from paho.mqtt.client import MQTTMessage, topic_matches_sub
from pydantic import Field

from monitor.core.records import Record
from monitor.sources.batch import BatchBuilder, Sink
from monitor.sources.feeder import Feeder
from monitor.sources.mqtt_connection import MOST_IN_FLIGHT, Connection
from monitor.sources.mqtt_payload import Sample, Unreadable, read_message
from monitor.sources.mqtt_settings import MqttSettings, TopicMapping
from monitor.sources.source import Clock
from monitor.sources.state_file import load_state, save_state

__all__ = ["MqttSettings", "MqttSource", "TopicMapping"]

_WAKE_S = 0.05


class _Session(Record):
    # MQTT 3.1.1 brokers need not take an identifier of more than 23 letters and digits.
    client_id: str = Field(default_factory=lambda: f"biaswatch{secrets.token_hex(7)}")
    # For recent messages with no time of their own: packet number, checksum, and the time they were given.
    arrivals: tuple[tuple[int, int, int], ...] = ()


class MqttSource(Feeder):
    """A message that comes again, because its acknowledgement was lost, gives the same samples as the first time.

    The engine then drops them as duplicates. For that, the time given to a message that has none is written down
    before its commit.
    """

    def __init__(self, settings: MqttSettings, zone: tzinfo, clock: Clock, state_folder: Path) -> None:
        super().__init__(settings.name, "mqtt", self._listen)
        self._settings, self._zone, self._clock = settings, zone, clock
        self._path = state_folder / f"mqtt-{settings.name}.json"
        self._version_5 = True
        self._arrivals: dict[int, tuple[int, int]] = {}
        self._last_arrival_us = 0

    def _listen(self, sink: Sink) -> None:
        session = load_state(self._path, _Session)
        save_state(self._path, session)
        self._arrivals = {packet: (checksum, time_us) for packet, checksum, time_us in session.arrivals}
        client_id = self._settings.client_id or session.client_id
        connection = Connection(self._settings, client_id, self._version_5, self._status.count)
        announced = False
        try:
            connection.open()
            while not self._stopping.is_set():
                messages = connection.receive(_WAKE_S)
                if not announced and connection.subscribed.is_set():
                    announced = True
                    self._succeed()
                if messages and self._store(sink, messages, session):
                    connection.acknowledge(messages)
        finally:
            self._version_5 ^= connection.version_in_doubt
            connection.close()

    def _store(self, sink: Sink, messages: list[MQTTMessage], session: _Session) -> bool:
        builder, topics = BatchBuilder(), [_topic(message) for message in messages]
        remember = False
        for index, (topic, message) in enumerate(zip(topics, messages, strict=True)):
            arrival_us = None
            for sample in self._read(topic, message):
                if isinstance(sample, Unreadable):
                    self._status.count(sample.reason, f"{topic[:200]}: {sample}")
                    continue
                if sample.time_us is None and message.retain:  # it may be months old
                    self._status.count("retained with no time")
                    continue
                if (time_us := sample.time_us) is None:
                    time_us = arrival_us = arrival_us or self._arrival_us(topic, message)
                    remember |= message.qos > 0
                builder.add(index, sample.channel, time_us, sample.value, sample.good, sample.unit)
        if remember:
            self._arrivals = dict(list(self._arrivals.items())[-2 * MOST_IN_FLIGHT :])
            arrivals = tuple((packet, *rest) for packet, rest in self._arrivals.items())
            save_state(self._path, session.model_copy(update={"arrivals": arrivals}))
        batch = builder.build()
        return not (len(batch) or batch.rejected) or self._deliver(sink, batch, lambda index: topics[index][:200])

    def _read(self, topic: str, message: MQTTMessage) -> list[Sample | Unreadable]:
        for mapping in self._settings.topics:
            # A shared subscription is written $share/group/filter.
            shared = mapping.filter.startswith("$share/")
            if topic_matches_sub(mapping.filter.split("/", 2)[-1] if shared else mapping.filter, topic):
                return read_message(topic, bytes(message.payload), mapping, self._zone)
        return [Unreadable("no matching filter", "the broker still holds a subscription that is no longer configured")]

    def _arrival_us(self, topic: str, message: MQTTMessage) -> int:
        checksum = zlib.crc32(message.payload, zlib.crc32(topic.encode()))
        known_checksum, time_us = self._arrivals.pop(message.mid, (None, 0))
        if not (message.dup and checksum == known_checksum):
            # Two messages in one tick of the clock are still two samples.
            time_us = self._last_arrival_us = max(self._clock(), self._last_arrival_us + 1)
        self._arrivals[message.mid] = checksum, time_us
        return time_us


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "?"
