"""MATLAB files up to v7.3, as named arrays."""

import warnings
from pathlib import Path
from typing import Any

from emgsyn.io.files import parsing
from emgsyn.io.formats import hdf5, mat5
from emgsyn.io.formats.arrays import variable_source
from emgsyn.io.formats.variables import Variables
from emgsyn.io.options import Options
from emgsyn.io.source import Source


def load(path: Path) -> Variables:
    """Load the variables of a MAT file of any version."""
    with parsing("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        return Variables(_load(path))


def from_variables(variables: Variables, options: Options) -> Source:
    """Choose the EMG among the variables by name and size."""
    is_ninapro = "emg" in variables and bool({"restimulus", "stimulus"} & variables.keys())
    return variable_source("Ninapro MAT" if is_ninapro else "MATLAB", variables, options)


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        header = file.read(128)
    if header.startswith(b"MATLAB 7.3"):
        import h5py
        from pymatreader import read_mat

        with h5py.File(path, "r", locking=False) as stored:
            names = [name for name in hdf5.nodes(stored, path) if name and "/" not in name and name[0] != "#"]
        return read_mat(path, variable_names=names)
    from scipy.io import loadmat

    with mat5.checked(path) as file:
        return loadmat(file, simplify_cells=True)
