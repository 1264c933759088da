"""One connection to an MQTT broker, from its opening to its loss."""

import queue
import ssl
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.core.errors import UnavailableError
from monitor.sources.mqtt_settings import MqttSettings

# How many messages an MQTT 5 broker may send ahead of their acknowledgements, and so how many one commit can hold.
MOST_IN_FLIGHT = 1000
# Nothing holds back QoS 0 messages, so beyond this many waiting they are dropped and counted.
MOST_WAITING = 100_000
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF


class Connection:
    """Each connection has its own client, so that no acknowledgement can reach a later one."""

    def __init__(
        self, settings: MqttSettings, client_id: str, version_5: bool, on_trouble: Callable[[str, str], None]
    ) -> None:
        self._settings, self._version_5, self._on_trouble = settings, version_5, on_trouble
        self._messages: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._port = settings.port or (8883 if settings.encrypted else 1883)
        self.subscribed = threading.Event()
        self.version_in_doubt = False
        self._accepted = False
        self._problem: str | None = None
        self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version_5 else False,
            protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_disconnect = self._on_disconnect

    def open(self) -> None:
        settings = self._settings
        if settings.username is not None:
            self._client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        session: dict[str, Any] = {}
        if self._version_5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_NEVER_EXPIRES
            properties.ReceiveMaximum = MOST_IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        if settings.encrypted:
            self._client.tls_set_context(_tls_context(settings))
        try:
            self._client.connect(settings.host, self._port, settings.keepalive_s, **session)
        except (OSError, ValueError) as error:
            raise UnavailableError(f"cannot connect to {settings.host}:{self._port}: {error}") from None
        self._client.loop_start()

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def receive(self, wait_s: float) -> list[MQTTMessage]:
        """The messages that are waiting. Raises `UnavailableError` once there are none and the connection is lost."""
        messages = []
        try:
            messages.append(self._messages.get(timeout=wait_s))
            while len(messages) < MOST_IN_FLIGHT:
                messages.append(self._messages.get_nowait())
        except queue.Empty:
            if self._problem and not messages:
                raise UnavailableError(self._problem) from None
        return messages

    def acknowledge(self, messages: list[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self.version_in_doubt = reason.getName() == "Unsupported protocol version"
            self._problem = f"{self._settings.host} refused the connection: {reason}"
            return
        self._accepted = True
        client.subscribe([(mapping.filter, int(self._settings.qos)) for mapping in self._settings.topics])

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        refused = [m.filter for m, reason in zip(self._settings.topics, reasons, strict=False) if reason.is_failure]
        if len(refused) == len(self._settings.topics):
            self._problem = f"{self._settings.host} refused the subscription to {', '.join(refused)}"
            return
        for topic_filter in refused:
            self._on_trouble(
                "subscription refused", f"{self._settings.host} refused the subscription to {topic_filter}"
            )
        self.subscribed.set()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.qos == 0 and self._messages.qsize() >= MOST_WAITING:
            self._on_trouble("overload", "QoS 0 messages come faster than they can be stored")
        else:
            self._messages.put(message)

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if self._problem is None:
            self.version_in_doubt = not self._accepted  # some old brokers just hang up on MQTT 5
            self._problem = f"lost the connection to {self._settings.host}:{self._port}: {reason}"


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never prompt for one
    except OSError as error:
        raise UnavailableError(f"cannot load ca_file, cert_file or key_file: {error}") from None
    return context
