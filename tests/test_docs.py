"""The docs' snippets and commands, run as a reader would run them."""

import re
import shlex
from argparse import ArgumentParser
from pathlib import Path

import pytest

from emgsyn.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PARSED = 99
each_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])


def blocks(page, *languages):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [text for language, text in fenced if language in languages]


def commands(page):
    text = "".join(blocks(page, "sh", "")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\.venv/bin/)?(?:emgsyn (.*)|python train\.py(.*))$", text, re.M)
    return [shlex.split(own or f"train {train}", comments=True) for own, train in lines]


def parse_and_stop(parser, arguments):
    assert not parser.parse_known_args(arguments)[1]
    raise SystemExit(PARSED)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_are_understood(page, command, tmp_path, monkeypatch):
    """Settings must compose and flags must parse. The files that the examples name do not exist here."""
    monkeypatch.chdir(tmp_path)
    for name, *arguments in commands(page):
        assert name in COMMANDS
        if name in ("train", "decompose", "synergies", "assess"):
            if "-m" in arguments:  # the first job of a grid
                arguments = [item.partition(",")[0] for item in arguments if item != "-m"]
            status, _, err = command(name, *arguments, "--cfg", "job")
            assert status == 0, (arguments, err)
        else:
            with monkeypatch.context() as patch:  # `stream` would otherwise search the network
                patch.setattr(ArgumentParser, "parse_args", parse_and_stop)
                assert command(name, *arguments)[0] == PARSED, arguments


def test_the_readme_s_tour_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tour = [own for own in commands(ROOT / "README.md") if any("runs/armband" in item for item in own)]
    assert len(tour) >= 2
    for arguments in tour:
        assert command(*arguments)[0] == 0, arguments
    assert (tmp_path / "runs/armband/decoder.onnx").exists()


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists() and (not anchor or anchor in anchors(file)), (target, anchor)
