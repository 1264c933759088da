"""The OPC UA source against node-opcua."""

import base64
import csv
import hashlib
import io
import signal
import sys
import time
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from monitor.core.errors import InputError, NotFoundError, UnavailableError
from monitor.core.times import iso
from monitor.sources.opcua import subscription
from monitor.sources.opcua.security import check_trust
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.opcua.source import OpcUaSource, children, probe
from monitor.sources.preview import Branch, Sample, UntrustedCertificateError
from testbed.server import Server, wait_until
from tests.sources.broker import free_port
from tests.sources.samples import Recorder

START_MS = 1_741_946_400_000
TREE = [
    {"path": "Line 1/Pump 3/Flow", "unit": "m³/h", "value": 41.5},
    {"path": "Line 1/Pump 3/Running", "type": "Boolean", "value": True},
    {"path": "Line 1/Pump 3/Motor/Torque", "type": "Int16", "value": -7},
    {"path": "Line 1/Pump 3/Motor/Run-up", "type": "Duration", "value": 900},
    {"path": "Line 1/Pump 3/Maker", "type": "String", "value": "Acme"},
    {"path": "Line 1/Pump 3/Spectrum", "value": [1, 2]},
    {"path": "Line 1/Pump 30/Flow"},
    {"path": "Status/Level", "value": 5},
    {"path": "Paged/Logged", "history": True},
    {"path": "Paged/Unlogged"},
    {"path": "Flood/Logged", "history": True},
    {"path": "Polled/Rising", "polled": "rising"},
    {"path": "Polled/Steady", "polled": "steady"},
    {"path": "Hung/Level"},
    {"path": "Restart/Count", "history": True},
    {"path": "Restart/Setpoint", "value": 50},
]


class Plant:
    def __init__(self, program):
        self.program, self.port = program, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def start(self, **options):
        tree = [{"time": START_MS, **variable} for variable in TREE]
        limits = {"maxNodesPerRead": 3, "maxNodesPerBrowse": 3, "maxMonitoredItemsPerCall": 3}
        self.certificate = base64.b64decode(
            self.program.ask("start", port=self.port, tree=tree, limits=limits, **options)
        )
        self.fingerprint = hashlib.sha256(self.certificate).hexdigest()
        return self

    def stop(self):
        self.program.ask("stop")

    def count(self, path, first, end):
        """Each value n comes n seconds after the start."""
        self.program.ask("set", path=path, rows=[[n, "Good", START_MS + 1000 * n] for n in range(first, end)])

    def settings(self, *browse, **more):
        trust = {} if more.keys() & {"security", "ca_file"} else {"server_fingerprint": self.fingerprint}
        return OpcUaSettings.parse({"url": self.url, "browse": browse or ["Line 1/Pump 3"], **trust, **more})


@pytest.fixture(scope="module")
def plant(node_program, tmp_path_factory):
    with node_program("opcua_server.js", tmp_path_factory.mktemp("plant")) as program:
        yield Plant(program).start()


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    """Shared, so that the client's key is made once."""
    return tmp_path_factory.mktemp("state")


@pytest.fixture
def listen(state):
    started = []

    def start(settings, sink):
        started.append(source := OpcUaSource(settings, UTC, lambda: time.time_ns() // 1000, state))
        source.start(sink)
        return source

    yield start
    for source in started:
        source.stop()


def values_of(channel, *sinks):
    return sorted({value for sink in sinks for name, _, value in sink.samples if name == channel})


def test_the_tree_is_listed_a_level_at_a_time(plant, state):
    assert "Line 1" in [branch.path for branch in children(plant.settings(), "", state)]
    assert set(children(plant.settings(), "Line 1/Pump 3", state)) == {
        Branch("Flow", "Line 1/Pump 3/Flow", True, True, "m³/h"),
        Branch("Running", "Line 1/Pump 3/Running", True, True, ""),
        Branch("Motor", "Line 1/Pump 3/Motor", False, False, ""),
        Branch("Maker", "Line 1/Pump 3/Maker", True, False, ""),
        Branch("Spectrum", "Line 1/Pump 3/Spectrum", True, False, ""),
    }


def test_a_trial_shows_present_values_and_names_a_wrong_path(plant, state):
    shown = probe(plant.settings("Line 1/Pump 3/Flow", "Line 1/Pump 4", security="none"), UTC, state)
    assert [one.samples for one in shown.messages] == [
        (Sample("Line 1/Pump 3/Flow", START_MS * 1000, 41.5, True, "m³/h"),)
    ]
    assert shown.notes == ('the server has no "Line 1/Pump 4"; "Line 1" holds "Pump 3", "Pump 30"',)
    with pytest.raises(NotFoundError, match='no numeric variable at or below "Line 1/Pump 3/Maker"'):
        probe(plant.settings("Line 1/Pump 3/Maker", security="none"), UTC, state)


def test_every_number_below_a_path_comes_encrypted_with_its_time_and_unit(plant, listen):
    listen(plant.settings(username="plant", password="secret"), sink := Recorder())
    wait_until(lambda: len(sink.samples) >= 4)
    expected = {"Flow": 41.5, "Running": 1, "Motor/Torque": -7, "Motor/Run-up": 900}
    assert sorted(sink.samples) == sorted(
        (f"Line 1/Pump 3/{name}", iso(START_MS * 1000), value) for name, value in expected.items()
    )
    assert {name: unit for batch in sink.batches for name, unit in batch.units.items()} == {
        "Line 1/Pump 3/Flow": "m³/h"
    }
    assert plant.program.ask("sessions") == [{"mode": "SignAndEncrypt", "user": "plant"}]
    asked = plant.program.ask("requests")
    assert "PublishRequest" in asked
    assert not [name for name in asked if name.startswith(("Write", "Call", "Add", "HistoryUpdate"))]


def test_the_empty_path_is_all_but_the_servers_own_variables(plant, state):
    assert probe(plant.settings("", security="none"), UTC, state).channels == len(TREE) - 2  # a text and an array


@pytest.mark.parametrize("repeats", [False, True])
def test_a_value_that_the_server_polls_is_repeated_only_on_request(plant, listen, repeats):
    listen(plant.settings("Polled", name=f"polled {repeats}", security="none", repeats=repeats), sink := Recorder())
    wait_until(lambda: len(values_of("Polled/Rising", sink)) > 3)
    assert (sum(name == "Polled/Steady" for name, _, _ in sink.samples) > 1) == repeats


def test_a_path_that_is_missing_is_named_and_looked_for_again(plant, listen, monkeypatch):
    monkeypatch.setattr("monitor.sources.opcua.source._BROWSE_AGAIN_S", 0.1)
    source = listen(plant.settings("Line 1/Pump 30", "Later", name="later", security="none"), sink := Recorder())
    wait_until(lambda: sink.samples)
    assert source.status().last_error.startswith('the server has no "Later"')
    plant.program.ask("add", tree=[{"path": "Later/Level", "value": 3, "time": START_MS}])
    wait_until(lambda: 3 in sink.values)
    assert (sink.values, source.status().counts) == ([0, 3], {"path not read": 1})


def test_a_status_that_is_not_good_makes_a_bad_sample_and_the_value_no_longer_counts_as_current(plant, listen):
    source = listen(plant.settings("Status", name="status"), sink := Recorder())
    wait_until(lambda: source.confirmed_us())
    statuses = ["GoodLocalOverride", "UncertainLastUsableValue", "Good", "BadSensorFailure"]
    times = [1000, 2000, 3000, 3000]  # the failure leaves the source's time as it was
    plant.program.ask(
        "set", path="Status/Level", rows=[[6, s, START_MS + t] for s, t in zip(statuses, times, strict=True)]
    )
    wait_until(lambda: sum(map(len, sink.batches)) == 5)
    assert [good for batch in sink.batches for good in batch.good] == [True, True, False, True, False]
    assert len({time_us for batch in sink.batches for time_us in batch.time_us}) == 5
    wait_until(lambda: source.confirmed_us() == source.confirmed_us())


def test_a_certificate_is_refused_by_name_until_it_is_trusted(plant, state, tmp_path):
    for fingerprint in (None, "ab" * 32):
        with pytest.raises(UntrustedCertificateError, match=r"Test plant.* is not trusted") as refused:
            probe(plant.settings(server_fingerprint=fingerprint), UTC, state)
        assert refused.value.fingerprint == plant.fingerprint
        assert refused.value.subject == x509.load_der_x509_certificate(plant.certificate).subject.rfc4514_string()
    (tmp_path / "server.der").write_bytes(plant.certificate)
    assert probe(plant.settings(ca_file=tmp_path / "server.der", security="sign"), UTC, state).channels == 4


@pytest.mark.parametrize(
    ("issuer", "host", "days", "why"),
    [
        ("plant", "plc.example", 1, None),
        ("other", "plc.example", 1, "it is not known"),
        ("plant", "else.example", 1, "not issued for plc.example"),
        ("plant", "plc.example", -1, "it is valid from"),
    ],
)
def test_an_authority_vouches_only_for_its_own_certificates_of_this_host_and_day(tmp_path, issuer, host, days, why):
    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("plant", "other", "server")}
    now = datetime.now(UTC)

    def issued(name, signer, extension, days):
        subject, by = (x509.Name.from_rfc4514_string(f"CN={one}") for one in (name, "plant"))
        draft = x509.CertificateBuilder(
            by, subject, keys[name].public_key(), 1, now - timedelta(9), now + timedelta(days)
        )
        return draft.add_extension(extension, False).sign(keys[signer], hashes.SHA256())

    authority = issued("plant", "plant", x509.BasicConstraints(True, None), 1)
    (tmp_path / "ca.pem").write_bytes(authority.public_bytes(serialization.Encoding.PEM))
    settings = OpcUaSettings(url="opc.tcp://plc.example", browse=("",), ca_file=tmp_path / "ca.pem")
    with pytest.raises(UntrustedCertificateError, match=why) if why else nullcontext():
        check_trust(settings, issued("server", issuer, x509.SubjectAlternativeName([x509.DNSName(host)]), days))


def test_a_wrong_password_is_named_and_not_shown(plant, state):
    with pytest.raises(UnavailableError, match='refused the login of "plant"') as refused:
        probe(plant.settings(username="plant", password="guessed"), UTC, state)
    assert "guessed" not in str(refused.value)


def test_a_gap_is_filled_page_by_page_and_one_with_no_history_is_named(plant, listen, monkeypatch):
    monkeypatch.setattr(subscription, "PAGE_VALUES", 7)
    source = listen(plant.settings("Paged", name="paged"), before := Recorder())
    wait_until(lambda: len(before.samples) == 2)
    source.stop()
    plant.count("Paged/Logged", 1, 30)
    plant.count("Paged/Unlogged", 1, 30)
    source = listen(plant.settings("Paged", name="paged"), after := Recorder())
    wait_until(lambda: len(after.samples) >= 30 and source.status().counts)
    assert values_of("Paged/Logged", before, after) == list(range(30))
    assert source.status().counts == {"gap with no history": 1}
    assert source.status().last_error.startswith('"Paged/Unlogged" may lack values from 2025-03-14T10:00:00Z to')


def test_what_the_servers_queue_drops_comes_from_its_history(plant, listen, monkeypatch):
    monkeypatch.setattr(subscription, "QUEUED_VALUES", 5)
    listen(plant.settings("Flood", name="flood"), sink := Recorder())
    wait_until(lambda: sink.samples)
    plant.count("Flood/Logged", 1, 40)
    wait_until(lambda: len(sink.samples) >= 40)
    assert sorted(sink.values) == list(range(40))


def test_a_server_that_stops_answering_is_given_up_and_found_again(plant, listen, monkeypatch):
    source = listen(plant.settings("Hung", name="hung", security="none"), sink := Recorder())
    wait_until(lambda: sink.samples)
    with monkeypatch.context() as patch:
        patch.setattr(subscription, "ANSWER_S", 0.5)
        plant.program.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: source.status().state == "retrying")
        finally:
            plant.program.process.send_signal(signal.SIGCONT)
    assert "no answer" in source.status().last_error
    plant.count("Hung/Level", 1, 2)
    wait_until(lambda: 1 in sink.values)


def test_each_value_is_stored_once_through_a_restart_of_either_side(plant, tmp_path):
    (tmp_path / "biaswatch.toml").write_text(
        f'stale_after = "2s"\n[[opcua]]\nurl = "{plant.url}"\nbrowse = ["Restart"]\n'
        f'server_fingerprint = "{plant.fingerprint}"\n'
    )

    def stored(channel="Restart/Count"):
        exported = server.http.get("/api/v1/samples/export", params={"channel": channel})
        return (
            [float(row["value"]) for row in csv.DictReader(io.StringIO(exported.text))] if exported.is_success else []
        )

    def stale():
        return [one for one in server.get("/api/v1/alarms") if one["kind"] == "stale"]

    with Server(tmp_path) as server:
        wait_until(stored)
        plant.count("Restart/Count", 1, 20)
        wait_until(lambda: len(stored()) == 20)
        # A channel that comes by HTTP and falls silent later shows that silence has had its time.
        server.post_samples("witness/level", range(20), period_us=1000)
        assert [one["channel"] for one in wait_until(stale)] == ["witness/level"]

        plant.stop()
        plant.count("Restart/Count", 20, 40)
        wait_until(lambda: len(stale()) == 3)
        plant.start()
        wait_until(lambda: len(stored()) == 40 and sum(one["cleared_at"] is None for one in stale()) == 1)

        server.kill()
        plant.count("Restart/Count", 40, 60)
        server.start()
        wait_until(lambda: len(stored()) >= 60)
        assert (stored(), stored("Restart/Setpoint")) == (list(range(60)), [50])
        assert server.get("/api/v1/rejections") == []


def test_a_server_that_does_not_trust_biaswatch_is_named_with_the_certificate_to_give_it(plant, state):
    plant.stop()
    plant.start(trusting=False, anonymous=False)
    try:
        with pytest.raises(UnavailableError, match=r"have the server trust .*opcua-client\.der"):
            probe(plant.settings(), UTC, state)
        with pytest.raises(UnavailableError, match="refused a session with no username"):
            probe(plant.settings(security="none"), UTC, state)
    finally:
        plant.stop()
        plant.start()


def test_without_asyncua_its_installation_is_named(monkeypatch, state):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    monkeypatch.delitem(sys.modules, "monitor.sources.opcua.session")
    with pytest.raises(UnavailableError, match="pip install asyncua"):
        probe(OpcUaSettings(url=f"opc.tcp://127.0.0.1:{free_port()}", browse=("",)), UTC, state)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"url": "http://127.0.0.1"}, "write it like"),
        ({"url": "opc.tcp://plant:secret@127.0.0.1"}, "not in the address"),
        ({"server_fingerprint": "abc"}, "64 hexadecimal"),
        ({"security": "none", "server_fingerprint": "ab" * 32}, "no certificate is checked"),
    ],
)
def test_wrong_settings_are_refused_at_once(fields, words):
    with pytest.raises(InputError, match=words) as refused:
        OpcUaSettings.parse({"url": "opc.tcp://127.0.0.1", "browse": ["a"], **fields})
    assert "secret" not in str(refused.value)
