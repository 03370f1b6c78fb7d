"""The MAT files of MUedit, a MATLAB app in which a person corrects firings."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from emgsyn.decomposition.firings import Firings, Units, rate_ratio
from emgsyn.decomposition.matching import mean_potentials
from emgsyn.errors import InputError, warn
from emgsyn.io.files import parsing
from emgsyn.io.formats import hdf5, mat5
from emgsyn.io.limits import check_expansion
from emgsyn.outputs import atomic

FORMAT_VERSION = 1
# In order of preference. An edited file still has the firings from before the editing, in `signal`.
_FIRINGS = (("edition", "Dischargetimes"), ("edition", "Distimeclean"), ("signal", "Dischargetimes"))
_MOST_BYTES = 2**31  # of one variable, in a MAT file of version 5
_POTENTIAL_S = 0.015
_SURFACE = 1.0  # its code for surface EMG, which sets its band-pass


def read_muedit(path: Path, fs: float) -> Firings:
    """Read a decomposition or an edited file. Units are numbered through all grids in turn."""
    with parsing("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        with path.open("rb") as file:
            is_hdf5 = file.read(10) == b"MATLAB 7.3"
        try:
            cells, rate, shape = _from_hdf5(path) if is_hdf5 else _from_version_5(path)
        except KeyError:
            raise InputError(
                "it lacks signal.Dischargetimes, signal.fsamp or signal.data. Name a file that MUedit saved "
                "after decomposing or editing."
            ) from None
        trains, rate = [cell.astype(float).ravel() for cell in cells], float(np.ravel(rate)[0])
    # Empty cells fill up the grids with fewer units. A unit that is flagged for deletion has [1, fsamp].
    trains = [train - 1 for train in trains if len(train) and train.tolist() != [1, rate]]
    return Firings.of(str(path), dict(enumerate(trains, 1)), max(shape), rate_ratio(fs, rate))


def _from_version_5(path: Path) -> tuple[list[np.ndarray], Any, tuple[int, ...]]:
    def cells(value: np.ndarray) -> Iterator[np.ndarray]:
        if value.dtype.kind == "O":
            for inner in value.ravel():
                yield from cells(inner)
        else:
            yield value

    with mat5.checked(path) as file:
        stored = loadmat(file, variable_names=["signal", "edition"])
    fields = {
        (name, field): stored[name][field].ravel()[0]
        for name in stored.keys() & {"signal", "edition"}
        for field in stored[name].dtype.names or ()
    }
    return list(cells(_preferred(fields))), fields["signal", "fsamp"], fields["signal", "data"].shape


def _from_hdf5(path: Path) -> tuple[list[np.ndarray], Any, tuple[int, ...]]:
    import h5py

    size = 0

    def cells(node: Any) -> Iterator[np.ndarray]:
        nonlocal size
        size += node.nbytes  # many cells may refer to one array
        check_expansion(path.stat().st_size, size)
        if node.is_virtual or node.external:
            raise ValueError("its firings are in another file")
        if h5py.check_ref_dtype(node.dtype):
            for reference in node[()].T.ravel():  # MATLAB stores each array transposed
                yield from cells(node.file[reference])
        elif not node.attrs.get("MATLAB_empty"):  # such an array holds its shape
            yield node[()]

    with h5py.File(path, "r", locking=False) as file:
        fields = {tuple(name.split("/")): node for name, node in hdf5.nodes(file, path).items()}
        return list(cells(_preferred(fields))), fields["signal", "fsamp"][()], fields["signal", "data"].shape


def _preferred(fields: dict) -> Any:
    return fields[next((key for key in _FIRINGS if key in fields), None)]


def write_muedit(
    path: Path,
    emg: np.ndarray,
    units: Units,
    reference: np.ndarray | None,
    grids: Sequence[np.ndarray],
    spacing_mm: float,
) -> None:
    """Write units as MUedit saves a decomposition, with samples counted from 1.

    MUedit fits a unit's filter on one grid, so each unit goes to the grid where it is largest. Channels
    that lie on no grid form one more.

    Args:
        reference: `(time,)`, such as force. Its plots divide by its maximum, so ones stand in for none.
        grids: For each, `(rows, columns)` channel indices, with -1 where there is none.
    """
    if 8 * len(emg) * (emg.shape[1] + len(units) + 4) >= _MOST_BYTES:
        warn(
            f"{path.name} is not written, since it would exceed 2 GB. Decompose shorter trials to edit them."
        )
        return
    loose = np.setdiff1d(np.arange(emg.shape[1]), [channel for grid in grids for channel in grid.ravel()])
    grids = [grid for grid in (*grids, loose[:, None]) if (grid >= 0).any()]
    channels = [np.sort(grid[grid >= 0]) for grid in grids]
    sizes = np.ptp(mean_potentials(emg, units.spikes, round(_POTENTIAL_S * units.fs)), axis=1)
    sizes[:, units.rejected] = 0
    homes = np.argmax([sizes[:, own].max(axis=1) for own in channels], axis=0)
    members = [np.flatnonzero(homes == index) for index in range(len(grids))]
    times = _cells([[units.spikes[unit][None] + 1.0 for unit in own] for own in members])
    target = np.ones((1, len(emg))) if reference is None else reference[None].astype(float)
    places = [np.argwhere(grid >= 0)[grid[grid >= 0].argsort()] + 1.0 for grid in grids]
    names = _cells([[f"grid {index + 1}" for index in range(len(grids))]])
    signal = {
        "data": emg[:, np.concatenate(channels)].T.astype(float),
        "fsamp": units.fs,
        "nChan": float(emg.shape[1]),
        "ngrid": float(len(grids)),
        "gridname": names,
        "muscle": names,
        "coordinates": _cells([places]),
        "IED": np.full((1, len(grids)), float(spacing_mm)),
        "EMGmask": _cells([[np.isin(own, units.rejected)[:, None].astype(float) for own in channels]]),
        "emgtype": np.full((1, len(grids)), _SURFACE),
        "target": target,
        "path": target,
        "auxiliary": target,
        "auxiliaryname": _cells([["Target"]]),
        "Pulsetrain": _cells([[units.sources[:, own].T.astype(float) for own in members]]),
        "Dischargetimes": times,
    }
    with atomic(path) as partial, partial.open("wb") as file:
        savemat(file, {"signal": signal, "parameters": {"emgsyn_format_version": float(FORMAT_VERSION)}})
        file.seek(0)  # SciPy's header has the time of day, by which equal results would differ
        file.write(b"MATLAB 5.0 MAT-file, made by emgsyn".ljust(116))


def _cells(rows: list[list]) -> np.ndarray:
    """Return a MATLAB cell array, in which short rows are filled up with empty cells."""
    cells = np.empty((len(rows), max(map(len, rows))), object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = rows[row][column] if column < len(rows[row]) else np.zeros((0, 0))
    return cells
