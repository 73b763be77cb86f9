"""The manual's examples run, and its links lead somewhere."""

import glob
import re
import shlex
import shutil

import click
import pytest

import changedet
from changedet.cli.main import program, run
from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.root.handlers", [])
    for line in "".join(blocks(page, "sh")).splitlines():
        name, *words = shlex.split(line)
        arguments = []
        for word in words:
            arguments += sorted(glob.glob(word)) if "*" in word else [word]
        assert (name, run(arguments)) == ("changedet", 0), line
    for code in blocks(page, "python"):
        exec(code, {})


@each_page
def test_examples_on_the_readers_own_files_are_valid_calls(page):
    for line in re.findall(r"^(?:    |\$ )changedet (.*)", page.read_text(), re.MULTILINE):
        command, words = program, shlex.split(line, comments=True)
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        assert command.make_context("changedet", words).params


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
    api = (ROOT / "docs/python.md").read_text()
    assert all(f"`{name}" in api for name in changedet.__all__ if name != "__version__")
