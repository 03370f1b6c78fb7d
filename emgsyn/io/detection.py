"""Choosing a file's reader by its content, and by its extension where the content has no signature."""

from pathlib import Path

from emgsyn.io.formats import matlab, numpy_files, table
from emgsyn.io.options import Options
from emgsyn.io.source import Source
from emgsyn.io.text import open_text


def open_source(path: Path, options: Options) -> Source:
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, options)
    if start.startswith(b"PK"):
        return numpy_files.read_npz(path, options)
    if start.startswith(b"MATLAB"):
        return matlab.read(path, options)
    return table.read(open_text(path, options.encoding), options)
