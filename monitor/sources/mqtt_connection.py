"""One connection to an MQTT broker, from its opening to its loss."""

import queue
import ssl
import threading
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import MQTT_LOG_ERR, Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.core.errors import UnavailableError
from monitor.sources.mqtt_filters import cover, covers
from monitor.sources.mqtt_settings import MqttSettings

# How many messages an MQTT 5 broker may send ahead of their acknowledgements, and so how many one commit can hold.
MOST_IN_FLIGHT = 1000
# Nothing holds back QoS 0 messages, so beyond this many waiting they are dropped and counted.
MOST_WAITING = 100_000
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF


class Connection:
    """Each connection has its own client, so that no acknowledgement can reach a later one."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        version_5: bool,
        on_trouble: Callable[[str, str], None],
        filters: Sequence[str],
        former: Sequence[str] | None,
    ) -> None:
        """`former` are the filters that the session may still hold. With None, the session ends with the connection."""
        self._client_id, self._filters, self._former = client_id, filters, former
        self._asked: dict[int | None, list[str]] = {}  # by packet number
        self._granted: set[str] = set()
        self._refused: list[str] = []
        self._tls_error = ""
        self.session_present = False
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
            clean_session=None if version_5 else former is None,
            protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._client.on_log = self._on_log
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
            properties.SessionExpiryInterval = 0 if self._former is None else _SESSION_NEVER_EXPIRES
            properties.ReceiveMaximum = MOST_IN_FLIGHT
            session = {"clean_start": self._former is None, "properties": properties}
        if settings.encrypted:
            self._client.tls_set_context(_tls_context(settings))
        try:
            self._client.connect(settings.host, self._port, settings.keepalive_s, **session)
        except (OSError, ValueError) as error:
            raise UnavailableError(
                f"cannot connect to {settings.host}:{self._port}: {error}{self._hint(str(error))}"
            ) from None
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

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def _on_log(self, _: Client, __: Any, level: int, text: str) -> None:
        """paho tells a TLS alert that comes after the handshake in no other way."""
        if level == MQTT_LOG_ERR and "SSL" in text:
            self._tls_error = text

    def _hint(self, error: str) -> str:
        if not self._settings.encrypted or any(word in error for word in ("VERIFY_FAILED", "refused", "timed out")):
            return ""
        if self._settings.cert_file:
            return "; the broker may not accept the client certificate in cert_file"
        sure = "CERTIFICATE_REQUIRED" in error
        return f"; the broker {'needs' if sure else 'may need'} a client certificate: set cert_file and key_file"

    def _on_connect(self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self.version_in_doubt = reason.getName() == "Unsupported protocol version"
            self._problem = f"{self._settings.host} refused the connection: {reason}"
            return
        self._accepted, self.session_present = True, flags.session_present
        client.on_log = None
        self._subscribe(cover(self._filters))

    def _subscribe(self, filters: list[str]) -> None:
        _, packet = self._client.subscribe([(one, int(self._settings.qos)) for one in filters])
        self._asked[packet] = filters

    def _on_subscribe(self, client: Client, _: Any, packet: int, reasons: list[ReasonCode], __: Any) -> None:
        host = self._settings.host
        for asked, reason in zip(self._asked.pop(packet), reasons, strict=False):
            if reason.is_failure:
                self._refused.append(asked)
                # The broker may still allow the narrower filters that this one stood for.
                narrower = [one for one in self._filters if one not in self._refused and covers(asked, one)]
                if narrower:
                    self._subscribe(narrower)
                continue
            self._granted.add(asked)
            if reason.value < self._settings.qos:
                text = f"{host} grants only QoS 0 for {asked}, so messages sent while biaswatch is away are lost"
                self._on_trouble("only QoS 0", text)
        if self._asked:
            return
        refused = [one for one in self._refused if one in self._filters]
        if not self._granted:
            self._problem = f"{host} refused the subscription to {', '.join(refused)}"
            return
        for topic_filter in refused:
            self._on_trouble("subscription refused", f"{host} refused the subscription to {topic_filter}")
        if self.session_present and (needless := {*(self._former or ()), *self._filters} - self._granted):
            client.unsubscribe(sorted(needless))
        self.subscribed.set()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.qos == 0 and self._messages.qsize() >= MOST_WAITING:
            self._on_trouble("overload", "QoS 0 messages come faster than they can be stored")
        else:
            self._messages.put(message)

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if self._problem is not None:
            return
        self.version_in_doubt = not self._accepted  # some old brokers just hang up on MQTT 5
        broker, rival = f"{self._settings.host}:{self._port}", f'another client with the id "{self._client_id}"'
        if not self._accepted:
            why = self._tls_error or "it hung up"
            self._problem = f"{broker} did not take the connection: {why}{self._hint(why)}"
        elif reason.getName() == "Session taken over":
            self._problem = f"{rival} has taken over the session at {broker}; give each its own client_id"
        else:  # MQTT 3.1.1 has no way to say why, and not every later broker does
            self._problem = (
                f"lost the connection to {broker}: {reason}. If the broker is still up, {rival} may have taken over "
                "the session"
            )


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never prompt for one
    except OSError as error:
        raise UnavailableError(f"cannot load ca_file, cert_file or key_file: {error}") from None
    return context
