import inspect
import json
import re

import pytest

from monitor.core.errors import ConflictError, InputError, TooSoonError, UnauthenticatedError
from monitor.core.times import SECOND_US
from monitor.engine.access import passwords, sign_ins
from monitor.engine.actor import LOCAL_USER, Actor, owner
from monitor.engine.settings import load_settings
from tests.access import attempts, expected
from tests.access.plant import PASSWORD
from tests.conftest import ROOT
from tests.engine.site import Site

OWNER = owner("root")


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path)
    yield made
    made.engine.close()


def cookie(site, key):
    return {"cookie": f"theme=dark; {site.engine.authenticator.cookie_name}={key}"}


def test_every_action_refuses_whom_the_manual_says(site):
    verdicts = attempts.action_verdicts(site.engine)
    wanted = expected.verdicts(expected.ACTION_RULES, dict(verdicts))
    assert verdicts == [(deed, wanted[deed]) for deed, _ in verdicts]
    assert [deed for deed, (nobody, _, viewer, *_) in verdicts if nobody or viewer] == []


def test_no_method_that_a_face_calls_can_change_anything_unchecked(site):
    unchecked = {
        method.__name__
        for method in attempts.methods_of(site.engine)
        if not hasattr(method, "need")
        and (
            "by" in inspect.signature(method).parameters
            or re.search(r"context\.write\(|writer\.ingest\(|self\.ingest\(|deliver\(", inspect.getsource(method))
        )
    }
    assert "ingest" in unchecked
    faces = [path for folder in ("pages", "monitor/ui", "monitor/api") for path in (ROOT / folder).rglob("*.py")]
    called = {name for path in faces for name in re.findall(r"\.(\w+)[(,]", path.read_text("utf-8"))}
    assert unchecked & called == set()


def test_tokens_are_ignored_until_access_is_set_up(site):
    assert site.engine.authenticator.identify({"authorization": "Token anything"}) == LOCAL_USER
    site.engine.accounts.add_token("gateway", "write-only", OWNER)
    site.engine.accounts.revoke_token("gateway", OWNER)
    with pytest.raises(UnauthenticatedError):
        site.engine.authenticator.identify({})


def test_a_sign_in_outlasts_a_restart_but_not_its_time(site):
    site.engine.accounts.add_user("Ann", "operator", "caf\u00e9 au lait", OWNER)
    kept, ended = (
        cookie(site, site.engine.authenticator.sign_in(" ann ", "cafe\u0301 au lait", "a")) for _ in range(2)
    )
    site.engine.authenticator.sign_out(ended)
    site.restart()
    site.now_s += 29 * 86400
    assert site.engine.authenticator.identify(kept) == Actor("Ann", "operator")
    with pytest.raises(UnauthenticatedError):
        site.engine.authenticator.identify(ended)
    site.now_s += 86400
    with pytest.raises(UnauthenticatedError):
        site.engine.authenticator.identify(kept)


def test_only_so_many_sign_ins_are_kept(site, monkeypatch):
    monkeypatch.setattr(sign_ins, "MOST_SIGN_INS", 2)
    site.engine.accounts.add_user("ann", "viewer", PASSWORD, OWNER)
    oldest, second, _ = (cookie(site, site.engine.authenticator.sign_in("ann", PASSWORD, "a")) for _ in range(3))
    assert site.engine.authenticator.identify(second).name == "ann"
    with pytest.raises(UnauthenticatedError):
        site.engine.authenticator.identify(oldest)


def test_a_guesser_must_wait_even_with_the_right_password_and_others_need_not(site):
    site.engine.accounts.add_user("ann", "viewer", PASSWORD, OWNER)
    for _ in range(5):
        with pytest.raises(UnauthenticatedError):
            site.engine.authenticator.sign_in("ANN", "wrong", "guesser")
    with pytest.raises(TooSoonError, match="2 s"):
        site.engine.authenticator.sign_in("ann", PASSWORD, "guesser")
    assert site.engine.authenticator.sign_in("ann", PASSWORD, "her desk")
    site.now_s += 2
    assert site.engine.authenticator.sign_in("ann", PASSWORD, "guesser")


@pytest.mark.parametrize(("addresses", "most"), [(1, 310), (10_000, 2950)])
def test_guesses_in_a_day(addresses, most):
    second = guesses = 0
    throttle = passwords.Throttle(lambda: second * SECOND_US)
    while second < 86400:
        try:
            throttle.attempt("ann", str(guesses % addresses))
            guesses += 1
        except TooSoonError as error:
            second += error.wait_s
    assert most / 2 < guesses < most


def test_failures_take_bounded_memory():
    throttle = passwords.Throttle(lambda: 0)
    for name in range(passwords.MOST_REMEMBERED):
        throttle.attempt(str(name), "a")
    assert len(throttle) == passwords.MOST_REMEMBERED


@pytest.mark.parametrize(
    ("name", "role", "password", "words"),
    [
        ("bob", "viewer", "short", "from 10"),
        ("bob", "owner", PASSWORD, "role"),
        ("bob (token)", "viewer", PASSWORD, "letters"),
        ("Local User", "viewer", PASSWORD, "kept for"),
        ("b" * 65, "viewer", PASSWORD, "64"),
    ],
)
def test_a_refused_account_does_not_set_access_up(site, name, role, password, words):
    with pytest.raises(InputError, match=words):
        site.engine.accounts.add_user(name, role, password, OWNER)
    assert not site.engine.authenticator.is_set_up()


def test_a_name_is_taken_in_any_case(site):
    site.engine.accounts.add_token("Gateway", "viewer", OWNER)
    with pytest.raises(ConflictError):
        site.engine.accounts.add_token("gateway", "engineer", OWNER)


def test_a_file_of_the_first_format_opens(site):
    sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180-2
    token = {"name": "old", "role": "viewer", "sha256": sha256_of_abc, "created_us": 0}
    (site.home / "access.json").write_text(json.dumps({"format": 1, "users": [], "tokens": [token]}))
    assert site.engine.authenticator.identify({"authorization": "bearer abc"}) == Actor("old (token)", "viewer")


def test_each_changed_setting_is_recorded_once_and_without_secrets(site, monkeypatch):
    def recorded():
        known = len(site.engine.alarm_history.actions())
        site.engine.record_settings(load_settings(site.home))
        actions = site.engine.alarm_history.actions()[::-1][known:]
        assert "s3cret" not in str(actions)
        return {one.subject: (one.actor.partition(" ")[2], one.note) for one in actions}

    assert recorded() == {}
    path = site.home / "biaswatch.toml"
    path.write_text('learn_samples = 500\n[[notify]]\nname = "a"\nurl = "json://s3cret"')
    assert recorded().keys() == {"biaswatch.toml", "learn_samples", "notify"}
    assert recorded() == {}
    monkeypatch.setenv("BIASWATCH_RETENTION__SAMPLES", "30d")
    assert recorded() == {"retention.samples": ("(environment)", '"30d"')}
    path.write_text("")
    assert recorded()["learn_samples"] == ("(settings file)", "the default")


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        ("BIASWATCH_LEARN_SAMPLE", "did you mean BIASWATCH_LEARN_SAMPLES"),
        ("BIASWATCH_SERVER_HOST", "BIASWATCH_SERVER_HOST names no setting"),
        ("BIASWATCH_SERVER__HOTS", "server.hots"),
        ("BIASWATCH_HOME__X", "names no setting"),
    ],
)
def test_a_misspelt_variable_is_an_error(tmp_path, monkeypatch, variable, words):
    monkeypatch.setenv("BIASWATCH_HOME", "somewhere")
    monkeypatch.setenv("BIASWATCH_REFERENCE", "somewhere")
    load_settings(tmp_path)
    monkeypatch.setenv(variable, "1")
    with pytest.raises(InputError, match=words):
        load_settings(tmp_path)
