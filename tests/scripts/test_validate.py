import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

PAGE = """Text.

<!-- table: a.b -->

| Model | Here | Published |
| --- | --- | --- |
| **ours** | **1** | 9 |
| theirs | 2 | |

More | text.
"""


@pytest.fixture
def validate(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return import_module("validate")


def test_measured_cells_are_replaced_and_published_ones_stay(validate):
    rewritten = validate.with_table(PAGE, "a.b", {"ours": ["5", None], "new": ["3", "4"]})
    assert rewritten == PAGE.replace("**1**", "**5**").replace("| 2 | |\n", "| 2 |  |\n| new | 3 | 4 |\n")


def test_every_marked_table_has_a_function_and_rows(validate):
    tables = validate.tables()
    assert (
        len(tables) == sum(page.read_text("utf-8").count("<!-- table") for page in set(tables.values())) > 9
    )
    for name, page in tables.items():
        (rows,) = (x["rows"] for x in validate.TABLE.finditer(page.read_text("utf-8")) if x["name"] == name)
        assert callable(validate.function_of(name)) and rows, name


def test_the_published_scores_on_effort_are_those_of_the_present_defaults(
    validate, shared, tmp_path, monkeypatch
):
    def rows():
        text = (validate.PAGES / "adaptation.md").read_text("utf-8")
        (table,) = (x["rows"] for x in validate.TABLE.finditer(text) if x["name"] == "adaptation.effort")
        return [float(line.split("|")[-3]) for line in table.splitlines()]

    published = rows()
    monkeypatch.setattr(validate, "PAGES", shutil.copytree(validate.PAGES, tmp_path / "pages"))
    monkeypatch.setattr(sys, "argv", ["validate", str(shared / "data"), "--only", "adaptation.effort"])
    validate.main()
    assert rows() == pytest.approx(published, abs=1) and rows()[0] > rows()[1]
