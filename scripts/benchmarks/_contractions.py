"""Simulated contractions under one grid, with known firings. They share no code with `emgsyn.simulate`."""

from dataclasses import dataclass

import numpy as np

_PHASES = 8  # firings fall between samples, on a grid this much finer
_REACH_MS = 30.0  # of a potential, on each side of its firing


@dataclass(frozen=True)
class Contraction:
    """A trapezoidal contraction.

    Attributes:
        shape: "wavelets" are Hermite functions that travel along the fibres and fade slowly across them, and
            "patches" fade as a Gaussian. "tripoles" are the fields of three travelling point currents.
            "random" draws each channel's own waveform.
        potential_ms: How long a potential lasts at one electrode. Tripoles near the skin are about so long.
        units: How many units the effort recruits.
        rate_hz: The firing rate of the first unit; the last fires at 60% of it.
        sizes: The largest potential over the smallest, before their depth counts.
        on_samples: Whether firings fall on whole samples.
    """

    shape: str = "wavelets"
    potential_ms: float = 6.0
    units: int = 40
    snr_db: float = 20.0
    rate_hz: float = 16.0
    spacing_mm: float = 8.0
    rows: int = 8
    columns: int = 8
    fs: float = 2048.0
    seconds: float = 20.0
    sizes: float = 10.0
    on_samples: bool = False

    def simulate(self, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the EMG, `(time, channels)`, and the samples at which each unit fired."""
        rng = np.random.default_rng(seed)
        reach, n_samples = round(_REACH_MS * self.fs / 1000), round(self.seconds * self.fs)
        offsets = np.arange(-reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
        time_ms = 1000 * offsets[..., None] / self.fs  # (phases, time, 1)
        emg, trains = np.zeros((n_samples + 2 * reach, self.rows * self.columns)), []
        for order in np.linspace(0, 1, self.units):
            potential = self.sizes**order * self._potential(time_ms, rng)
            ticks = np.rint(self._firings(order, rng) * self.fs * _PHASES).astype(int)
            samples, phases = np.divmod(ticks, _PHASES)
            for sample, phase in zip(samples, 0 * phases if self.on_samples else phases, strict=True):
                emg[sample : sample + 2 * reach + 1] += rng.normal(1, 0.03) * potential[phase]
            trains.append(samples)
        emg = emg[reach:-reach]
        emg += rng.normal(0, emg.std() * 10 ** (-self.snr_db / 20), emg.shape)
        return emg.astype(np.float32), trains

    def _firings(self, order: float, rng: np.random.Generator) -> np.ndarray:
        """Return the times in seconds. Later units join later in the ramps, which take a tenth each."""
        start, rate = (
            0.1 + 0.1 * order * self.seconds,
            self.rate_hz * (1 - 0.4 * order) * rng.uniform(0.9, 1.1),
        )
        intervals = rng.normal(1, 0.15, round(2 * rate * self.seconds)).clip(0.55) / rate
        times = start + np.cumsum(intervals) - intervals[0] * rng.random()
        return times[times < self.seconds - start]

    def _potential(self, time_ms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one unit's place, and return its potential as `(phases, time, channels)`."""
        rows, columns = np.divmod(np.arange(self.rows * self.columns), self.columns)
        length, width = self.spacing_mm * (self.rows - 1), self.spacing_mm * (self.columns - 1)
        along = self.spacing_mm * rows - length * rng.uniform(0.2, 0.8)  # from the end plate, in mm
        across = self.spacing_mm * columns - width * rng.uniform(-0.05, 1.05)
        depth, velocity = rng.uniform(3, 14), rng.uniform(3, 5)
        scale_ms = self.potential_ms / 6 * rng.uniform(0.8, 1.25)
        if self.shape == "tripoles":
            field = np.zeros((*time_ms.shape[:2], len(along)))
            for delay, current in ((-1.0, 0.7), (0.0, -1.0), (2.3, 0.3)):
                travelled = (velocity * (time_ms + 8 - delay * scale_ms)).clip(0, 60)  # dies at the tendons
                for side in (-1, 1):
                    field += current / np.sqrt((along - side * travelled) ** 2 + 2 * (across**2 + depth**2))
            return 1000 * field
        fading = (1 + (across**2 + 0.1 * along**2) / (depth + 3) ** 2) ** -1.5 * 6 / depth
        if self.shape == "patches":
            fading = np.exp(-(across**2 + 0.25 * along**2) / (2 * (depth + 3) ** 2))
        u = (time_ms + 4 - np.abs(along) / velocity) / scale_ms
        hermite = np.stack([u, 1 - u**2, (u**3 - 3 * u) / 2]) * np.exp(-(u**2) / 2)
        if self.shape == "random":
            return fading * (rng.normal(size=(3, 1, 1, len(along))) * hermite).sum(0)
        angle = rng.uniform(0, 2 * np.pi)
        return fading * (np.cos(angle) * hermite[0] + np.sin(angle) * hermite[1])
