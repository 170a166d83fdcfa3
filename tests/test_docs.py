"""Check the manual: its examples run, its links lead somewhere, and nothing public is missing from it."""

import re
import shlex
import subprocess

import pytest
from typer.main import get_command

import emberline
from emberline.cli import run
from emberline.cli.app import app
from tests.commands import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for excuse, language, text in blocks:
        if language == "python" and not excuse:
            yield language, text
        if language == "console" and not excuse:
            lines = re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.MULTILINE)
            yield from ((language, line) for line in lines if not line.startswith("make "))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """The file and the anchor, which may be empty, of each link that stays within the project."""
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, same_example):
    """Each page's examples run in order, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emberline.solving.state.SMALLEST_GAP", 1.0)  # they need only run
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
    broken = [
        (target, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    table = re.findall(r"^\|.*", prose(README), re.MULTILINE)
    listed = {ROOT / path for row in table for path in re.findall(r"\]\((docs/[^)#]+)\)", row)}
    assert set(PAGES) - listed == {README}


def test_every_command_and_flag_is_in_the_manual():
    def words(command):
        flags = [flag for option in command.params for flag in option.secondary_opts or option.opts]
        yield from (flag for flag in flags if flag.startswith("--"))
        for name, inner in getattr(command, "commands", {}).items():
            yield name
            yield from words(inner)

    manual = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    assert [word for word in words(get_command(app)) if word not in manual] == []


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in emberline.__all__ if f"`{name}" not in manual] == []
