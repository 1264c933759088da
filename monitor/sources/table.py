"""The types of source that run by themselves. The settings, the engine and the Data page take them from here."""

from monitor.sources.folder import FolderSettings, FolderSource
from monitor.sources.mqtt import MqttSource
from monitor.sources.mqtt_settings import MqttSettings
from monitor.sources.source import SourceType

SOURCE_TYPES = {
    "mqtt": SourceType("MQTT", MqttSettings, MqttSource, feed="stream"),
    "folder": SourceType("Watched folder", FolderSettings, FolderSource, feed="drops"),
}
