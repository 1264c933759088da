"""Messages that Eclipse Tahu's library for Node.js has encoded, through Mosquitto."""

import threading
import time
from datetime import UTC

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from monitor.core.errors import InputError
from monitor.core.times import iso
from monitor.sources.mqtt import MqttSettings, MqttSource, TopicMapping
from testbed.server import wait_until
from tests.sources.samples import Recorder

START_MS = 1_741_946_400_000
FLOW, HEAT = "plant/edge/pump/flow", "plant/edge/pump/heat"


@pytest.fixture(scope="module")
def tahu(node_program, tmp_path_factory):
    with node_program("sparkplug.js", tmp_path_factory.mktemp("tahu")) as program:
        yield program


class Node:
    """Numbers its messages, and sends all but its death with QoS 0, as the specification says."""

    def __init__(self, tahu, broker):
        self._tahu, self._seq, self.time_ms, self.commands = tahu, 0, START_MS, []
        self.client = Client(CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.commands.append(message)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe([("spBv1.0/+/NCMD/#", 0), ("spBv1.0/+/DCMD/#", 0), ("spBv1.0/STATE/#", 0)])
        self.client.loop_start()
        assert subscribed.wait(30)

    def send(self, kind, *metrics, lost=False):
        self._seq, self.time_ms = 0 if kind == "NBIRTH" else (self._seq + 1) % 256, self.time_ms + 1000
        payload = {"timestamp": self.time_ms, "metrics": metrics} | ({} if kind == "NDEATH" else {"seq": self._seq})
        raw = bytes.fromhex(self._tahu.ask("encode", payload=payload))
        if not lost:
            self.client.publish(f"spBv1.0/plant/{kind}/edge" + "/pump" * (kind[0] == "D"), raw, int(kind == "NDEATH"))

    def flush(self):
        """Returns when the broker has had all that was sent."""
        self.client.publish("flush", qos=1).wait_for_publish(30)

    def be_born(self, flow, heat, session=0, lost=False):
        """The arguments are aliases. A flow is always positive here, and a heat negative."""
        control = {"name": "Node Control/Rebirth", "type": "Boolean", "value": False}
        self.send("NBIRTH", {"name": "bdSeq", "type": "UInt64", "value": session}, control, lost=lost)
        metrics = [("flow", flow, 1), ("heat", heat, -1)]
        self.send("DBIRTH", *({"name": n, "alias": a, "type": "Int16", "value": v} for n, a, v in metrics), lost=lost)

    def report(self, alias, value, **more):
        self.send("DDATA", {"alias": alias, "type": "Int16", "value": value, **more})

    def die(self, session):
        self.send("NDEATH", {"name": "bdSeq", "type": "UInt64", "value": session})


@pytest.fixture
def node(tahu, broker):
    made = Node(tahu, broker.start())
    yield made
    made.client.disconnect()
    made.client.loop_stop()


@pytest.fixture
def sink():
    return Recorder()


@pytest.fixture
def restart(node, broker, sink, tmp_path):
    """Starts the source, or stops it, lets `meanwhile` happen, and starts it again."""
    running = []

    def start(meanwhile=lambda: None, **more):
        while running:
            running.pop().stop()
        meanwhile()
        node.flush()
        settings = MqttSettings(host="127.0.0.1", port=broker.port, topics=[{"filter": "spBv1.0/#"}], **more)
        running.append(source := MqttSource(settings, UTC, lambda: time.time_ns() // 1000, tmp_path / "state"))
        source.start(sink)
        wait_until(lambda: source.status().state == "running")
        return source

    yield start
    running.pop().stop()


def by_channel(sink, last):
    """Once the value `last` has come."""
    wait_until(lambda: last in sink.values)
    return {channel: [value for name, _, value in sorted(sink.samples) if name == channel] for channel in (FLOW, HEAT)}


def is_current(source):
    now_us = time.time_ns() // 1000
    return source.confirmed_us()[FLOW] >= now_us


def test_every_type_has_its_true_value_with_its_unit_and_time(node, restart, sink):
    source = restart()
    values = {"Int8": -128, "Int16": -2, "Int32": -(2**31), "Int64": -5_000_000_000, "UInt8": 255, "UInt16": 65535}
    values |= {"UInt32": 2**32 - 1, "UInt64": 2**40, "Float": -1.5, "Double": 0.1, "Boolean": True}
    motor = {"isDefinition": False, "templateRef": "Motor", "metrics": [{"name": "rpm", "type": "Int32", "value": -3}]}
    unit = {"engUnit": {"type": "String", "value": "°C"}}
    node.send(
        "NBIRTH",
        *({"name": kind, "type": kind, "value": value} for kind, value in values.items()),
        {"name": "oil", "alias": 0, "type": "Double", "value": 60, "properties": unit},
        {"name": "maker", "type": "String", "value": "Acme"},
        {"name": "Motor", "type": "Template", "value": {"isDefinition": True, "metrics": motor["metrics"]}},
        {"name": "motor 1", "type": "Template", "value": motor},
    )
    oil = {"alias": 0, "type": "Double"}
    node.send("NDATA", oil | {"value": None})
    node.send("NDATA", oil | {"value": 0, "properties": {"Quality": {"type": "Int32", "value": 500}}})
    node.send("NDATA", oil | {"value": 55, "isHistorical": True, "timestamp": START_MS - 5000})
    wait_until(lambda: 55 in sink.values)
    born = iso((START_MS + 1000) * 1000)
    assert sink.samples == [
        *((f"plant/edge/{name}", born, value) for name, value in (values | {"oil": 60, "motor 1/rpm": -3}).items()),
        ("plant/edge/oil", iso((START_MS - 5000) * 1000), 55),
    ]
    assert sum((~batch.good).sum() for batch in sink.batches) == 2
    assert sink.batches[-1].units == {"plant/edge/oil": "°C"}
    assert source.status().counts == {"field with no number": 1}


def test_a_rebirth_may_swap_the_aliases_and_they_survive_a_restart(node, restart, sink):
    restart()
    node.be_born(flow=1, heat=2)
    node.report(1, 2)
    node.be_born(flow=2, heat=1)
    node.report(1, -2)
    by_channel(sink, -2)
    source = restart()
    assert is_current(source)
    node.report(2, 3)
    assert by_channel(sink, 3) == {FLOW: [1, 2, 1, 3], HEAT: [-1, -1, -2]}


@pytest.mark.parametrize("data_before", [0, 1])
def test_after_a_birth_that_was_missed_nothing_is_stored_under_a_wrong_name(node, restart, sink, data_before):
    restart()
    node.be_born(flow=1, heat=2)
    for _ in range(data_before):
        node.report(1, 1)
    wait_until(lambda: len(sink.values) == 2 + data_before)
    source = restart(lambda: node.be_born(flow=2, heat=1))
    node.report(1, -2)
    node.report(7, 0)
    wait_until(lambda: source.status().counts == {"unknown alias": 2})
    assert "set request_rebirth = true" in source.status().last_error
    assert not is_current(source)
    node.be_born(flow=2, heat=1)
    node.report(1, -3)
    assert by_channel(sink, -3) == {FLOW: [1] * (2 + data_before), HEAT: [-1, -1, -3]}
    assert node.commands == []


def test_a_birth_that_is_lost_on_the_way_shows_in_the_numbers(node, restart, sink):
    source = restart()
    node.be_born(flow=1, heat=2)
    for _ in range(300):
        node.report(1, 1)
    node.be_born(flow=2, heat=1, lost=True)
    node.report(1, -2)
    wait_until(lambda: source.status().counts == {"missed messages": 1, "unknown alias": 1})
    assert -2 not in sink.values


def test_if_allowed_a_rebirth_is_asked_for_and_what_came_meanwhile_is_stored(node, restart, sink, tahu):
    restart(request_rebirth=True)
    node.be_born(flow=1, heat=2)
    by_channel(sink, -1)
    restart(lambda: node.report(1, 2), request_rebirth=True)
    node.report(1, 3)
    (command,) = wait_until(lambda: node.commands)
    (metric,) = tahu.ask("decode", hex=command.payload.hex())["metrics"]
    assert (command.topic, metric["name"], metric["value"]) == ("spBv1.0/plant/NCMD/edge", "Node Control/Rebirth", True)
    node.be_born(flow=1, heat=2)
    assert by_channel(sink, 3) == {FLOW: [1, 3, 1], HEAT: [-1, -1]}


def test_values_are_current_from_birth_to_death(node, restart, sink):
    source = restart()
    node.be_born(flow=1, heat=2, session=5)
    node.die(session=4)  # of an earlier connection
    node.client.publish("spBv1.0/plant/NDATA/other", b"\xff")
    wait_until(lambda: source.status().counts == {"not Sparkplug B": 1})
    assert is_current(source)
    node.send("DDEATH")
    wait_until(lambda: not is_current(source))
    node.be_born(flow=1, heat=2, session=5)
    wait_until(lambda: len(sink.values) == 4 and is_current(source))
    source = restart(lambda: node.die(session=5))
    wait_until(lambda: not is_current(source))


def test_a_mapping_is_refused_for_sparkplug():
    with pytest.raises(InputError, match="give only the filter"):
        TopicMapping.parse({"filter": "spBv1.0/#", "channel": "{2}"})
