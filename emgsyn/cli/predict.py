"""`emgsyn predict`: a decoder's outputs for one recording, as CSV."""

import argparse
from itertools import chain
from pathlib import Path

import emgsyn
from emgsyn.cli.arguments import add_reading_arguments, add_state_argument, reading_options
from emgsyn.cli.console import print_csv
from emgsyn.errors import InputError
from emgsyn.outputs import write_csv
from emgsyn.storage.ownership import require_replaceable

_HEADER = rb"\Atrial,time_s,pred_[^\n]*,fault\n"


def main(arguments: list[str]) -> None:
    parsed = _parser().parse_args(arguments)
    path, output = parsed.file.expanduser(), parsed.output and parsed.output.expanduser()
    if output and (output.is_dir() or output.resolve() == path.resolve()):
        raise InputError(f"--output {output} is a folder or the recording itself. Name a new file.")
    if output:
        require_replaceable(output, _HEADER, "--output")
    rows = emgsyn.Run(parsed.run).predict_rows(path, state=parsed.state, **reading_options(parsed))
    header = next(rows)
    if output:
        write_csv(output, header, rows)
        print(f"Wrote {output}.")
    else:
        print_csv(chain([header, next(rows)], rows))  # a file that cannot be used prints nothing


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="emgsyn predict",
        description="Decode a recording with a run's decoder.pt, and print one CSV row for each step.",
    )
    parser.add_argument("run", type=Path, metavar="RUN_DIR", help="a run directory, or a decoder.pt")
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--output", type=Path, metavar="CSV", help="write the rows here instead")
    add_state_argument(parser)
    add_reading_arguments(parser)
    return parser
