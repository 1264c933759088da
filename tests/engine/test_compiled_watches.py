"""A start takes plain watches from the home's cache, and never one that is not the active model."""

import shutil

import pytest

from monitor.core.home import CACHE_FOLDER
from monitor.store import compiled_watches
from monitor.watch.check import shift_detection
from tests.engine.site import noise
from tests.engine.test_watching import outcome

VALUES = noise(1500, steps=[(1300, None, 4)])


def deleted(cache, other, monkeypatch):
    shutil.rmtree(cache.parent)


def damaged(cache, other, monkeypatch):
    content = bytearray(cache.read_bytes())
    content[5000] ^= 1
    cache.write_bytes(content)


def cut_short(cache, other, monkeypatch):
    cache.write_bytes(cache.read_bytes()[:5000])


def of_another_model(cache, other, monkeypatch):
    other.feed("a", 100 * noise(1100, seed=1))
    shutil.copy(other.home / CACHE_FOLDER / cache.name, cache)


def of_another_release(cache, other, monkeypatch):
    monkeypatch.setattr(compiled_watches, "fingerprint", lambda module: "another")


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_model = [], shift_detection.compile_model
    monkeypatch.setattr(shift_detection, "compile_model", lambda *given: calls.append(compile_model(*given)))
    return calls


@pytest.mark.parametrize("spoil", [None, deleted, damaged, cut_short, of_another_model, of_another_release])
def test_a_start_uses_only_what_was_made_of_the_same_model(make_site, monkeypatch, compilations, spoil):
    whole, site = make_site(), make_site()
    whole.feed("a", VALUES)
    site.feed("a", VALUES[:1200])
    if spoil:
        spoil(site.home / CACHE_FOLDER / "compiled-watches", make_site(), monkeypatch)
    compilations.clear()
    site.restart()
    assert len(compilations) == bool(spoil)
    site.restart()
    assert len(compilations) == bool(spoil)  # the first start has mended it
    site.feed("a", VALUES[1200:], first=1200)
    assert len(site.alarms("bias")) == 1
    assert outcome(site, "a") == outcome(whole, "a")


def test_a_cache_that_cannot_be_written_costs_nothing_but_time(site):
    (site.home / CACHE_FOLDER).touch()
    site.feed("a", VALUES[:1200])
    site.restart()
    site.feed("a", VALUES[1200:], first=1200)
    assert len(site.alarms("bias")) == 1


def test_many_watches_are_read_in_turns(site, monkeypatch):
    monkeypatch.setattr("monitor.store.watches._READ_AT_ONCE", 2)
    for name in "abcde":
        site.feed(name, VALUES[:1200])
    site.crash()
    for name in "abcde":
        site.feed(name, VALUES[1200:], first=1200)
    assert sorted(alarm.watch for alarm in site.alarms("bias")) == list("abcde")
