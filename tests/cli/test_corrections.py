import io
import json


def test_a_corrected_file_fails_unless_it_replaces_and_undo_asks_first(run, tmp_path, monkeypatch):
    for name, value in (("wrong.csv", 1), ("right.csv", 2)):
        (tmp_path / name).write_text(f"time,flow\n2025-03-01 00:00:00,{value}\n2025-03-01 00:00:01,5\n")
    assert "Not judged: 2 samples of watches that are still learning." in run("import", "wrong.csv").out
    refused = run("import", "right.csv")
    assert (refused.code, "--replace" in refused.err, "undo" in refused.err) == (1, True, True)
    assert "1 replaced, 1 duplicate, 0 rejected" in run("import", "right.csv", "--replace").out
    newest, oldest = json.loads(run("imports", "--json").out)
    assert (newest["name"], oldest["name"], oldest["stored"]) == ("right.csv", "wrong.csv", 2)
    assert {"id", "name", "time", "by", "stored"} <= newest.keys()

    monkeypatch.setattr("sys.stdin", io.StringIO("\ny\n"))
    declined = run("undo", newest["id"])
    assert (declined.code, "Gives 1 sample the value from before." in declined.err) == (1, True)
    assert run("undo", newest["id"]).out == "Done.\n"
    assert "right.csv" not in run("imports").out
    assert "undone already" in run("undo", newest["id"], "--yes").err


def test_each_change_of_a_channel_has_a_command(run, tmp_path):
    (tmp_path / "log.csv").write_text("time,a,b,c\n2025-03-01 00:00:00,1,2,3\n2025-03-01 00:00:01,4,5,6\n")
    run("import", "log.csv", "--asset", "p")
    assert json.loads(run("channel", "delete", "p/a", "--dry-run", "--json").out)["samples"] == 2
    for command in ("rename p/a p/x", "merge p/b p/x", "retire p/x", "bring-back p/x", "move p/x q", "delete p/c"):
        done = run("channel", *command.split(), "--yes")
        assert done.out.endswith("Done.\n"), done.err
    run("asset", "rename", "q", "r", "--yes")
    assert json.loads(run("channel", "delete", "r/x", "--yes", "--json").out)["samples"] == 2
    assert 'no channel named "p/c"' in run("channel", "retire", "p/c").err
