import subprocess
import sys

from testbed.server import COMPILING_S, environment
from tests.conftest import ROOT

# In a process of its own, since the settings are built from the table when they are first imported.
PROGRAM = """
import sys
from pathlib import Path

from monitor.sources.source import SourceType
from monitor.sources.table import SOURCE_TYPES
from tests.examples.number_file_source import NumberFileSettings, NumberFileSource

SOURCE_TYPES["number_file"] = SourceType("Number in a file", NumberFileSettings, NumberFileSource, feed="stream")

from monitor.engine.engine import Engine
from monitor.ui.data.sources import source_table
from testbed.server import wait_until

with Engine(Path(sys.argv[1]), serving=True) as engine:
    wait_until(lambda: engine.inflow.flows()[0].stored >= 2)
    print(engine.fleet.watch("tank").last_value, source_table(engine.inflow.flows(), [], engine.clock()))
"""


def test_a_new_source_is_one_file_and_one_line_in_the_table(tmp_path):
    (tmp_path / "level").write_text("21.5")
    settings = f"[[number_file]]\nname = 'tank'\npath = '{tmp_path / 'level'}'\npoll_s = 0.01\n"
    (tmp_path / "biaswatch.toml").write_text(settings)
    command = [sys.executable, "-c", PROGRAM, tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True, timeout=COMPILING_S)
    assert done.stdout.startswith("21.5 "), done.stderr
    assert "Number in a file" in done.stdout
