import json

import pytest

from emgsyn.naming import file_names, natural_key
from emgsyn.outputs import as_cell, write_csv, write_json


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    write_csv(tmp_path / "a.csv", ["x"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "a.csv", ["x"], ([1 / n] for n in (1, 0)))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.csv", "x\n1\n")]


def test_formulas_become_text_and_numbers_stay():
    cells = ["=1+1", "@x", "+a", "-x", " =y", "-1.5", -2, "a=b"]
    assert [as_cell(cell) for cell in cells] == ["'=1+1", "'@x", "'+a", "'-x", "' =y", "-1.5", -2, "a=b"]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"x": [float("nan"), 1.5]})
    assert json.loads((tmp_path / "a.json").read_text()) == {"x": [None, 1.5]}


def test_names_sort_naturally_and_make_safe_distinct_folders():
    assert sorted(["s10", "S2", "s1"], key=natural_key) == ["s1", "S2", "s10"]
    assert file_names(["../a", "A", "", "a b"]) == ["a", "A-2", "unnamed", "a_b"]
