"""Users' text never commands a terminal."""

import csv
import io
import logging
import re
import sys

import pytest

from monitor.cli import output

NOTE = "a\x1b]0;title\x07\x1b[2J\x9b31m\rb\nsüß"
COMMANDS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")


def test_a_note_is_harmless_in_every_listing_and_whole_in_a_file(run, pump, tmp_path):
    run("import", pump)
    listings = [run("alarms", "--acknowledge", 1, "--note", NOTE)]
    for command in ("alarms", "alarms --json", "incidents", "incidents --json", "export - --alarms", "alarms --csv"):
        listings.append(run(*command.split()))
    assert [(done.code, COMMANDS.findall(done.out + done.err)) for done in listings] == [(0, [])] * 7
    cells = [cell for row in csv.reader(io.StringIO(listings[-1].out)) for cell in row]
    assert any(COMMANDS.sub("�", NOTE) in cell for cell in cells)
    run("export", "alarms.csv", "--alarms")
    assert NOTE.encode() in (tmp_path / "alarms.csv").read_bytes()


@pytest.mark.parametrize("size", [1, 2, 5, 1000])
def test_csv_is_printed_alike_however_it_is_cut(capsysbinary, size):
    text = f'name,note\r\n€,"{NOTE}"\r\nlast\x1b'
    output.say_csv(text.encode()[first : first + size] for first in range(0, 100, size))
    assert capsysbinary.readouterr().out.decode() == COMMANDS.sub("�", text)


def test_the_log_is_harmless_too(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    output.log_harmlessly()
    logging.getLogger("monitor").warning("The server answered: %s", NOTE)
    assert capsys.readouterr().err.endswith(f"answered: {COMMANDS.sub('�', NOTE)}\n")


def test_parquet_is_not_printed_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "Parquet is not text" in run("export", "-", "--format", "parquet").err
