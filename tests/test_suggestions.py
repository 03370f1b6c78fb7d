"""Every setting and flag that a message suggests works as it is spelled."""

import argparse
import ast
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import emgsyn
from emgsyn.cli.arguments import reading_options
from emgsyn.configuration.settings import CONF, Settings
from emgsyn.data.files import load_files
from emgsyn.data.loading import study_for
from emgsyn.errors import InputError
from emgsyn.io.options import FILE_OPTIONS, setting
from tests.studies import force_table

PACKAGE = Path(emgsyn.__file__).parent
HYDRA = ("train", "synergies", "decompose", "assess")
STUDIES = ("evaluate", "recalibrate", "online")
FILES = (*STUDIES, "inspect", "predict", "stream", "record")
SHOWN_BY = {  # the commands that can show a module's messages; the first prefix that fits counts
    "io/drafting": ("inspect",),
    "io/inspection": ("inspect",),
    "io/targets": (*HYDRA, *STUDIES),
    "io/": (*HYDRA, *FILES),
    "data/splits": None,  # each splitter names its own keys
    "data/datasets/ninapro": ("train data=ninapro", "synergies data=ninapro"),
    "data/datasets/flexemg": ("train data=flexemg", "decompose data=flexemg"),
    "data/datasets/armbands": ("train data=myo_wrist", "train data=longterm_myo"),
    "data/": (*HYDRA, *STUDIES),
    "evaluation/comparison": ("benchmark",),
    "jobs": ("benchmark", "train"),
    "analysis/gpu_check": ("gpu",),
    "cli/gpu": ("train",),
    "analysis/synergies/": ("synergies",),
    "analysis/units/": ("decompose",),
    "reaching/assessment/": ("assess",),
    "export/wiring": (*STUDIES, "predict", "stream"),
    "online/cued/": ("online",),
    "online/lsl": ("online", "stream"),
    "adaptation/adjusting": ("adjust",),
    "adaptation/": ("recalibrate",),
    "training/new_data": ("evaluate",),
}
# In other modules, one of these must take the suggestion.
ANY = (
    *HYDRA,
    *FILES,
    "benchmark",
    "export",
    "train experiment=reach_svm",
    "train split=kfold",
    "train split=session",
)
KEY = re.compile(r"(?<![\w./+\0-])(\+?)([a-z_]+(?:\.[A-Za-z_]+)*)(?![\w.]*\0|\w)(=[^\s,)]*)?")
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")


@cache
def config_of(command):
    name, *overrides = command.split()
    return Settings.compose(name, overrides)


@cache
def parser_of(command):
    def hand_over(parser, *_):
        raise LookupError(parser)

    with patch.object(argparse.ArgumentParser, "parse_args", hand_over), pytest.raises(LookupError) as caught:
        import_module(f"emgsyn.cli.{command}").main([])
    return caught.value.args[0]


def text_of(node):
    """Return the text of a string in the source, with NUL for each value that is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(
            text_of(part.value if isinstance(part, ast.FormattedValue) else part) for part in node.values
        )
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "setting":
        return setting(*map(text_of, node.args))
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else "\0"


def sentences_of(tree):
    """Yield every string that holds a sentence, other than docstrings."""
    done = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            done.add(node.value)
        elif node not in done and isinstance(node, ast.JoinedStr | ast.Constant):
            done.update(getattr(node, "values", ()))
            if re.search(r"[A-Za-z] \S", text := text_of(node)):
                yield node.lineno, text


def composes(command, plus, key, value):
    if (CONF / key).is_dir() and re.fullmatch(r"\w+", value):
        return (CONF / key / f"{value}.yaml").is_file()
    config = config_of(command)
    is_there = config.get(key, ...) is not ...
    return not is_there and isinstance(config.get(key.rpartition(".")[0]), dict) if plus else is_there


@pytest.mark.slow
def test_every_suggested_key_composes_and_every_suggested_flag_parses():
    trees = {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")
    }
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    python_names = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
        "fault",  # a column of predict
        "serial_port",  # a setting of BrainFlow
    }
    python_names |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
    commands = (*HYDRA, "benchmark")
    sections = {key for name in HYDRA for key in config_of(name).config}
    wrong, seen = [], set()
    for module, tree in trees.items():
        known = next((commands for prefix, commands in SHOWN_BY.items() if module.startswith(prefix)), None)
        enough = all if known else any
        hydra = [command for command in known or ANY if command.split()[0] in commands]
        others = [command for command in known or ANY if command not in hydra]
        for line, text in sentences_of(tree):
            for flag in set(FLAG.findall(text)) - {"--help", "--multirun"}:  # Hydra parses these
                seen.add(flag)
                if not others or not enough(flag in parser_of(c)._option_string_actions for c in others):
                    wrong.append(f"{module}:{line}: {flag}")
            for plus, key, value in KEY.findall(text):
                is_dotted = "." in key and not key.endswith(".csv") and key.partition(".")[0] in sections
                is_group = (CONF / key).is_dir()
                if is_dotted or (value and "." not in key and (is_group or key not in python_names)):
                    seen.add(plus + key)
                    if not enough(composes(c, plus, key, value[1:].rstrip(".")) for c in hydra or HYDRA[:1]):
                        wrong.append(f"{module}:{line}: {plus}{key}{value}")
    assert not wrong, "\n".join(wrong)
    assert {"+data.options.variable", "--gaps", "data.target_fs", "split", "+angles.LABEL"} <= seen


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Files that cannot be loaded until a setting is added."""
    folder, table = tmp_path_factory.mktemp("faults"), force_table(2, 100)
    emg, hole = table.drop(columns="force"), table.index.isin(range(50, 90))
    tables = {
        "emg": emg,
        "no_rate": table.drop(columns="time"),
        "ms": table.assign(time=table.index * 10),
        "backwards": table.assign(time=table.time - 0.5 * (table.time > 1)),
        "gap": table[~hole],
        "target_gap": table.assign(force=table.force.mask(hole)),
        "dead": table.assign(fcu=np.nan),
        "narrow": table.drop(columns="ecr"),
        "no_emg": table.set_axis(["time", "grip", "acc_x", "acc_y", "force"], axis=1),
        "busy": emg.assign(stimulus=table.force, cue=table.index // 100),
        "force": table[["force"]],
        "force_ms": table[["time", "force"]].assign(time=table.index * 10),
        "force_gap": table[["time", "force"]][~hole],
    }
    for name, content in tables.items():
        content.to_csv(folder / f"{name}.csv", index=False)
    (folder / "thousands.csv").write_text(
        "time (ms);a;b\n" + "".join(f"{n * 10};1,234;{n % 7}\n" for n in range(60))
    )
    (folder / "cut.csv").write_bytes(
        b"\xef\xbb\xbf" + table.to_csv(index=False).encode().replace(b"fcr", b"\xe9")
    )
    np.save(folder / "wide.npy", emg.to_numpy().T[1:])
    np.savez(folder / "arrays.npz", left=emg.to_numpy()[:, 1:], right=emg.to_numpy()[:, 1:], fs=100)
    for name, content in (("sheets", table), ("force_sheets", table[["time", "force"]])):
        with pd.ExcelWriter(folder / f"{name}.xlsx") as book:
            for sheet in ("First", "Second"):
                content.to_excel(book, sheet_name=sheet, index=False)
    for name, files in (("of_ms", ["ms"]), ("of_two", ["gap", "narrow"])):
        (folder / f"{name}.csv").write_text("file\n" + "".join(f"{file}.csv\n" for file in files))
    return folder


def load_with_flags(file, flags):
    settings = reading_options(parser_of("evaluate").parse_args(["run", file, *flags]))
    options = {key: settings.pop(key) for key in FILE_OPTIONS if key in settings}
    return load_files(file, options=options, **settings)


FAULTS = [  # a file, its other settings, and the values for the settings that the message must suggest
    ("no_rate.csv", {}, {"fs": "100"}),
    ("ms.csv", {}, {"time_unit": "ms"}),
    ("ms.csv", {}, {"fs": "100"}),
    ("of_ms.csv", {}, {"time_unit": "ms"}),
    ("backwards.csv", {}, {"time_unit": "samples", "fs": "100"}),
    ("gap.csv", {}, {"gaps": "split"}),
    ("target_gap.csv", {}, {"gaps": "split"}),
    ("dead.csv", {}, {"channels": "fcr"}),
    ("of_two.csv", {"gaps": "split"}, {"channels": "fcr"}),
    ("no_emg.csv", {}, {"channels": "grip"}),
    ("busy.csv", {}, {"label_column": "cue"}),
    ("thousands.csv", {}, {"decimal": "comma"}),
    ("cut.csv", {}, {"encoding": "cp1252"}),
    ("wide.npy", {"fs": 100}, {"transpose": "true"}),
    ("arrays.npz", {}, {"variable": "left"}),
    ("sheets.xlsx", {}, {"variable": "Second"}),
    ("emg.csv", {"skip_s": 5}, {"skip_s": "1"}),
    ("emg.csv", {"target_path": "force.csv"}, {"target_fs": "100"}),
    ("emg.csv", {"target_path": "force.csv", "target_fs": 50}, {"target_fs": "100"}),
    ("emg.csv", {"target_path": "force_ms.csv"}, {"target_fs": "100"}),
    ("emg.csv", {"target_path": "force_gap.csv"}, {"gaps": "split"}),
    ("emg.csv", {"target_path": "force_sheets.xlsx"}, {"variable": "Second"}),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::emgsyn.errors.InputWarning")
@pytest.mark.parametrize(("file", "given", "fix"), FAULTS)
def test_the_suggested_fix_loads_the_data(folder, monkeypatch, file, given, fix):
    monkeypatch.chdir(folder)
    overrides = []
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in given.items()]
    with pytest.raises(InputError) as caught:
        load_with_flags(file, flags)
    for key, value in fix.items():
        override, shown, flag = re.search(rf"\b{key}=\S+ \((\S+)=(\S+), (--\S+) ", str(caught.value)).groups()
        assert shown == value or shown.isupper() or shown == "[...]"
        overrides.append(f"{override}={f'[{value}]' if shown == '[...]' else value}")
        flags += [flag, value]
    unchanged = {key: value for key, value in given.items() if key not in fix}
    by_key = study_for(config_of(" ".join(["synergies", *overrides])), path=file, **unchanged)
    by_flag = load_with_flags(file, flags)
    assert by_key.fs == by_flag.fs == 100 and by_key.describe() == by_flag.describe()


def test_an_error_in_the_reference_suggests_the_keys_of_the_reference(folder):
    settings = Settings.compose("assess", [f"reference.path={folder / 'ms.csv'}"])
    with pytest.raises(InputError, match=r"\(\+reference.options.time_unit=ms"):
        study_for(settings, key="reference")
    fixed = settings.recomposed([*settings.overrides, "+reference.options.time_unit=ms"])
    assert study_for(fixed, key="reference").fs == 100


def test_the_fix_for_too_few_folds_works_for_leave_one_out(folder):
    trials, settings = load_files(folder / "emg.csv").trials, config_of("train split=leave_one_out")
    with pytest.raises(InputError) as caught:
        settings.build("split")(trials)
    fix = re.search(r"Set (.*?),", str(caught.value))[1].split()
    assert len(settings.recomposed([*settings.overrides, *fix]).build("split")(trials)) == 2
