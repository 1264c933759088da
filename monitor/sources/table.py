"""The types of source that run by themselves. The settings, the engine and the Data page take them from here."""

from monitor.sources import mqtt_probe
from monitor.sources.folder import FolderSettings, FolderSource
from monitor.sources.mqtt import MqttSource
from monitor.sources.mqtt_settings import MqttSettings
from monitor.sources.opcua import source as opcua
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.source import SourceType

SOURCE_TYPES = {
    "mqtt": SourceType("MQTT", MqttSettings, MqttSource, feed="stream", probe=mqtt_probe.probe),
    "opcua": SourceType("OPC UA", OpcUaSettings, opcua.OpcUaSource, feed="stream", probe=opcua.probe),
    "folder": SourceType("Watched folder", FolderSettings, FolderSource, feed="drops"),
}
