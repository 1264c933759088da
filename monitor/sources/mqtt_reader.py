"""Hands each MQTT message to the reader of its topic."""

from datetime import tzinfo

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from monitor.sources.mqtt_filters import cover, split_share
from monitor.sources.mqtt_payload import Unreadable, read_message
from monitor.sources.mqtt_settings import SPARKPLUG, MqttSettings
from monitor.sources.preview import Sample
from monitor.sources.sparkplug.host import Host


class MessageReader:
    def __init__(self, settings: MqttSettings, zone: tzinfo, sparkplug: Host) -> None:
        self._mappings = [(split_share(mapping.filter)[1], mapping) for mapping in settings.topics]
        self._subscribed = cover([bare for bare, _ in self._mappings])
        self._zone, self._sparkplug = zone, sparkplug

    def read(self, topic: str, message: MQTTMessage) -> list[Sample | Unreadable]:
        for bare, mapping in self._mappings:
            if topic_matches_sub(bare, topic):
                if topic.startswith(f"{SPARKPLUG}/"):
                    return self._sparkplug.read(topic, message)
                return read_message(topic, bytes(message.payload), mapping, self._zone)
        if any(topic_matches_sub(wider, topic) for wider in self._subscribed):
            return []  # only the filter that stands for two overlapping ones asked for it
        return [Unreadable("no matching filter", "the broker still holds a subscription that is no longer configured")]


def topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "?"
