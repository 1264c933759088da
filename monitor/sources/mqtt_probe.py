"""Trying out a broker's settings."""

import secrets
import time
from contextlib import closing
from datetime import tzinfo
from pathlib import Path

from monitor.core.errors import UnavailableError
from monitor.sources.batch import name_problem
from monitor.sources.mqtt_connection import Connection
from monitor.sources.mqtt_filters import split_share
from monitor.sources.mqtt_reader import MessageReader, topic_of
from monitor.sources.mqtt_settings import MqttSettings
from monitor.sources.presence import Presence
from monitor.sources.preview import LONGEST_TEXT, MOST_MESSAGES, PROBE_S, Message, Preview, Sample
from monitor.sources.sparkplug.host import Host

_ANSWER_S = 10.0


def probe(settings: MqttSettings, zone: tzinfo, state_folder: Path, listen_s: float = PROBE_S) -> Preview:
    """Listens in a session of its own, and outside any shared subscription, so it takes no message from a source."""
    try:
        return _listen(settings, zone, state_folder, listen_s, version_5=True)
    except _OtherVersionError:
        return _listen(settings, zone, state_folder, listen_s, version_5=False)


class _OtherVersionError(UnavailableError):
    """The broker may not know this version of MQTT."""


def _listen(settings: MqttSettings, zone: tzinfo, state_folder: Path, listen_s: float, version_5: bool) -> Preview:
    notes: list[str] = []
    filters = [split_share(mapping.filter)[1] for mapping in settings.topics]
    client_id = f"biaswatch{secrets.token_hex(7)}"
    connection = Connection(settings, client_id, version_5, lambda _, text: notes.append(text), filters, None)
    reader = MessageReader(settings, zone, Host(settings, Presence(int), int, state_folder))
    shown: dict[str, Message] = {}
    channels: set[str] = set()
    with closing(connection):
        connection.open()
        began_s = subscribed_s = time.monotonic()
        while (now_s := time.monotonic()) - subscribed_s < listen_s:
            if not connection.subscribed.is_set():
                subscribed_s = now_s
                if now_s - began_s > _ANSWER_S:
                    raise UnavailableError(f"{settings.host} gave no answer in {_ANSWER_S:.0f} s; check port and tls")
            try:
                messages = connection.receive(0.05)
            except UnavailableError as error:
                raise (_OtherVersionError(str(error)) if connection.version_in_doubt else error) from None
            for message in messages:
                found = reader.read(topic := topic_of(message), message)
                samples = tuple(one for one in found if isinstance(one, Sample))
                channels.update(one.channel for one in samples)
                if found and topic not in shown and len(shown) < MOST_MESSAGES:
                    problems = [str(one) for one in found if not isinstance(one, Sample)]
                    problems += filter(None, (name_problem(one.channel) for one in samples))
                    if message.retain and any(one.time_us is None for one in samples):
                        problems.append("it is retained and has no time, so only later messages would be stored")
                    shown[topic] = Message(
                        topic, _text(bytes(message.payload)), samples, tuple(dict.fromkeys(problems))
                    )
    if not shown:
        notes.append(f"The broker took the subscription, but no message came in {listen_s:g} s.")
    return Preview(tuple(shown.values()), len(channels), tuple(dict.fromkeys(notes)))


def _text(payload: bytes) -> str:
    text = payload[:LONGEST_TEXT].decode(errors="replace")
    return text if "".join(text.split()).isprintable() else f"{len(payload):,} bytes that are not text"
