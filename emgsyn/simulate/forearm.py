"""High-density EMG of a forearm that moves its wrist, with the firings that made it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from torch import Tensor

from emgsyn.data.trials import Study, Trial
from emgsyn.errors import InputError
from emgsyn.io.recording import Recording
from emgsyn.simulate.anatomy import SHARES, Pool, electrodes
from emgsyn.simulate.drift import Drift
from emgsyn.simulate.motor_units import fire, superpose

TARGETS = ["flexion", "radial_deviation", "pronation"]
# The wrist's angles at the end of each motion, in degrees.
MOTIONS = {
    "flexion": (60, -3, 0),
    "extension": (-55, 3, 0),
    "radial deviation": (-4, 20, 0),
    "ulnar deviation": (4, -30, 0),
    "pronation": (0, 0, 70),
    "supination": (0, 0, -70),
}
_KINEMATICS_HZ = 80.0


@dataclass(frozen=True, eq=False)
class TrueFirings:
    """When each simulated unit fired, as the sample at which its potential leaves the end plate."""

    by_recording: dict[tuple[str | None, str | None], list[np.ndarray]]

    def firings(self, trial: Trial) -> list[np.ndarray]:
        """Return one array per unit, in samples from the start of a trial or of a part of one."""
        trains = self.by_recording[trial.label, trial.repetition]
        return [
            train[slice(*train.searchsorted((trial.start, trial.stop)))] - trial.start for train in trains
        ]


def simulate_forearm(
    seed: int = 0,
    *,
    fs: float = 2048.0,
    grids: int = 3,
    rows: int = 8,
    columns: int = 8,
    motions: int = 6,
    repetitions: int = 3,
    rest_s: float = 2.0,
    ramp_s: float = 2.0,
    hold_s: float = 10.0,
    units_per_muscle: int = 100,
    effort: float = 0.2,
    noise_uv: float = 5.0,
    mains_uv: float = 10.0,
    mains_hz: float = 50.0,
    drift: Drift | None = None,
) -> Study:
    """Simulate one trial per motion and repetition: rest, a ramp up, a hold and a ramp down.

    Args:
        seed: The seed of the anatomy, the movements and the noise.
        fs: The sampling rate in Hz, at least 500.
        grids: The number of electrode grids, spread evenly round the forearm.
        rows: The electrodes of a grid along the arm, 10 mm apart.
        columns: The electrodes of a grid round the arm.
        motions: How many of `MOTIONS` to perform, from the first.
        repetitions: The number of trials of each motion.
        rest_s: The rest at the start of a trial.
        ramp_s: The length of each ramp, at least 0.1.
        hold_s: The length of the hold.
        units_per_muscle: The number of motor units in each of the ten muscles.
        effort: The excitation of a prime mover during the hold, as a share of its maximum.
        noise_uv: The RMS of each electrode's independent noise, on average.
        mains_uv: The amplitude of the mains interference, on average.
        mains_hz: The mains frequency.
        drift: Changes of the action potentials and the electrodes within each trial.

    Returns:
        A study with EMG in μV and three wrist angles in degrees as its targets.
            `study.truth.firings(trial)` gives the true firings. A trial's EMG is computed when it is first
            read.

    Example:
        >>> study = simulate_forearm(grids=1, motions=2, repetitions=1, hold_s=1, units_per_muscle=5)
        >>> [trial.label for trial in study.trials], study.trials[0].emg().shape
        (['flexion', 'extension'], (14336, 64))
    """
    counts = {"grids": grids, "rows": rows, "columns": columns, "motions": motions}
    for key, count in (counts | {"repetitions": repetitions, "units_per_muscle": units_per_muscle}).items():
        _require(isinstance(count, int) and count >= 1, key, count, "a whole number of at least 1")
    amounts = {"rest_s": rest_s, "hold_s": hold_s, "noise_uv": noise_uv, "mains_uv": mains_uv}
    for key, value in (amounts | {"mains_hz": mains_hz}).items():
        _require(isinstance(value, int | float) and 0 <= value < math.inf, key, value, "0 or more")
    _require(motions <= len(MOTIONS), "motions", motions, f"at most {len(MOTIONS)}")
    _require(isinstance(fs, int | float) and fs >= 500, "fs", fs, "at least 500 Hz")
    _require(isinstance(ramp_s, int | float) and ramp_s >= 0.1, "ramp_s", ramp_s, "at least 0.1")
    _require(isinstance(effort, int | float) and 0 < effort <= 1, "effort", effort, "above 0 and at most 1")

    anatomy, behaviour = (np.random.default_rng([seed, stream]) for stream in range(2))
    corners = np.cumsum([0, rest_s, ramp_s, hold_s, ramp_s])
    clock = np.arange(math.ceil(corners[-1] * _KINEMATICS_HZ) + 1) / _KINEMATICS_HZ
    cue = np.interp(clock, corners, [0, 0, 1, 1, 0])
    performed = {
        (motion, str(repetition + 1)): _perform(motion, cue, effort, units_per_muscle, behaviour)
        for repetition in range(repetitions)
        for motion in list(MOTIONS)[:motions]
    }
    fired = np.any([[len(train) > 0 for train in trains] for trains, *_ in performed.values()], axis=0)

    layouts = tuple(np.arange(grids * rows * columns).reshape(grids, columns, rows).transpose(0, 2, 1))
    channels = [f"grid{g + 1}_{index + 1}" for g in range(grids) for index in range(rows * columns)]
    setup = _Setup(
        pool=Pool.scattered(units_per_muscle, anatomy).only(fired),
        places=electrodes(grids * columns, rows),
        noise=torch.from_numpy(noise_uv * anatomy.lognormal(0, 0.25, len(channels))).float(),
        mains=torch.from_numpy(mains_uv * anatomy.lognormal(0, 0.5, len(channels))).float(),
        mains_hz=mains_hz,
        fs=float(fs),
        n_samples=round(corners[-1] * fs),
        channels=channels,
        grids=layouts,
    )
    trials, truth = [], {}
    for (motion, repetition), (all_trains, angles, progress) in performed.items():
        trains = [all_trains[unit] for unit in np.flatnonzero(fired)]
        changes = drift if drift and int(repetition) >= drift.first_repetition else Drift()
        source = _Source(setup, motion, trains, angles, progress, changes, int(behaviour.integers(2**31)))
        name = f"{motion} {repetition}"
        trials.append(Trial(name, source, 0, setup.n_samples, motion, repetition=repetition))
        truth[trials[-1].label, trials[-1].repetition] = [np.rint(train * fs).astype(int) for train in trains]
    return Study(
        name="simulated forearm",
        trials=trials,
        fs=setup.fs,
        channels=channels,
        unit="uV",
        targets=list(TARGETS),
        target_units=dict.fromkeys(TARGETS, "deg"),
        grids=layouts,
        simulated=True,
        truth=TrueFirings(truth),
    )


def _require(holds: bool, key: str, value: object, allowed: str) -> None:
    if not holds:
        raise InputError(f"the simulation's {key}={value} must be {allowed}.")


def _perform(
    motion: str, cue: np.ndarray, effort: float, n_units: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Follow the cue imperfectly. Return the firing times, and at 80 Hz the angles and their progress."""

    def slow_noise(seconds: float) -> np.ndarray:
        width = seconds * _KINEMATICS_HZ
        smooth = gaussian_filter1d(rng.standard_normal(len(cue)), width, mode="wrap")
        return smooth * math.sqrt(2 * math.sqrt(math.pi) * width)  # unit variance

    intent = cue * (rng.normal(1, 0.04) + 0.03 * slow_noise(0.5))
    trains = []
    for usual in SHARES[list(MOTIONS).index(motion)]:
        share = usual * rng.lognormal(0, 0.1)
        trains += fire(effort * share * intent * (1 + 0.04 * slow_noise(0.08)), _KINEMATICS_HZ, n_units, rng)
    keep = math.exp(-1 / (0.1 * _KINEMATICS_HZ))  # muscle and hand follow the drive with a lag of 100 ms
    progress = lfilter([1 - keep], [1, -keep], intent)
    sway = 0.5 * np.stack([slow_noise(0.5) for _ in TARGETS], axis=1)
    return trains, np.outer(progress, MOTIONS[motion]) + sway, progress


@dataclass(frozen=True, eq=False)
class _Setup:
    """What all trials share: the arm, and the electrodes on it."""

    pool: Pool
    places: np.ndarray
    noise: Tensor
    mains: Tensor
    mains_hz: float
    fs: float
    n_samples: int
    channels: list[str]
    grids: tuple[np.ndarray, ...]

    @cached_property
    def potentials(self) -> Tensor:
        return self.pool.potentials(self.places, self.fs)


@dataclass(eq=False)
class _Source:
    """Computes one trial's recording when it is first read."""

    setup: _Setup
    motion: str
    trains: list[np.ndarray]
    angles: np.ndarray
    progress: np.ndarray
    drift: Drift
    seed: int

    def __call__(self) -> Recording:
        return self.recording

    @cached_property
    def recording(self) -> Recording:
        setup, rng = self.setup, np.random.default_rng(self.seed)
        times, clock = np.arange(setup.n_samples) / setup.fs, np.arange(len(self.angles)) / _KINEMATICS_HZ
        if self.drift.changes_potentials:
            motion, progress = list(MOTIONS).index(self.motion), np.interp(times, clock, self.progress)
            emg = self.drift.muscle_signal(
                setup.pool, setup.places, self.trains, motion, progress, setup.fs, rng
            )
        else:
            emg = superpose(setup.potentials, self.trains, setup.fs, setup.n_samples, rng)
        self.drift.at_electrodes(emg, setup.grids, setup.fs, np.random.default_rng([self.seed, 1]))
        noise = torch.empty_like(emg).normal_(generator=torch.Generator().manual_seed(self.seed))
        phase = 2 * np.pi * (setup.mains_hz * times + rng.random())
        hum = torch.from_numpy(np.sin(phase) + 0.2 * np.sin(3 * phase)).float()
        emg.addcmul_(noise, setup.noise).addr_(hum, setup.mains)
        return Recording(
            emg=emg.numpy(),
            fs=setup.fs,
            channels=setup.channels,
            unit="uV",
            aux={name: np.interp(times, clock, self.angles[:, axis]) for axis, name in enumerate(TARGETS)},
            aux_units=dict.fromkeys(TARGETS, "deg"),
            grids=setup.grids,
            format="simulated",
        )
