import os

import pytest

from monitor.core.whole_file import whole_file


def test_a_write_that_breaks_off_leaves_the_old_file_and_no_draft(tmp_path):
    (path := tmp_path / "state").write_bytes(b"old")

    def pieces():
        yield b"half"
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"), whole_file(path) as file:
        file.writelines(pieces())
    assert [(one, one.read_bytes()) for one in tmp_path.iterdir()] == [(path, b"old")]


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    path = tmp_path / "export"
    with whole_file(path) as slow:
        slow.write(b"slow")
        with whole_file(path) as quick:
            quick.write(b"quick")
        assert path.read_bytes() == b"quick"
    assert path.read_bytes() == b"slow"


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_only_a_private_file_is_kept_from_others(tmp_path):
    (tmp_path / "plain").touch()
    with whole_file(tmp_path / "secret", private=True), whole_file(tmp_path / "export"):
        pass
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert (modes["secret"], modes["export"]) == (0o600, modes["plain"])
