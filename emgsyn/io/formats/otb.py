"""OT Bioelettronica: MATLAB exports."""

import re
from collections.abc import Sequence

import numpy as np

from emgsyn.errors import InputError
from emgsyn.io.formats.variables import Variables
from emgsyn.io.source import Clock, Role, Signal, Source, array_signals
from emgsyn.io.units import canonical

_MODEL = re.compile(r"(?:GR|HD)(\d\d)MM(\d\d)(\d\d)")


def from_matlab(variables: Variables) -> Source:
    """Read `Data`, whose columns `Description` names as "muscle - input - grid model (electrode)[unit]"."""
    descriptions = [str(text).strip() for text in np.ravel(variables["Description"])]
    data = np.asarray(variables["Data"])
    data = data.reshape(len(data), -1)
    if data.shape[1] != len(descriptions):
        raise InputError(
            f"its Description names {len(descriptions)} columns, but Data has {data.shape[1]}. Export "
            "it again."
        )
    signals = array_signals(descriptions, data, Clock(len(data), variables.rate("Data")))
    counts = {"firings": 0, "source": 0}
    for signal in signals:
        if found := re.fullmatch(r"(.*)\[([^][]*)\]", signal.name):
            signal.name, signal.unit = found[1].strip(), canonical(found[2].replace("%(MVC)", "%MVC"))
        text = signal.name.casefold()
        if "decomposition of" in text:
            kind = "source" if "source for" in text else "firings"
            counts[kind] += 1
            signal.name = f"{kind}_{counts[kind]}"
            signal.role = Role.CONTINUOUS if kind == "source" else Role.LABEL
        elif text.startswith("acquired data"):
            signal.name, signal.role = "force", Role.CONTINUOUS
        elif text.startswith(("performed path", "requested path", "original path")):
            signal.role = Role.CONTINUOUS
        elif _MODEL.search(signal.name) or signal.unit == "uV":
            signal.role, signal.device = Role.EMG, re.sub(r"\s*\(\d+\)$", "", signal.name)
    return Source("OT Bioelettronica MAT", signals, grids_of(signals))


def grids_of(signals: Sequence[Signal]) -> list[np.ndarray]:
    """Lay out each run of channels whose device names a grid model, such as GR08MM1305."""
    grids, start = [], 0
    while start < len(signals):
        layout = _layout(signals[start].device)
        count = 1 if layout is None else int(layout.max()) + 1
        run = signals[start : start + count]
        if layout is not None and len(run) == count and len({signal.device for signal in run}) == 1:
            grids.append(np.where(layout < 0, -1, layout + start))
            start += count
        else:
            start += 1
    return grids


def _layout(device: str) -> np.ndarray | None:
    """The code gives the spacing in mm, then rows and columns."""
    model = _MODEL.search(device)
    shape = (int(model[2]), int(model[3])) if model else None
    if shape == (13, 5):  # the numbers wind up and down the columns, and one corner is empty
        columns = np.arange(-1, 64).reshape(5, 13)
        columns[1::2] = columns[1::2, ::-1].copy()
        return columns.T
    if shape in ((8, 8), (8, 4)):
        return np.arange(shape[0] * shape[1]).reshape(shape[::-1]).T
    return None
