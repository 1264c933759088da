import gzip
import json
import time
from zoneinfo import ZoneInfo

import pytest

from monitor.core.errors import InputError, UnavailableError
from monitor.sources.files import encoding
from monitor.sources.folder import FolderSettings, FolderSource
from testbed.server import wait_until
from tests.sources.samples import Recorder

HEADER = "time,flow\n"


def rows(first, last):
    return "".join(f"{1741946400 + at},{at}\n" for at in range(first, last))


class Watched:
    def __init__(self, root):
        self.folder, self.state = root / "in", root / "state"
        self.folder.mkdir()
        self.ahead_s = 0
        self.restart()

    def restart(self, **settings):
        settings = FolderSettings.parse({"path": self.folder, "poll_s": 0.01, **settings})
        self.source = FolderSource(
            settings, ZoneInfo("Europe/Berlin"), lambda: int((time.time() + self.ahead_s) * 1e6), self.state
        )

    def append(self, text, name="log.csv", encoding="utf-8"):
        with (self.folder / name).open("ab") as file:
            file.write(text.encode(encoding))

    def look(self):
        self.source.look(sink := Recorder())
        return sink


@pytest.fixture
def watched(tmp_path):
    return Watched(tmp_path)


@pytest.mark.parametrize("code", ["utf-8", "utf-16-le"])
def test_a_half_written_line_is_left_for_later(watched, code):
    watched.append(HEADER + rows(0, 2) + "1741946402,12", encoding=code)
    assert watched.look().values == [0, 1]
    assert watched.look().values == []
    watched.append("3.5\n1741946403,4", encoding=code)
    assert watched.look().values == [123.5]
    watched.ahead_s = 7200
    assert watched.look().values == [4]


def test_only_new_lines_are_sent_even_after_a_restart(watched, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 200)
    watched.append(HEADER + rows(0, 100))
    assert watched.look().values == list(range(100))
    watched.restart()
    watched.append(rows(100, 130) + "1741946530,oops\n")
    assert watched.look().values == list(range(100, 130))
    assert watched.source.status().last_error == 'log.csv, line 132: column "flow": "oops" is not a number'


@pytest.mark.parametrize("rotated", ["log-1.csv", "log.csv.1"])
def test_a_rotated_file_is_read_to_its_end_and_its_successor_from_its_start(watched, rotated):
    watched.restart(pattern="*.csv")
    watched.append(HEADER + rows(0, 3))
    watched.look()
    watched.append(rows(3, 5))
    (watched.folder / "log.csv").rename(watched.folder / rotated)
    watched.append(HEADER + rows(5, 15))
    assert sorted(watched.look().values) == list(range(3, 15))
    assert watched.look().values == []


def test_a_file_that_is_written_anew_is_read_from_its_start(watched):
    watched.append(HEADER + rows(0, 3))
    watched.look()
    (watched.folder / "log.csv").write_text(HEADER + rows(3, 9))
    assert watched.look().values == list(range(3, 9))


def test_an_unreadable_file_is_reported_once_and_holds_up_no_other(watched):
    packed = gzip.compress((HEADER + rows(5, 7)).encode())
    (watched.folder / "a.csv.gz").write_bytes(packed[:20])
    watched.append(HEADER + rows(0, 2))
    watched.append(HEADER + rows(8, 9), "upload.csv.part")
    assert watched.look().values + watched.look().values == [0, 1]
    assert watched.source.status().counts == {"unreadable file": 1}
    assert watched.source.status().last_error.startswith("a.csv.gz: the file is damaged")
    (watched.folder / "a.csv.gz").write_bytes(packed)
    assert watched.look().values == [5, 6]


def test_the_repeated_hour_line_by_line(watched):
    watched.append("time,device,flow\n")
    times = []
    for clock in ("02:00", "02:30", "02:00", "02:30", "03:00"):
        watched.append(f"2025-10-26 {clock},P1,1.5\n")
        times += [time[11:16] for _, time, _ in watched.look().samples]
    assert times == ["00:00", "00:30", "01:00", "01:30", "02:00"]


def test_a_file_with_no_date_is_not_stored_in_1970(watched):
    watched.append("seconds,flow\n0,1.5\n1,2.5\n")
    assert watched.look().values == []
    assert "no date" in watched.source.status().last_error


def test_the_offset_waits_for_the_commit(watched):
    def refuse(batch):
        raise UnavailableError("the disk is full")

    watched.append(HEADER + rows(0, 3))
    watched.source.start(refuse)
    wait_until(lambda: watched.source.status().state == "retrying")
    watched.source.stop()
    watched.restart()
    watched.source.start(sink := Recorder())
    wait_until(lambda: sink.values == [0, 1, 2] and watched.source.status().state == "running")
    watched.source.stop()


def test_state_that_is_damaged_means_reading_again_and_state_from_a_newer_release_is_left_alone(watched):
    watched.append(HEADER + rows(0, 2))
    watched.look()
    [path] = watched.state.iterdir()
    path.write_text("{")
    watched.restart()
    assert watched.look().values == [0, 1]
    path.write_text(json.dumps({"version": 2}))
    watched.restart()
    with pytest.raises(InputError, match="newer release"):
        watched.look()
