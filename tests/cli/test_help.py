"""The help of each command, as an 80-column terminal shows it."""

import re

import pytest
import typer

from mmhp.cli import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_no_name_is_cut_and_each_flag_says_what_it_sets(cli, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    shown = cli.ok(name, "--help").out
    assert max(map(len, shown.splitlines())) <= 80
    for parameter in COMMANDS[name].params:
        if parameter.param_type_name == "option":
            assert {*parameter.opts, *parameter.secondary_opts} <= set(shown.split())
        assert len(parameter.help.partition(" Default")[0].split()) >= 4, parameter.name


@pytest.mark.parametrize("name", ["evaluate", "train"])
def test_the_ten_main_flags_come_first_and_alone_with_h(cli, name):
    def entries(text):
        return re.findall(r"^  (--[a-z-]+|RECIPE)", text, re.MULTILINE)

    short = entries(cli.ok(name, "-h").out)
    whole = entries(cli.ok(name, "--help").out)
    assert len(short) == 10 and whole[:10] == short
    assert len(whole) == len(set(whole)) > 60
