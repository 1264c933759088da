"""What the Settings page changes, asked of the engine."""

import json
import zipfile

import pytest

from monitor.core.errors import ConflictError, InputError, NotFoundError, UnavailableError
from monitor.engine import saved_settings
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.services import backup
from testbed.webhook import webhook
from tests.engine.site import noise
from tests.engine.test_notifier import FAULTY, after

BROKER = {"name": "plant", "host": "127.0.0.1", "topics": [{"filter": "a/#"}], "username": "u", "password": "s3cret"}
SERVER = {"name": "plc", "url": "opc.tcp://127.0.0.1:4840", "browse": ["a"], "username": "u", "password": "s3cret"}


def test_a_route_is_added_changed_and_removed_while_samples_are_judged(make_site):
    site = make_site()
    configuration = site.engine.configuration
    with webhook() as hook:
        site.feed("a", FAULTY[:1400])
        configuration.add("notify", {"name": "hook", "url": f"{hook.url}/first"}, LOCAL_USER)
        site.feed("a", FAULTY[1400:], first=1400)
        after(site, 5)
        configuration.change("notify", {"name": "hook", "url": f"{hook.url}/second"}, LOCAL_USER)
        configuration.change("notify", {"name": "hook", "priority": "medium"}, LOCAL_USER)
        site.feed("a", noise(900, seed=1), first=1700)
        after(site, 5)
        site.feed("b", FAULTY)
        configuration.remove("notify", "hook", LOCAL_USER)
        site.feed("c", FAULTY)
        after(site, 5)
    assert [(path, title) for path, title, _ in hook.calls] == [
        ("/first", "a: incident 1 opened, medium priority"),
        ("/second", "a: incident 1 has ended"),
    ]
    assert site.engine.notifier.statuses() == []


def test_what_is_saved_is_private_lasts_and_is_in_a_backup_but_its_secrets_are_nowhere_else(
    make_site, tmp_path_factory, caplog
):
    site, other = make_site(), tmp_path_factory.mktemp("other")
    site.engine.configuration.add("mqtt", BROKER, LOCAL_USER)
    site.engine.configuration.add("notify", {"name": "hook", "url": "json://u:s3cret@127.0.0.1:1"}, LOCAL_USER)
    site.crash()
    site.engine.record_settings(site.settings)
    actions, entries = site.engine.alarm_history.actions(), site.engine.configuration.entries()
    assert [one.action for one in actions if one.actor == "local user"] == ["add notification route", "add broker"]
    assert [(one.name, one.secrets, one.service) for one in entries] == [
        ("plant", ["password"], None),
        ("hook", ["url"], "JSON"),
    ]
    assert "s3cret" not in f"{actions} {entries} {site.engine.settings} {caplog.text}"
    assert (site.home / "saved-settings.json").stat().st_mode & 0o777 == 0o600
    assert not (site.home / "biaswatch.toml").exists()
    backup.write_backup(site.home, site.engine.store_copy(LOCAL_USER), other / "home.zip")
    assert json.loads(zipfile.ZipFile(other / "home.zip").read("saved-settings.json"))["format"] == 1
    backup.restore(other / "home.zip", other / "home")
    with Engine(other / "home") as restored:
        assert restored.settings.mqtt[0].password.get_secret_value() == "s3cret"


@pytest.mark.parametrize(
    ("kind", "saved", "changes"),
    [
        ("mqtt", BROKER | {"tls": True}, [{"host": "localhost"}, {"port": 1}, {"tls": False}, {"username": "v"}]),
        ("opcua", SERVER, [{"url": "opc.tcp://127.0.0.1:1"}, {"security": "none"}, {"server_fingerprint": "a" * 40}]),
    ],
)
def test_a_saved_password_goes_to_no_other_address(make_site, kind, saved, changes):
    site = make_site()
    configuration, name = site.engine.configuration, {"name": saved["name"]}
    configuration.add(kind, saved, LOCAL_USER)
    for change in changes:
        for action in (configuration.change, configuration.test):
            with pytest.raises(InputError, match="type the password again"):
                action(kind, name | change, LOCAL_USER)
    configuration.change(kind, name | ({"qos": 0} if kind == "mqtt" else {"browse": ["b"]}), LOCAL_USER)
    assert getattr(site.engine.settings, kind)[0].password.get_secret_value() == "s3cret"
    configuration.change(kind, name | changes[0] | {"password": "other"}, LOCAL_USER)
    assert getattr(site.engine.settings, kind)[0].password.get_secret_value() == "other"


def test_a_form_names_no_file(make_site, tmp_path, monkeypatch):
    configuration, path = make_site().engine.configuration, tmp_path / "mine.txt"
    monkeypatch.setattr("monitor.engine.services.configuration.deliver_test", lambda route: pytest.fail("sent"))
    hook, mail = "json://127.0.0.1:1", "mailto://127.0.0.1:1?from=a@plant.test"
    urls = [
        f"discord://{'1' * 24}/{'t' * 64}?template={path}",
        f"https://discord.com/api/webhooks/{'1' * 24}/{'t' * 64}?template={path}",
        f"workflows://127.0.0.1:1/flow/signature?TEMPLAT%45={path}",
        f"{hook}, {mail}&pgppub={path}",
        f"{mail};pgpprv={path}",
        f"vapid://a@plant.test?subfile={path}",
        f"fcm://project/device?keyfile={path}",
        "syslog://",
    ]
    for action in (configuration.add, configuration.test):
        for url in urls:
            with pytest.raises(InputError, match="only in the settings file"):
                action("notify", {"name": "x", "url": url}, LOCAL_USER)
        for key in ("ca_file", "cert_file", "key_file"):
            with pytest.raises(InputError, match=f"{key} names a file"):
                action("mqtt", BROKER | {key: str(path)}, LOCAL_USER)
    for url in (f"file://{path}", "http://127.0.0.1:1/s3cret", " "):
        with pytest.raises(InputError, match="not one that apprise understands") as caught:
            configuration.add("notify", {"name": "x", "url": url}, LOCAL_USER)
        assert "s3cret" not in str(caught.value)
    assert configuration.entries() == []


def test_the_settings_file_wins_and_is_not_changed_from_here(make_site):
    site = make_site()
    site.engine.configuration.add("mqtt", BROKER, LOCAL_USER)
    site.engine.configuration.set_retention({"samples": "30d", "scores": "7d"}, LOCAL_USER)
    site.settings = type(site.settings)(mqtt=[BROKER | {"port": 1}], retention={"samples": "1y"})
    site.restart()
    configuration, settings = site.engine.configuration, site.engine.settings
    assert ([one.port for one in settings.mqtt], settings.retention.samples, settings.retention.scores) == (
        [1],
        "1y",
        "7d",
    )
    assert [one.origin for one in configuration.entries()] == ["file", "overridden"]
    configuration.remove("mqtt", "plant", LOCAL_USER)
    for refused in (
        lambda: configuration.remove("mqtt", "plant", LOCAL_USER),
        lambda: configuration.change("mqtt", {"name": "plant", "qos": 0}, LOCAL_USER),
        lambda: configuration.add("opcua", SERVER | {"name": "plant"}, LOCAL_USER),
        lambda: configuration.set_retention({"samples": None}, LOCAL_USER),
    ):
        with pytest.raises(ConflictError):
            refused()
    with pytest.raises(NotFoundError):
        configuration.remove("notify", "plant", LOCAL_USER)


def test_a_save_that_cannot_be_written_changes_nothing(make_site, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    site = make_site()
    monkeypatch.setattr(saved_settings, "write_private", full)
    with pytest.raises(UnavailableError, match="No space"):
        site.engine.configuration.add("mqtt", BROKER, LOCAL_USER)
    assert (site.engine.settings.mqtt, site.engine.inflow.flows(), site.engine.alarm_history.actions()) == ((), [], [])


@pytest.mark.parametrize(
    ("text", "words"), [('{"format": 2}', "newer release"), ('{"format": 1, "mqtt": [', "damaged")]
)
def test_a_file_that_cannot_be_used_stops_the_start(tmp_path, text, words):
    (tmp_path / "saved-settings.json").write_text(text)
    with pytest.raises(InputError, match=words):
        Engine(tmp_path)


def test_lowering_retention_says_what_will_go_and_that_goes(make_site):
    site = make_site()
    for first in range(0, 7201, 2400):
        site.feed("a", noise(7201)[first : first + 2400], first=first)
    configuration = site.engine.configuration
    effects = configuration.set_retention({"samples": "1h"}, LOCAL_USER, dry_run=True)
    assert "up to 3,600 samples of 1 channel, from 2025-01-01 00:00:00 UTC to 2025-01-01 00:59:59 UTC" in effects[0]
    assert effects[1].startswith("Detector results")
    site.engine.tidy()
    assert site.engine.inflow.holdings().samples == 7201
    configuration.set_retention({"samples": "1h"}, LOCAL_USER)
    site.engine.tidy()
    assert site.engine.inflow.holdings().samples == 3601
    assert configuration.set_retention({"samples": "2h"}, LOCAL_USER) == []
