import socket
import subprocess
import time
from datetime import UTC

import pytest

from monitor.core.errors import UnavailableError
from monitor.sources.mqtt import MqttSettings, MqttSource
from testbed.server import wait_until
from tests.sources.samples import Recorder


@pytest.fixture
def listen(broker, tmp_path):
    """Starts a source, always with the same state folder."""
    started = []

    def start(sink, state="running", version_5=True, **more):
        settings = MqttSettings.parse(
            {"host": "127.0.0.1", "port": broker.port, "topics": [{"filter": "plant/#"}], **more}
        )
        started.append(source := MqttSource(settings, UTC, lambda: time.time_ns() // 1000, tmp_path / "state"))
        source._version_5 = version_5
        source.start(sink)
        wait_until(lambda: source.status().state == state)
        return source

    yield start
    for source in started:
        source.stop()


def test_bad_payloads_are_counted_and_the_subscription_lives(broker, listen):
    broker.start()
    source = listen(sink := Recorder())
    broker.publish("plant/temp", b"\xff\xfe", "{", "unavailable", "", "21.5")
    assert [(name, value) for name, _, value in wait_until(lambda: sink.samples)] == [("plant/temp", 21.5)]
    assert source.status().counts == {"not UTF-8": 1, "broken JSON": 1, "not a number": 1, "empty": 1}
    assert source.status().last_error == "plant/temp: the payload is empty"


def test_a_retained_message_with_no_time_is_never_a_fresh_sample(broker, listen):
    broker.start().publish("plant/old", "7", retain=True)
    broker.publish("plant/dated", '{"value": 8, "time": "2025-03-14T10:00:00Z"}', retain=True)
    source = listen(sink := Recorder())
    wait_until(lambda: sink.samples)
    broker.stop()
    wait_until(lambda: source.status().state == "retrying")
    broker.start()
    wait_until(lambda: source.status().counts.get("retained with no time", 0) >= 2 and len(sink.samples) >= 2)
    assert set(sink.samples) == {("plant/dated", "2025-03-14T10:00:00Z", 8)}


@pytest.mark.parametrize("version_5", [True, False])
def test_a_message_that_was_not_acknowledged_comes_again_with_the_same_time(broker, listen, version_5):
    def lose_the_receipt(batch):
        first(batch)
        raise UnavailableError("the disk is full")

    broker.start()
    first, second = Recorder(), Recorder()
    source = listen(lose_the_receipt, version_5=version_5)
    broker.publish("plant/temp", "21.5")
    wait_until(lambda: source.status().last_error == "the disk is full")
    source.stop()
    broker.publish("plant/temp", "21.5")
    listen(second, version_5=version_5)
    wait_until(lambda: len(second.samples) == 2)
    assert second.samples[0] == first.samples[0] != second.samples[1]


def test_a_broker_that_is_not_there_yet_is_waited_for(broker, listen):
    source = listen(Recorder(), state="retrying")
    assert f"cannot connect to 127.0.0.1:{broker.port}" in source.status().last_error
    broker.start()
    wait_until(lambda: source.status().state == "running")


def test_a_broker_that_does_not_know_version_5_is_asked_again_in_3_1_1(broker, listen):
    versions = []
    with socket.create_server(("127.0.0.1", broker.port)) as old_broker:
        old_broker.settimeout(30)
        listen(Recorder(), state="connecting")
        for _ in range(2):
            with old_broker.accept()[0] as connection:
                versions.append(connection.recv(200).partition(b"MQTT")[2][0])
                connection.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
    assert versions == [5, 4]


def test_tls_and_a_password(broker, listen, system_program, tmp_path):
    certificate, key, passwords = tmp_path / "broker.crt", tmp_path / "broker.key", tmp_path / "passwords"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([system_program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    subprocess.run([system_program("mosquitto_passwd"), "-b", "-c", passwords, "plant", "secret"], check=True)
    broker.start(f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}")
    login = {"username": "plant", "password": "secret"}

    untrusted = listen(Recorder(), "retrying", name="untrusted", tls=True, **login)
    assert "certificate verify failed" in untrusted.status().last_error
    refused = listen(Recorder(), "retrying", name="refused", ca_file=certificate, **login | {"password": "wrong"})
    assert "refused the connection: Not authorized" in refused.status().last_error

    listen(sink := Recorder(), ca_file=certificate, **login)
    broker.publish("plant/temp", "21.5", auth=login, tls={"ca_certs": str(certificate)})
    assert wait_until(lambda: sink.values) == [21.5]
