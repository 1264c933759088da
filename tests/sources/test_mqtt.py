import itertools
import socket
import subprocess
import time
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from monitor.core.errors import UnavailableError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.services.backup import restore, write_backup
from monitor.sources.mqtt import MqttSettings, MqttSource
from monitor.sources.mqtt_filters import cover
from monitor.sources.mqtt_probe import probe
from testbed.server import wait_until
from tests.sources.samples import Recorder


@pytest.fixture
def listen(broker, tmp_path):
    """Starts a source, by default with the same state folder."""
    started = []

    def start(sink, state="running", version_5=True, folder=tmp_path / "state", **more):
        settings = MqttSettings.parse(
            {"host": "127.0.0.1", "port": broker.port, "topics": [{"filter": "plant/#"}], **more}
        )
        started.append(source := MqttSource(settings, UTC, lambda: time.time_ns() // 1000, folder))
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

    broker.stop()
    broker.start(f"certfile {certificate}", f"cafile {certificate}", f"keyfile {key}", "require_certificate true")
    bare = listen(Recorder(), "retrying", name="bare", ca_file=certificate)
    assert "a client certificate: set cert_file and key_file" in bare.status().last_error


def topics(*filters):
    return [{"filter": one} for one in filters]


@pytest.mark.parametrize("filters", [("a/pump1/+", "a/#"), ("a/pump1/+", "a/+/flow")])
def test_a_message_that_matches_two_filters_is_stored_once(broker, listen, filters):
    broker.start()
    listen(Recorder(), topics=topics("a/+/+")).stop()  # the session's earlier filter overlaps too
    source = listen(sink := Recorder(), topics=topics(*filters))
    broker.publish("a/pump1/flow", 0)
    wait_until(lambda: sink.values)
    broker.publish("a/pump1/flow", 1, 2)
    wait_until(lambda: 2 in sink.values)
    assert (sink.values[sink.values.index(1) :], source.status().counts) == ([1, 2], {})


FILTERS = st.tuples(st.lists(st.sampled_from("ab+"), min_size=1, max_size=3), st.sampled_from(["", "/#"]))


@given(st.lists(FILTERS.map(lambda parts: "/".join(parts[0]) + parts[1]), min_size=1, max_size=4))
def test_the_filters_that_are_subscribed_to_match_each_wanted_topic_once(filters):
    subscribed = cover(filters)
    for topic in ("/".join(levels) for depth in range(1, 5) for levels in itertools.product("abc", repeat=depth)):
        wanted = any(topic_matches_sub(one, topic) for one in filters)
        assert wanted <= sum(topic_matches_sub(one, topic) for one in subscribed) <= 1


def test_a_broker_that_grants_only_qos_0_is_named(broker, listen):
    broker.start("allow_anonymous true", "max_qos 0")
    assert "grants only QoS 0 for plant/#" in listen(Recorder()).status().last_error


@pytest.mark.parametrize("more", [{}, {"client_id": "hall"}, {"topics": topics("$share/all/plant/#")}])
def test_a_restored_home_takes_nothing_from_its_original_until_it_is_asked_to(broker, listen, tmp_path, more):
    broker.start()
    home, copy = tmp_path / "home", tmp_path / "copy"
    with Engine(home) as engine:
        original = listen(first := Recorder(), folder=home / "sources", **more)
        write_backup(home, engine.store_copy(LOCAL_USER), tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", copy)
    restored = listen(second := Recorder(), folder=copy / "sources", **more)
    broker.publish("plant/temp", *range(50))
    wait_until(lambda: first.values == second.values == list(range(50)))
    assert original.status().last_error is None

    original.stop()
    restored.stop()
    broker.publish("plant/temp", 50)
    (mark,) = (copy / "sources").glob("*.copy1")
    assert f"delete {mark} and restart" in restored.status().last_error
    mark.unlink()
    listen(heir := Recorder(), folder=copy / "sources", **more)
    wait_until(lambda: 50 in heir.values)


def test_a_take_over_is_named(broker, listen):
    broker.start()
    first = listen(Recorder(), client_id="hall")
    listen(Recorder(), client_id="hall", name="second")
    assert 'another client with the id "hall"' in wait_until(lambda: first.status().last_error)


def test_a_trial_shows_messages_and_their_channels_and_leaves_the_running_session_alone(broker, listen, tmp_path):
    broker.start().publish("plant/p1", '{"flow": 4, "ts": 1741946400}', retain=True)
    broker.publish("plant/p2", "{", retain=True)
    source = listen(Recorder(), client_id="hall")
    settings = MqttSettings(host="127.0.0.1", port=broker.port, client_id="hall", topics=topics("plant/#"))
    good, broken = probe(settings, UTC, tmp_path / "trial", listen_s=1).messages
    assert [(one.channel, one.value) for one in good.samples] == [("plant/p1/flow", 4)]
    assert (broken.text, broken.problems[0][:11]) == ("{", "broken JSON")
    assert "hall" not in source.status().last_error
    assert not (tmp_path / "trial").exists()
    broker.stop()
    with pytest.raises(UnavailableError, match="cannot connect"):
        probe(settings, UTC, tmp_path / "trial")
