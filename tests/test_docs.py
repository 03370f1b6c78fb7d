"""The manual's snippets and commands, run as a reader would run them, and its links and figures."""

import ast
import inspect
import json
import os
import re
import shlex
import sys
from argparse import ArgumentParser
from operator import attrgetter
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot

import emgsyn
from emgsyn.cli.main import COMMANDS
from emgsyn.configuration.settings import Settings, is_own_key
from emgsyn.io.options import FILE_OPTIONS, checked

ROOT = Path(__file__).parents[1]
README, TUTORIAL, FIGURES = ROOT / "README.md", ROOT / "docs/tutorial.md", ROOT / "docs/figures"
PAGES = [README, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PARSED = 99
CONFIGS = {
    "train": "train",
    "analyse_synergies": "synergies",
    "analyse_units": "decompose",
    "assess": "assess",
}
slow = pytest.mark.slow


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page, *languages):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [text for language, text in fenced if language in languages and not text.startswith("--8<--")]


def commands(page):
    text = "".join(blocks(page, "sh", "")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\.venv/bin/)?(?:emgsyn (.*)|python train\.py(.*))$", text, re.M)
    return [shlex.split(line or f"train {overrides}", comments=True) for line, overrides in lines]


def run_blocks(page, count=None):
    namespace = {}
    for block in blocks(page, "python")[:count]:
        exec(compile(block, page.name, "exec"), namespace)
    pyplot.close("all")
    return namespace


def saved_figures(folder):
    return {file.name for file in folder.glob("*.png")}


def check_calls(code):
    """Raise unless each call on `emgsyn` or `run` fits its signature, and knows its further keywords."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call):
            owner, _, name = ast.unparse(node.func).partition(".")
            if owner in ("emgsyn", "run"):
                signature = inspect.signature(attrgetter(name)(emgsyn if owner == "emgsyn" else emgsyn.Run))
                arguments = node.args if owner == "emgsyn" else ["self", *node.args]
                keywords = {key.arg: literal(key.value) for key in node.keywords}
                signature.bind(*arguments, **keywords)
                check_settings(name, keywords, keywords.keys() - signature.parameters.keys())


def literal(node):
    """Return an argument's value, or None if only running the snippet would give it."""
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def check_settings(call, keywords, further):
    """Hand the keywords that a call takes as `**settings` to the code that would read them."""
    values = {key: keywords[key] for key in further}
    if call in CONFIGS:
        choices = {key: keywords[key] for key in ("model", "frontend") if keywords.get(key)}
        known = {key: value for key, value in values.items() if value is not None}
        settings = Settings.compose(CONFIGS[call], keywords.get("overrides") or (), choices | known)
        for key in values.keys() - known.keys():
            settings[key]  # raises if there is no such key
        if call == "train":  # any key of the trainer composes, and those that emgsyn lacks go to Lightning
            from pytorch_lightning import Trainer

            inspect.signature(Trainer).bind(**settings.build("trainer").options)
    elif call in ("load", "evaluate", "recalibrate", "online_test"):
        checked({key: values.pop(key) for key in FILE_OPTIONS if key in values})
        Settings.compose("train", [f"data={keywords.get('data') or 'emg'}"], {"data": values})
    elif call in ("read", "inspect", "predict_table", "stream", "record"):
        checked(values)
    else:
        assert not values, f"nothing here checks the further keywords of {call}"


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))


def sections(page):
    """Return the text under each second-level heading, by its anchor."""
    parts = re.split(r"^## (.*)", page.read_text(encoding="utf-8"), flags=re.M)
    return dict(zip(map(anchor_of, parts[1::2]), parts[2::2], strict=True))


def numbers(text):
    return set(re.findall(r"(?<![\w.])\d+(?:\.\d+)?", text))


def parse_and_stop(parser, arguments):
    assert not parser.parse_known_args(arguments)[1]
    raise SystemExit(PARSED)


def anchor_of(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def anchors(page):
    return set(map(anchor_of, re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)))


@slow
@each(page for page in PAGES if blocks(page, "python") and page != TUTORIAL)
def test_snippets_run_and_save_the_figures_of_their_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(page)
    assert saved_figures(tmp_path) == saved_figures(FIGURES / page.stem)


@slow
@each(page for page in PAGES if blocks(page, "py"))
def test_snippets_that_need_a_user_s_files_fit_the_signatures_and_settings(page):
    check_calls("".join(blocks(page, "py")))


@slow
@pytest.mark.parametrize(
    ("call", "right", "wrong"),
    [
        ("emgsyn.train(study, window_ms=150)", "window_ms", "widow_ms"),
        ("emgsyn.train(study, window_ms=chosen)", "window_ms", "widow_ms"),
        ("emgsyn.train(study, model='lda')", "lda", "ldq"),
        ("emgsyn.train(study, overrides=['filter.low_hz=10'])", "low_hz", "lo_hz"),
        ("emgsyn.train(study, trainer={'max_epochs': 5})", "max_epochs", "max_epoch"),
        ("emgsyn.analyse_synergies('walk.csv', events={'points': 100})", "points", "pionts"),
        ("emgsyn.load('trials.csv', skip_s=1, decimal='comma')", "skip_s", "skip_ms"),
        ("run.evaluate('trials.csv', labels=names)", "labels", "lables"),
        ("run.predict_table('trial.csv', time_unit='ms')", "time_unit", "time_units"),
    ],
)
def test_a_misspelt_setting_fails_that_check(call, right, wrong):
    check_calls(call)
    with pytest.raises((emgsyn.InputError, TypeError), match=wrong):
        check_calls(call.replace(right, wrong))


@slow
def test_the_tutorial_gives_the_same_results_in_python_and_by_command(command, tmp_path, monkeypatch):
    python, shell = tmp_path / "python", tmp_path / "shell"
    python.mkdir()
    shell.mkdir()
    monkeypatch.chdir(python)
    run_blocks(TUTORIAL)
    monkeypatch.chdir(shell)
    run_blocks(TUTORIAL, count=1)  # writes the recordings
    for arguments in commands(TUTORIAL):
        assert command(*arguments)[0] == 0, arguments

    for run in ("monday", "on_tuesday"):
        first, second = (
            json.loads((folder / "runs" / run / "metrics.json").read_text())["test/accuracy"]
            for folder in (python, shell)
        )
        assert first == second > 0.5
    for folder in (python, shell):
        assert (folder / "decisions.csv").exists() and (folder / "runs/monday/decoder.onnx").exists()
    assert saved_figures(python) == saved_figures(FIGURES / "tutorial")


def test_the_settings_page_shows_what_a_run_prints():
    from emgsyn.configuration.presets import preset_changes

    page = ROOT / "docs/reference/settings.md"
    (example,) = (arguments for arguments in commands(page) if "--cfg" in arguments)
    (printed,) = blocks(page, "text")
    assert preset_changes(Settings.compose("train", example[1:-2])) == printed.splitlines()


@slow
def test_the_notebook_runs_and_shows_figures(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)

    # The user's "python3" kernel may belong to another environment, so the test registers one.
    kernel = tmp_path / "kernels/emgsyn-test/kernel.json"
    kernel.parent.mkdir(parents=True)
    start = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel.write_text(json.dumps({"argv": start, "display_name": "emgsyn", "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    client = NotebookClient(notebook, kernel_name="emgsyn-test", resources={"metadata": {"path": tmp_path}})
    client.km = client.create_kernel_manager()
    client.km.ip = "127.0.0.1"
    client.execute(cleanup_kc=True)

    for cell in cells:
        figures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert figures == cell.source.count("emgsyn.plot."), cell.source
    assert (tmp_path / "runs/quickstart/decoder.onnx").exists()


@slow
@each(page for page in PAGES if commands(page))
def test_commands_are_understood(page, command, tmp_path, monkeypatch):
    """Settings must compose and flags must parse. The files that the examples name do not exist here."""
    monkeypatch.chdir(tmp_path)
    for name, *arguments in commands(page):
        assert name in (*COMMANDS, "--help")
        if name == "--help":
            assert command(name)[0] == 0
        elif name == "benchmark":
            assert command(name, *arguments, "--cfg", "job")[0] == 0, arguments
            Settings.compose("train", ["data=emg", *(x for x in arguments if not is_own_key(name, x))])
        elif name in CONFIGS.values():
            if "-m" in arguments:  # the first job of a grid
                arguments = [item.partition(",")[0] for item in arguments if item != "-m"]
            status, _, err = command(name, *arguments, "--cfg", "job")
            assert status == 0, (arguments, err)
        else:
            with monkeypatch.context() as patch:  # `stream` would otherwise search the network
                patch.setattr(ArgumentParser, "parse_args", parse_and_stop)
                assert command(name, *arguments)[0] == PARSED, arguments


@slow
@pytest.mark.renders
def test_the_readme_s_tour_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tour = [line for line in commands(README) if any("runs/armband" in item for item in line)]
    assert len(tour) >= 2
    for arguments in tour:
        assert command(*arguments)[0] == 0, arguments
    assert (tmp_path / "runs/armband/decoder.onnx").exists()


@each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        file = page.parent / target if target else page
        assert file.exists() and (not anchor or anchor in anchors(file)), (target, anchor)


def test_pages_that_the_code_names_exist():
    folders = ("emgsyn", "conf", "scripts", "examples", "tests")
    suffixes = (".py", ".yaml", ".c", ".cpp", ".ipynb")
    files = [file for name in folders for file in (ROOT / name).rglob("*") if file.suffix in suffixes]
    named = {
        page: file
        for file in files
        for page in re.findall(r"\b(?:docs/[\w/-]+|[A-Z]+)\.md\b", file.read_text(encoding="utf-8"))
    }
    assert "docs/formats.md" in named
    assert not {page: file for page, file in named.items() if not (ROOT / page).exists()}


def test_every_figure_is_shown_and_small():
    shown = {(page.parent / target).resolve() for page in PAGES for target, _ in links(page)}
    figures = set(ROOT.resolve().glob("docs/**/*.png"))
    assert figures and figures <= shown
    assert max(file.stat().st_size for file in figures) < 80_000


def test_the_readme_has_at_most_700_words():
    assert len(README.read_text(encoding="utf-8").split()) <= 700


def test_each_headline_figure_is_in_the_section_of_validation_that_it_links_to():
    rows = [line for line in sections(README)["headline-figures"].splitlines() if line.startswith("|")][2:]
    assert rows
    for row in rows:
        task, *figures = row.strip("|").split("|")
        page, anchor = re.search(r"\((docs/validation/\w+\.md)#([\w-]+)\)", task).groups()
        assert set() < numbers(" ".join(figures)) <= numbers(sections(ROOT / page)[anchor]), row


@each(page for page in ROOT.glob("docs/validation/*.md") if page.stem not in ("index", "limits"))
def test_each_result_states_its_data_command_peer_and_tuning(page):
    assert sections(page)
    for heading, text in sections(page).items():
        entries = re.findall(r"^> - \*\*([\w ]+):\*\*", text, re.M)
        assert entries == ["Data", "Command", "Peer", "Tuned on"], heading


def test_the_changelog_and_the_citation_name_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    latest = re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[1]
    assert citation["version"] == latest == emgsyn.__version__
