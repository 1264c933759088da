"""The MQTT source. A message is acknowledged only after its samples are committed."""

import hashlib
import secrets
import zlib
from datetime import tzinfo
from pathlib import Path

from paho.mqtt.client import MQTTMessage
from pydantic import Field

from monitor.core.records import Record
from monitor.sources.batch import BatchBuilder, Sink
from monitor.sources.feeder import Feeder
from monitor.sources.mqtt_connection import MOST_IN_FLIGHT, Connection
from monitor.sources.mqtt_filters import cover, split_share
from monitor.sources.mqtt_payload import TEXT_FIELD, Unreadable
from monitor.sources.mqtt_reader import MessageReader, topic_of
from monitor.sources.mqtt_settings import MqttSettings, TopicMapping
from monitor.sources.presence import Presence
from monitor.sources.source import Clock
from monitor.sources.sparkplug.host import SEQUENCES_FILE, Host
from monitor.sources.state_file import load_state, save_state

__all__ = ["MqttSettings", "MqttSource", "TopicMapping"]

_WAKE_S = 0.05


class _Session(Record):
    # MQTT 3.1.1 brokers need not take an identifier of more than 23 letters and digits.
    client_id: str = Field(default_factory=lambda: f"biaswatch{secrets.token_hex(7)}")
    # For recent messages with no time of their own: packet number, checksum, and the time they were given.
    arrivals: tuple[tuple[int, int, int], ...] = ()
    filters: tuple[str, ...] = ()  # that the broker may hold for the session


def mark_as_copy(state_folder: Path) -> None:
    """Gives each MQTT source of a restored home a session of its own, since the original may still be running."""
    for path in list(state_folder.glob("mqtt-*.json")):
        path.with_suffix(f".copy{len(_copy_marks(path)) + 1}").write_text(secrets.token_hex(8))
    for path in state_folder.glob(SEQUENCES_FILE.format("*")):
        path.unlink()


def _copy_marks(path: Path) -> list[Path]:
    """One for each time that the home was restored."""
    marks: list[Path] = []
    while (mark := path.with_suffix(f".copy{len(marks) + 1}")).exists():
        marks.append(mark)
    return marks


class MqttSource(Feeder):
    """A message that comes again, because its acknowledgement was lost, gives the same samples as the first time.

    The engine then drops them as duplicates. For that, the time given to a message that has none is written down
    before its commit.
    """

    def __init__(self, settings: MqttSettings, zone: tzinfo, clock: Clock, state_folder: Path) -> None:
        super().__init__(settings.name, "mqtt", self._listen)
        self._settings, self._zone, self._clock, self._folder = settings, zone, clock, state_folder
        self._presence = Presence(clock)
        self._path = state_folder / f"mqtt-{settings.name}.json"
        self._version_5 = True
        self._arrivals: dict[int, tuple[int, int]] = {}
        self._last_arrival_us = 0

    def confirmed_us(self) -> dict[str, int]:
        return self._presence.confirmed_us()

    def _listen(self, sink: Sink) -> None:
        session = load_state(self._path, _Session)
        client_id, filters = self._identity(session)
        session = session.model_copy(update={"filters": tuple(sorted({*session.filters, *filters, *cover(filters)}))})
        save_state(self._path, session)
        self._arrivals = {packet: (checksum, time_us) for packet, checksum, time_us in session.arrivals}
        count = self._status.count
        connection = Connection(self._settings, client_id, self._version_5, count, filters, session.filters)
        sparkplug = Host(self._settings, self._presence, self._clock, self._folder)
        reader = MessageReader(self._settings, self._zone, sparkplug)
        announced = False
        try:
            connection.open()
            while not self._stopping.is_set():
                messages = connection.receive(_WAKE_S)
                if not announced and (messages or connection.subscribed.is_set()):
                    announced = True
                    sparkplug.resume(deaths_kept=connection.session_present and self._settings.qos == 1)
                    self._succeed()
                if messages and self._store(sink, reader, messages, session):
                    sparkplug.save()
                    connection.acknowledge(messages)
                if connection.subscribed.is_set():
                    for topic, payload in sparkplug.rebirth_requests():
                        connection.publish(topic, payload)
        finally:
            self._presence.lose()
            self._version_5 ^= connection.version_in_doubt
            connection.close()

    def _identity(self, session: _Session) -> tuple[str, list[str]]:
        """The client id and the filters. A copy takes no message from its original, even in a shared subscription."""
        client_id = self._settings.client_id or session.client_id
        filters = [mapping.filter for mapping in self._settings.topics]
        if not (marks := _copy_marks(self._path)):
            return client_id, filters
        digest = hashlib.sha256(b" ".join([client_id.encode(), *(mark.read_bytes() for mark in marks)])).hexdigest()
        if self.status().last_error is None:
            self._status.enter(
                "connecting",
                "this home was restored, so it has a session of its own at the broker. If the original is gone for "
                f"good, delete {marks[-1]} and restart, to take over its session and the messages that wait there",
            )
        return f"biaswatch{digest[:14]}", [split_share(one)[1] for one in filters]

    def _store(self, sink: Sink, reader: MessageReader, messages: list[MQTTMessage], session: _Session) -> bool:
        builder, topics = BatchBuilder(), [topic_of(message) for message in messages]
        remember = False
        for index, (topic, message) in enumerate(zip(topics, messages, strict=True)):
            arrival_us = None
            for sample in reader.read(topic, message):
                if isinstance(sample, Unreadable):
                    self._status.count(
                        sample.reason, None if sample.reason == TEXT_FIELD else f"{topic[:200]}: {sample}"
                    )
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

    def _arrival_us(self, topic: str, message: MQTTMessage) -> int:
        checksum = zlib.crc32(message.payload, zlib.crc32(topic.encode()))
        known_checksum, time_us = self._arrivals.pop(message.mid, (None, 0))
        if not (message.dup and checksum == known_checksum):
            # Two messages in one tick of the clock are still two samples.
            time_us = self._last_arrival_us = max(self._clock(), self._last_arrival_us + 1)
        self._arrivals[message.mid] = checksum, time_us
        return time_us
