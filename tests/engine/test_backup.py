import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from monitor.core.errors import ConflictError, InputError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.services.backup import restore, write_backup
from tests.engine.site import batch_of, noise

VALUES = noise(2600, steps=[(1500, 1700, 4), (2400, None, -4)])


@pytest.fixture
def backup(alarmed, tmp_path):
    write_backup(alarmed.home, alarmed.engine.store_copy(LOCAL_USER), tmp_path / "backup.zip")
    return tmp_path / "backup.zip"


def test_a_backup_taken_under_load_carries_on_as_the_original_does(site, tmp_path):
    (site.home / "biaswatch.toml").write_text("learn_samples = 1000\n")
    site.feed("a", VALUES[:1600])
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(lambda: [site.feed("a", VALUES[n : n + 20], n) for n in range(1600, 2600, 20)])
        write_backup(site.home, site.engine.store_copy(LOCAL_USER), tmp_path / "backup.zip")
        load.result()
    restored = restore(tmp_path / "backup.zip", tmp_path / "it's new")
    assert restored.samples >= 1600
    assert (tmp_path / "it's new" / "biaswatch.toml").read_text() == "learn_samples = 1000\n"
    with Engine(tmp_path / "it's new", clock=site.engine.clock) as engine:
        receipt = engine.inflow.ingest(batch_of([("a", n, value) for n, value in enumerate(VALUES)]), "test")
        assert receipt.duplicates == restored.samples
        assert engine.alarm_history.alarms() == site.alarms()
    assert len(site.alarms()) == 2


def test_a_home_in_use_is_not_overwritten(alarmed, backup):
    with pytest.raises(ConflictError, match="already holds"):
        restore(backup, alarmed.home)


@pytest.mark.parametrize("damage", ["flipped", "cut", "other zip"])
def test_a_damaged_backup_leaves_nothing_behind(backup, tmp_path, damage):
    content = bytearray(backup.read_bytes())
    content[len(content) // 2] ^= 1
    backup.write_bytes(content[:-100] if damage == "cut" else content)
    if damage == "other zip":
        zipfile.ZipFile(backup, "w").close()
    with pytest.raises(InputError, match="cannot be restored"):
        restore(backup, tmp_path / "new")
    assert list((tmp_path / "new").iterdir()) == []


def test_a_store_that_does_not_add_up_is_refused(alarmed, tmp_path):
    alarmed.engine._context.write(lambda live, db, now_us: db.run("DELETE FROM samples_new WHERE rowid = 5"))
    write_backup(alarmed.home, alarmed.engine.store_copy(LOCAL_USER), tmp_path / "backup.zip")
    with pytest.raises(InputError, match="should have 1,700 samples, but has 1,699"):
        restore(tmp_path / "backup.zip", tmp_path / "new")
