"""A small simulated armband: rest and six wrist motions, for trying recipes with no download."""

from functools import partial
from itertools import product

import numpy as np
from scipy import signal

from emgsyn.checks import require_count, require_positive
from emgsyn.data.trials import Study, Trial
from emgsyn.io.recording import Recording

# The drive to FCR, FCU, ECU, ECR, pronator teres and supinator.
_MOTIONS = {
    "rest": (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "flexion": (0.9, 0.9, 0.1, 0.1, 0.2, 0.1),
    "extension": (0.1, 0.1, 0.8, 1.0, 0.1, 0.2),
    "radial": (0.6, 0.1, 0.1, 0.8, 0.2, 0.2),
    "ulnar": (0.1, 0.8, 0.8, 0.1, 0.1, 0.1),
    "pronation": (0.3, 0.1, 0.2, 0.2, 0.8, 0.1),
    "supination": (0.1, 0.1, 0.3, 0.3, 0.1, 0.8),
}
_MUSCLE_TURNS = np.array([0.12, 0.33, 0.55, 0.8, 0.02, 0.7])  # where each lies around the forearm
_MUSCLE_MV = np.array([0.25, 0.25, 0.25, 0.3, 0.15, 0.08])  # deep muscles reach the skin more weakly
_MUSCLE_BAND_HZ = np.array([190.0, 170.0, 180.0, 200.0, 150.0, 120.0])
_PLACE_SD, _SIZE_SD = 0.04, 0.3  # between people: in turns of the forearm, and of the log amplitude
_RISE_S = 0.15
_NOISE_MV = 0.01


def simulate_gestures(
    seed: int = 0,
    fs: float = 1000.0,
    n_channels: int = 8,
    repetitions: int = 6,
    duration_s: float = 2.0,
    rest_s: float = 0.0,
    people: int = 1,
) -> Study:
    """Simulate an armband during rest and six held wrist motions.

    Each muscle is band-limited noise, picked up by the electrodes near it. The effort and each muscle's
    share vary between repetitions. The contraction starts with the trial, unless there is `rest_s`.

    Args:
        seed: The seed of the variation and the noise.
        fs: The sampling rate in Hz.
        n_channels: The number of electrodes, spread evenly round the forearm.
        repetitions: The number of trials of each class.
        duration_s: The length of each contraction.
        rest_s: The rest before and after it. The person starts up to 30% of that early or late.
        people: The number of people. After the first, each has muscles of another size and place.

    Returns:
        A study of `7 * repetitions` trials a person, with EMG in mV. Its `truth` gives the samples at which
        each trial's contraction starts and stops, by the trial's name.

    Example:
        >>> study = simulate_gestures(repetitions=2)
        >>> len(study.trials), study.trials[1].label, study.trials[1].emg().shape
        (14, 'flexion', (2000, 8))
    """
    require_positive("data.simulation.fs", fs)
    require_positive("data.simulation.duration_s", duration_s)
    require_count("data.simulation.n_channels", n_channels)
    require_count("data.simulation.repetitions", repetitions)
    require_positive("data.simulation.rest_s", rest_s, or_zero=True)
    require_count("data.simulation.people", people)
    rng = np.random.default_rng(seed)
    n_samples, n_held = round((duration_s + 2 * rest_s) * fs), round(duration_s * fs)
    highs = np.minimum(_MUSCLE_BAND_HZ, 0.45 * fs)
    bands = [signal.butter(2, [high / 6, high], "bandpass", fs=fs, output="sos") for high in highs]
    channels = [f"ch{number + 1}" for number in range(n_channels)]

    trials, truth = [], {}
    for person in range(1, people + 1):
        subject, pickup = (
            f"person {person}" if people > 1 else None,
            _pickup(n_channels, rng if person > 1 else None),
        )
        for repetition, (label, pattern) in product(range(1, repetitions + 1), _MOTIONS.items()):
            name = ", ".join(filter(None, [subject, f"{label} {repetition}"]))
            start = round(rest_s * fs * rng.uniform(0.7, 1.3)) if rest_s else 0
            truth[name] = start, start + n_held
            rise = _rise(start, n_samples, fs) - _rise(start + n_held, n_samples, fs)
            drive = np.array(pattern) * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.2, len(pattern))
            noise = np.stack([signal.sosfilt(band, rng.standard_normal(n_samples)) for band in bands], axis=1)
            emg = (noise / noise.std(axis=0) * (0.02 + drive * rise)) @ pickup
            emg += _NOISE_MV * rng.standard_normal(emg.shape)
            source = partial(Recording, emg.astype(np.float32), float(fs), channels, "mV")
            trials.append(Trial(name, source, 0, n_samples, label, subject, repetition=str(repetition)))
    return Study("simulated armband", trials, float(fs), channels, "mV", simulated=True, truth=truth)


def _pickup(n_channels: int, rng: np.random.Generator | None) -> np.ndarray:
    """Return each muscle's amplitude at each electrode, `(muscles, channels)`; without `rng`, the usual."""
    turns, sizes = _MUSCLE_TURNS, _MUSCLE_MV
    if rng is not None:
        turns, sizes = rng.normal(turns, _PLACE_SD), sizes * rng.lognormal(0, _SIZE_SD, len(sizes))
    distance = np.abs((np.arange(n_channels) / n_channels - turns[:, None] + 0.5) % 1 - 0.5)
    return sizes[:, None] / (1 + (distance / 0.1) ** 2)


def _rise(start: int, n_samples: int, fs: float) -> np.ndarray:
    """Return a smooth step from 0 to 1 at sample `start`, `(time, 1)`."""
    return 1 - np.exp(-np.maximum(np.arange(n_samples) - start, 0)[:, None] / (_RISE_S * fs / 3))
