"""Measure the accuracy tables of docs/validation with the present defaults, and write them into their pages.

    python scripts/validate.py DATA                  # every table, in a few hours
    python scripts/validate.py DATA --only gestures.classifiers adaptation --jobs 2 --work runs/validation

DATA holds the data sets that docs/validation/index.md lists. A table follows a comment such as
`<!-- table: gestures.classifiers -->`, which names its function in `validation/`. That function returns the
cells of each row by its title. Other rows, and cells that are None, are published figures and stay.
The text around a table is not rewritten, so read it against the new figures.
"""

import argparse
import logging
import re
import warnings
from contextlib import ExitStack
from importlib import import_module
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory

from validation.bench import Bench, Table

from emgsyn.outputs import write_text

PAGES = Path(__file__).resolve().parents[1] / "docs" / "validation"
TABLE = re.compile(r"^<!-- table: (?P<name>[\w.]+) -->\n\n(?P<head>\|.*\n\|.*\n)(?P<rows>(\|.*\n)*)", re.M)


def tables() -> dict[str, Path]:
    """Return the page of each table, by its name."""
    pages = sorted(PAGES.glob("*.md"))
    return {match["name"]: page for page in pages for match in TABLE.finditer(page.read_text("utf-8"))}


def function_of(name: str):
    """Return the function that measures a table."""
    module, function = name.split(".")
    return getattr(import_module(f"validation.{module}"), function)


def with_table(text: str, name: str, table: Table) -> str:
    """Return a page with these rows in the table of this name. New rows go last, and bold cells stay bold."""
    match = next(match for match in TABLE.finditer(text) if match["name"] == name)
    lines = ([cell.strip() for cell in line[1:-1].split("|")] for line in match["rows"].splitlines())
    rows = {title.removeprefix("**").removesuffix("**"): [title, *cells] for title, *cells in lines}
    for title, cells in table.items():
        row = rows.setdefault(title, [title])
        row[1:] = [
            old if new is None else f"**{new}**" if old.startswith("**") else new
            for old, new in zip_longest(row[1:], cells, fillvalue="")
        ]
    body = "".join(f"| {' | '.join(row)} |\n" for row in rows.values())
    return text[: match.start("rows")] + body + text[match.end("rows") :]


def main() -> None:
    """Measure the chosen tables, one after another."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", metavar="TABLE", help="tables, or the starts of their names")
    parser.add_argument("--jobs", type=int, default=1, help="the fits that run at once")
    parser.add_argument("--work", type=Path, help="keeps results, to continue from; empty it after a change")
    arguments = parser.parse_args()
    pages = tables()
    if unknown := [start for start in arguments.only or () if not any(x.startswith(start) for x in pages)]:
        parser.error(f"there is no table {unknown[0]}; choose from {', '.join(pages)}")
    with ExitStack() as stack:
        work = arguments.work or Path(stack.enter_context(TemporaryDirectory()))
        bench = Bench(arguments.data.resolve(), work.resolve(), arguments.jobs)
        for name in [x for start in arguments.only or [""] for x in pages if x.startswith(start)]:
            table = function_of(name)(bench)
            write_text(pages[name], with_table(pages[name].read_text("utf-8"), name, table))
            print(name, *(f"  {title}: {cells}" for title, cells in table.items()), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main()
