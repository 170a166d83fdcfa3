"""Run the examples of each page in order, in an empty folder."""

import re
import shlex
import subprocess

import pytest
from typer.main import get_command

import emberline
from emberline.cli import run
from emberline.cli.app import app
from tests.commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for excuse, language, text in blocks:
        if language == "python" and not excuse:
            yield language, text
        if language == "console" and not excuse:
            lines = re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.MULTILINE)
            yield from ((language, line) for line in lines if not line.startswith("make "))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, same_example):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emberline.solving.state.run._SMALLEST_GAP", 1.0)  # they need only run
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif text.startswith("emberline "):
            assert run(shlex.split(text, comments=True)[1:]) == 0, text
        else:
            done = subprocess.run(text, shell=True, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_command_and_flag_is_in_the_manual():
    def words(command):
        flags = [flag for option in command.params for flag in option.secondary_opts or option.opts]
        yield from (flag for flag in flags if flag.startswith("--"))
        for name, inner in getattr(command, "commands", {}).items():
            yield name
            yield from words(inner)

    manual = (ROOT / "docs/commands.md").read_text("utf-8")
    assert [word for word in words(get_command(app)) if word not in manual] == []


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in emberline.__all__ if f"`{name}" not in manual] == []
