import re

import pytest
import typer

from monitor.cli.commands import app


def commands(command, words=()):
    yield pytest.param(words, command, id=" ".join(words) or "biaswatch")
    for name, own in getattr(command, "commands", {}).items():
        yield from commands(own, (*words, name))


@pytest.mark.parametrize(("words", "command"), list(commands(typer.main.get_command(app))))
def test_help_names_each_value_in_the_users_terms(run, words, command):
    done = run(*words, "--help")
    text = re.sub(r"\x1b\[[\d;]*m", "", done.out)
    assert (done.code, re.findall(r"<\S+>|x[<>]=|\[\[", text)) == (0, [])
    for option in command.params:
        if option.param_type_name == "option" and not option.is_flag and not option.hidden:
            assert re.search(rf"{option.opts[0]}\b[ ,]+(-\w +)?([A-Z]+\b|\S+\|)", text), option.opts


def test_help_lists_the_choices_of_an_option(run):
    assert "viewer|operator|engineer" in run("user", "add", "--help").out
