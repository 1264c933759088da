"""The manual against the code."""

import json
import re
import shlex
import tomllib
from urllib.parse import urlsplit

import pytest
from pydantic import BaseModel

import monitor
from monitor.alarms.routes import Route
from monitor.engine.settings import Settings
from monitor.sources.table import SOURCE_TYPES
from testbed.server import Server, biaswatch
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def defaults(record, prefix=""):
    for name, field in record.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from defaults(type(field.default), f"{name}.")
        else:
            yield prefix + name, field.default


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_the_commands_of_the_readme_find_the_shift_in_its_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / "README.md", "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    for program, *arguments in commands:
        if program == "biaswatch" and arguments not in (["serve"], ["demo"]):
            done = biaswatch(*arguments, BIASWATCH_HOME=str(tmp_path))
            assert done.returncode == 0, done.stderr
    ((_, url, _, header, _, body),) = [command for command in commands if command[0] == "curl"]
    with Server(tmp_path) as server:
        assert [alarm["channel"] for alarm in server.get("/api/v1/alarms")] == ["pump/Vibration"]
        answer = server.http.post(urlsplit(url).path, content=body, headers=[header.split(": ")])
        assert answer.json()["stored"] == 1


def test_the_example_settings_are_valid():
    (example,) = blocks(ROOT / "docs" / "settings.md", "toml")
    assert Settings(**tomllib.loads(example)).notify[0].heartbeat == "1d"


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text_of("settings.md"), re.M))
    actual = {**dict(defaults(Settings)), **dict(defaults(Route, "notify."))}
    assert listed.keys() == actual.keys() - {"notify", *SOURCE_TYPES}
    for key, shown in listed.items():
        has_literal = isinstance(actual[key], str | int | float | tuple)
        assert shown == f"`{json.dumps(actual[key])}`" if has_literal else "`" not in shown, key


def test_every_public_name_is_in_the_python_page():
    assert [name for name in monitor.__all__ if not re.search(rf"`(monitor\.)?{name}\b", text_of("python.md"))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (path, anchor)
