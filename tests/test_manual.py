"""The manual's examples run, its links lead somewhere, and its lists are complete."""

import glob
import json
import re
import shlex
import shutil

import click
import pytest

import changedet
from changedet.cli.main import program, run
from changedet.io.publish.sidecars import is_sidecar
from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    """The language and the text of each block that runs as it is printed, in order."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_examples(page):
    for language, text in examples(page):
        if language == "python":
            exec(text, {})
            continue
        for line in text.splitlines():
            name, *words = shlex.split(line)
            arguments = []
            for word in words:
                arguments += sorted(glob.glob(word)) if "*" in word else [word]
            assert (name, run(arguments)) == ("changedet", 0), line


def words_in_code(name):
    """All that a page sets as code, split at whatever cannot be part of a name."""
    code = " ".join(re.findall(r"`+([^`]+)`+", (ROOT / "docs" / name).read_text()))
    return {*re.findall(r"[\w.-]+", code), *re.findall(r"\w+", code)}


def keys_within(value):
    if isinstance(value, list):
        for item in value:
            yield from keys_within(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield key
            if key not in ("settings", "outputs"):  # Those are named after options and files.
                yield from keys_within(item)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run_and_what_they_write_is_explained(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.root.handlers", [])
    run_examples(page)

    explained = words_in_code("outputs.md") | words_in_code("method.md")
    # A watch gives each amount twice, which the page says once.
    explained |= {f"{word}_{unit}" for word in explained for unit in ("pixels", "area_m2")}
    explained |= {f"un{word}" for word in explained if word.startswith("changed_")}
    for path in tmp_path.glob("*/summary.json"):
        summary = json.loads(path.read_text())
        written = set(keys_within(summary))
        if summary["command"] != "simulate":
            written |= {name for name in summary["outputs"] if not is_sidecar(name)}
        assert written - explained == set(), path.parent.name


@each_page
def test_examples_on_the_readers_own_files_are_valid_calls(page):
    for line in re.findall(r"^(?:    |\$ )changedet (.*)", page.read_text(), re.MULTILINE):
        command, words = program, shlex.split(line, comments=True)
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        assert command.make_context("changedet", words).params


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_command_and_option_is_listed():
    def unlisted(group, listed):
        context = click.Context(group)
        for name in group.list_commands(context):
            command = group.get_command(context, name)
            options = [each for each in command.params if isinstance(each, click.Option)]
            yield from {name, *(max(each.opts, key=len) for each in options)} - listed
            if isinstance(command, click.Group):
                yield from unlisted(command, listed)

    assert set(unlisted(program, words_in_code("commands.md"))) == set()


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
    api = (ROOT / "docs/python.md").read_text()
    assert all(f"`{name}" in api for name in changedet.__all__ if name != "__version__")
