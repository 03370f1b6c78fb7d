"""Window features whose only fitted part, the channels' gains, can be applied to their frames instead."""

import torch
from torch import Tensor, nn

from emgsyn.decoder.stage import Chain, Pointwise, Stage
from emgsyn.dsp import amplitude, waveform
from emgsyn.dsp.features import Joined
from emgsyn.dsp.windows import Windows

# A gain g multiplies each of these by g to this power.
_POWERS: dict[type[nn.Module], float] = {
    **dict.fromkeys((amplitude.IAV, amplitude.MAV, amplitude.RMS, amplitude.LScale, waveform.WL), 1.0),
    amplitude.VAR: 2.0,
    amplitude.MSR: 0.5,
    waveform.ZC: 0.0,
    waveform.SSC: 0.0,
}


def unscaled(stage: Stage) -> tuple[Windows, Tensor] | None:
    """Return a stage that holds nothing fitted, and the factors that turn its frames into those of `stage`.

    The result is None unless `stage` is a gain for each channel, and then features that scale with it.
    """
    match list(stage.stages) if type(stage) is Chain else None:
        case [Pointwise() as first, Windows() as windows] if type(first.module) is amplitude.Gain:
            gains = first.module.factors
        case _:
            return None
    features = [
        x for x in windows.reduce.modules() if type(x) not in (Joined, amplitude.Overlapping, nn.ModuleList)
    ]
    if not gains.all() or any(type(x) not in _POWERS or getattr(x, "threshold", 0) for x in features):
        return None
    return windows, torch.cat([gains ** _POWERS[type(feature)] for feature in features])
