import re

from emgsyn.report.page import Link, Page


def test_a_wide_table_continues_below_with_every_cell(tmp_path):
    header = ["Person", *(f"measure_{index}" for index in range(30))]
    page = Page("Title")
    page.table(header, [[Link("<a>", "x y/report.html"), *range(30)]])
    page.write(tmp_path / "page.html")
    tables = re.findall(r"<table>(.*?)</table>", (tmp_path / "page.html").read_text(), re.DOTALL)
    assert len(tables) > 2 and all('<a href="./x%20y/report.html">&lt;a&gt;</a>' in table for table in tables)
    assert re.findall(r"<td>(\d+)</td>", "".join(tables)) == list(map(str, range(30)))
