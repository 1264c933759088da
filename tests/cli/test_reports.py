import json
import re

import numpy as np
import pandas as pd

from testbed import pumps
from tests.engine.plant_with_history import HOSTILE
from tests.reports.reading import parsed, sections


def read(file):
    return sections(file.read_text("utf-8"))


def test_each_kind_of_report_is_saved(run, pump, tmp_path):
    run("import", pump, "--asset", "pump")
    file = tmp_path / "report.html"
    assert run("report", file, "--incident", 1).code == 0
    assert "Which part flow" in read(file)["In short"]
    assert run("report", file, "--asset", "pump", "--end", "2025-03-01T00:20").code == 0
    assert read(file)["answer"].startswith("No incident in the")
    assert run("report", file, "--handover").code == 0
    assert read(file)["answer"].startswith("1 incident open now")
    for arguments, message in {
        (file,): "give one of",
        (file, "--incident", 1, "--handover"): "give one of",
        (file, "--incident", 1, "--end", "2025-03-01"): "go with --asset",
        (file, "--incident", 7): "there is no incident 7",
        (file, "--asset", "fan"): 'no asset named "fan"',
        (pump, "--handover"): "must end in .html",
    }.items():
        assert message in run("report", *arguments).err
    assert read(file)["answer"].startswith("1 incident open now")


def test_a_diagnosis_is_saved_as_a_report_with_no_home(run, pump, tmp_path):
    frame = pd.read_csv(pump).rename(columns={"flow [m³/h]": f"{HOSTILE} [m³/h]"}).assign(label=1)
    frame.to_csv(pump, index=False)
    arguments = ("diagnose", pump, "--nominal-rows", 1000, "--ignore", "label", "--json")
    done = run(*arguments, "--report", file := tmp_path / "report.html")
    assert json.loads(done.out) == json.loads(run(*arguments).out)
    assert not (tmp_path / "default home").exists()
    found = read(file)
    assert "Since when 1 March 2025, 00:2" in found["Incident 1"]
    assert found["What was not judged"].startswith(
        "Left out: label. The rows from 1 March 2025, 00:00 UTC to 1 March 2025, 00:16 UTC were taken as healthy"
    )
    charts = {one.get("aria-label"): one for one in parsed(file.read_text("utf-8")).findall(".//svg[@role='img']")}
    assert {one.get("class") for one in charts[HOSTILE]} >= {"observed", "expected", "incident", "healthy"}
    assert "m³/h" in {one.text for one in charts[HOSTILE]}
    assert "there is no folder" in run(*arguments, "--report", tmp_path / "none" / "report.html").err


def test_a_file_without_dates_or_without_a_judged_row_says_so(run, tmp_path):
    pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["a", "b"]).to_csv("rows.csv", index=False)
    assert run("diagnose", "rows.csv", "--nominal-rows", 400, "--report", "rows.html").code == 0
    found = read(tmp_path / "rows.html")
    assert found["answer"] == "Nothing was judged, so this report cannot say that all is well."
    assert "The rows from second 0 to second 399 were taken as healthy" in found["What was not judged"]
    assert "Time (seconds)" in found["Readings against what was expected"]


def test_rows_at_rest_do_not_count_as_judged(run, tmp_path):
    running = np.arange(1600) % 400 < 300
    pumps.pump(1600, channels=2).mul(running, axis=0).to_csv("stops.csv", index=False)
    run("diagnose", "stops.csv", "--nominal-rows", 1200, "--report", "stops.html")
    found = read(tmp_path / "stops.html")
    judged = int(re.fullmatch(r"No incident in the (\d+) samples that were judged.", found["answer"])[1])
    assert 250 < judged <= 2 * running[1200:].sum()
    assert f"No value could be expected for {800 - judged} other samples" in found["What was not judged"]
    assert "The machine is stopped" in found["What was not judged"]
