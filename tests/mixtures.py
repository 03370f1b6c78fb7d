"""EMG from a few made-up units, by a model that shares nothing with the forearm simulator."""

import numpy as np


def mixture(n_channels=12, n_units=4, seconds=5.0, fs=2048, noise=0.15, seed=0):
    """Return `(time, channels)` EMG with an RMS near 1, and the samples at the middle of each potential."""
    rng = np.random.default_rng(seed)
    emg, reach = np.zeros((round(seconds * fs), n_channels)), round(0.012 * fs)
    ms, places, trains = 1000 * np.arange(-reach, reach + 1)[:, None] / fs, np.arange(n_channels), []
    for centre in np.linspace(0, n_channels - 1, n_units):
        z = (ms - rng.uniform(0.2, 0.6) * np.abs(places - centre)) / rng.uniform(1, 2)
        angle = rng.uniform(0, 2 * np.pi)
        shape = (np.cos(angle) * z + np.sin(angle) * (1 - z**2)) * np.exp(-(z**2) / 2)
        shape *= np.exp(-((places - centre) ** 2) / 18)
        train = np.cumsum(rng.normal(1, 0.12, round(30 * seconds)) * fs / rng.uniform(11, 18)).astype(int)
        trains.append(train[train < len(emg) - 2 * reach])
        for sample in trains[-1]:
            emg[sample - reach : sample + reach + 1] += shape
    return (emg / emg.std() + noise * rng.standard_normal(emg.shape)).astype(np.float32), trains
