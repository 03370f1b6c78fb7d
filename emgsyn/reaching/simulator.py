"""A simulated cohort of healthy people and stroke patients making centre-out reaches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import signal

from emgsyn.checks import require_choice, require_count, require_positive
from emgsyn.data.trials import Study, Trial
from emgsyn.errors import InputError
from emgsyn.io.recording import Recording
from emgsyn.reaching.arm_model import Arm, minimum_jerk, recruit

# The greatest shoulder and elbow torques in N m, then the weight in each synergy.
_SYNERGIES = ("shoulder flexor", "shoulder extensor", "elbow flexor", "elbow extensor")
_MUSCLES = {
    "pectoralis": ((25, 0), (1.0, 0.0, 0.0, 0.0)),
    "deltoid anterior": ((15, 0), (0.9, 0.0, 0.0, 0.2)),
    "deltoid middle": ((-8, 0), (0.0, 0.7, 0.0, 0.3)),
    "deltoid posterior": ((-18, 0), (0.0, 1.0, 0.0, 0.0)),
    "teres major": ((-10, 0), (0.0, 0.6, 0.0, 0.0)),
    "trapezius": ((0, 0), (0.0, 0.4, 0.3, 0.0)),
    "biceps": ((5, 20), (0.3, 0.0, 0.9, 0.0)),
    "brachioradialis": ((0, 20), (0.0, 0.0, 1.0, 0.0)),
    "triceps long": ((-6, -15), (0.0, 0.3, 0.0, 0.9)),
    "triceps lateral": ((0, -18), (0.0, 0.0, 0.0, 1.0)),
}
_NAMES = list(_MUSCLES)
_TORQUES, _WEIGHTS = (np.array(column, dtype=float) for column in zip(*_MUSCLES.values(), strict=True))
_OFTEN_WEAK = ("deltoid anterior", "deltoid posterior", "triceps long", "triceps lateral")
_COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")
_POSITION = ("hand_x", "hand_y")

_HOME_DEGREES = np.array([45, 95])  # of shoulder and elbow flexion
_DISTANCE_M, _BEFORE_S, _AFTER_S = 0.14, 1.0, 0.6
_ONSET_PHASE = (1 - np.sqrt(1 - np.sqrt(0.05))) / 2  # where speed passes 5% of its peak
_ACTIVATION_S = 0.04  # the lag from excitation to force, beyond the pure delay
_MAXIMAL_MV, _NOISE_MV, _POSITION_NOISE_M = 0.5, 0.003, 2e-5
_WEAKNESS, _MERGING, _COUPLING, _UNSTEADINESS = 0.8, 0.9, 0.6, 1.5  # each times the severity
_PLANTED_FACTOR = 2.0


@dataclass(frozen=True)
class Impairment:
    """The impairment that was simulated in a patient.

    Attributes:
        weak: The muscles that lose part of their drive.
        merged: The two synergies that recruit each other.
        factors: `(directions, muscles)`: the EMG within 100 ms of the onset, as a multiple of what
            the same person would make unimpaired.
    """

    severity: float
    weak: list[str]
    merged: list[str]
    factors: np.ndarray

    @property
    def planted(self) -> np.ndarray:
        """Return 1 where the EMG is at least doubled, -1 where it is at least halved, and else 0."""
        return (self.factors >= _PLANTED_FACTOR).astype(int) - (self.factors <= 1 / _PLANTED_FACTOR)


@dataclass(frozen=True)
class ReachTruth:
    """`onsets` holds each trial's movement onset in samples, by name; `impairments` is by subject."""

    directions: list[str]
    onsets: dict[str, int]
    impairments: dict[str, Impairment]


@dataclass(frozen=True)
class _Person:
    arm: Arm
    home: np.ndarray
    weights: np.ndarray  # (synergies, muscles)
    pulls: np.ndarray  # (synergies, joints), in N m
    cocontraction: float
    tone: np.ndarray
    delay_s: float
    gains: np.ndarray
    mixing: np.ndarray  # (synergies, synergies): the identity in health
    drive: np.ndarray  # each muscle's share of its command: 1 in health
    spread: float = 1.0

    @classmethod
    def healthy(cls, rng: np.random.Generator) -> "_Person":
        """Draw a healthy person's build, synergies and electrode gains."""
        arm, n = Arm(rng.lognormal(0, 0.15)), len(_NAMES)
        weights = (_WEIGHTS * rng.lognormal(0, 0.25, _WEIGHTS.shape) + rng.uniform(0, 0.08, _WEIGHTS.shape)).T
        return cls(
            arm,
            home=arm.hand(np.radians(_HOME_DEGREES + rng.normal(0, 5, 2).clip(-10, 10))),
            weights=weights,
            pulls=weights @ _TORQUES * rng.lognormal(0, 0.2),
            cocontraction=0.15 * rng.lognormal(0, 0.3),
            tone=0.01 * rng.lognormal(0, 0.3, n),
            delay_s=rng.normal(0.05, 0.01),
            gains=rng.lognormal(0, 0.3, n),
            mixing=np.eye(len(_SYNERGIES)),
            drive=np.ones(n),
        )

    def path(self, time: np.ndarray, angle: float, duration_s: float, distance: float) -> np.ndarray:
        """Return the hand's position in metres, `(time, 2)`, for a reach that starts at time 0."""
        heading = np.array([np.cos(angle), np.sin(angle)])
        return self.home + distance * minimum_jerk(time / duration_s)[:, None] * heading

    def commands(self, ahead: np.ndarray, fs: float) -> np.ndarray:
        """Return `(time, synergies)` for the hand's path as it will be `delay_s` later."""
        torques = self.arm.torques(ahead, fs)
        commands = recruit(torques + _ACTIVATION_S * np.gradient(torques, 1 / fs, axis=0), self.pulls)
        return commands @ self.mixing + self.cocontraction * commands.max(axis=1, keepdims=True)

    def onset_rms(self, angle: float, duration_s: float) -> np.ndarray:
        """Return each muscle's RMS within 100 ms of the onset of a reach without random variation."""
        time = np.arange(-0.1, 0.1, 0.001) + _ONSET_PHASE * duration_s + self.delay_s
        commands = self.commands(self.path(time, angle, duration_s, _DISTANCE_M), 1000.0)
        level = _MAXIMAL_MV * (self.tone + commands @ self.weights * self.drive)
        return np.sqrt(np.square(level).mean(axis=0) + _NOISE_MV**2)


def simulate_reaches(
    seed: int = 0,
    healthy: int = 9,
    severities: Sequence[float] = (0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0),
    directions: int = 4,
    durations_s: Sequence[float] = (0.3, 0.6, 1.0),
    repetitions: int = 5,
    fs: float = 1000.0,
    variability: float = 0.15,
) -> Study:
    """Simulate centre-out reaches of healthy people and stroke patients, with the EMG of ten muscles.

    Muscles follow the torques of a minimum-jerk reach through four synergies. A patient's hand is
    guided along the same kind of path, whatever the muscles do.

    Args:
        seed: Of the people and of their trials.
        healthy: The number of healthy people, named "healthy1" and so on.
        severities: One number from 0 to 1 for each patient, named "patient1" and so on.
        directions: 4 or 8 targets, labelled with points of the compass.
        durations_s: The durations of the reaches.
        repetitions: The reaches in each direction at each duration.
        fs: The sampling rate in Hz.
        variability: How much each muscle's drive and resting tone vary between trials, as the standard
            deviation of their logarithm. `data=reach` sets 0.35, as in one real person's pushes.

    Returns:
        A study in mV, with the signals `hand_x` and `hand_y` in metres. Its `truth` is a `ReachTruth`.

    Example:
        >>> study = simulate_reaches(healthy=1, severities=[0.8], repetitions=1)
        >>> len(study.trials), study.truth.impairments["patient1"].planted.shape
        (24, (4, 10))
    """
    require_count("data.simulation.seed", seed, least=0)
    require_count("data.simulation.healthy", healthy, least=0 if severities else 1)
    require_choice("data.simulation.directions", directions, (4, 8))
    require_count("data.simulation.repetitions", repetitions)
    require_count("data.simulation.fs", round(fs), least=200)
    require_positive("data.simulation.variability", variability, or_zero=True)
    for duration_s in durations_s or [0]:
        require_positive("data.simulation.durations_s", duration_s)
    if not all(0 <= severity <= 1 for severity in severities):
        raise InputError(f"data.simulation.severities={list(severities)} must each be from 0 to 1.")

    angles = {
        name: index * np.pi / 4 for index, name in enumerate(_COMPASS) if directions == 8 or index % 2 == 0
    }
    truth, trials = ReachTruth(list(angles), {}, {}), []
    people = [("healthy", n + 1, None) for n in range(healthy)]
    for group, number, severity in [*people, *(("patient", n + 1, s) for n, s in enumerate(severities))]:
        rng, subject = np.random.default_rng([seed, number, severity is None]), f"{group}{number}"
        person = _Person.healthy(rng)
        if severity is not None:
            person, truth.impairments[subject] = _impair(
                person, severity, [*angles.values()], durations_s, rng
            )
        for repetition, duration_s in enumerate(list(durations_s) * repetitions, 1):
            for label, angle in angles.items():
                name = f"{subject} {label} {repetition}"
                emg, hand, truth.onsets[name] = _reach(person, angle, duration_s, fs, variability, rng)
                aux, units = dict(zip(_POSITION, hand.T, strict=True)), dict.fromkeys(_POSITION, "m")
                source = partial(Recording, emg, float(fs), _NAMES, "mV", aux, units)
                trials.append(Trial(name, source, 0, len(emg), label, subject, repetition=str(repetition)))
    return Study("simulated reaches", trials, float(fs), list(_NAMES), "mV", simulated=True, truth=truth)


def _impair(
    person: _Person,
    severity: float,
    angles: list[float],
    durations_s: Sequence[float],
    rng: np.random.Generator,
) -> tuple[_Person, Impairment]:
    weak = sorted(rng.choice(_OFTEN_WEAK, 2, replace=False).tolist())
    merged = np.sort(rng.choice(len(_SYNERGIES), 2, replace=False))
    mixing = person.mixing.copy()
    mixing[merged, merged[::-1]] = _MERGING * severity
    mixing[:2, 2] = np.maximum(mixing[:2, 2], _COUPLING * severity)  # the shoulder recruits elbow flexors
    drive = 1 - _WEAKNESS * severity * np.isin(_NAMES, weak)
    patient = replace(person, mixing=mixing, drive=drive, spread=1 + _UNSTEADINESS * severity)
    ratios = [[patient.onset_rms(a, d) / person.onset_rms(a, d) for a in angles] for d in durations_s]
    factors = np.exp(np.log(ratios).mean(axis=0))
    return patient, Impairment(severity, weak, [_SYNERGIES[index] for index in merged], factors)


def _reach(
    person: _Person, angle: float, duration_s: float, fs: float, variability: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return one trial's EMG, hand position and onset."""

    def varied(deviation: float, size: int | None = None) -> np.ndarray:
        return np.asarray(rng.lognormal(0, deviation * person.spread, size))

    duration_s *= float(varied(0.1))
    shape = (
        angle + np.radians(rng.normal(0, 4 * person.spread)),
        duration_s,
        _DISTANCE_M * rng.uniform(0.95, 1.05),
    )
    before = round(fs * (_BEFORE_S + rng.uniform(0, 0.2)))
    time = np.arange(-before, round(fs * (duration_s + _AFTER_S))) / fs

    commands = person.commands(person.path(time + person.delay_s, *shape), fs) * varied(0.15, len(_SYNERGIES))
    deviation = np.hypot(variability, 0.15 * np.sqrt(person.spread**2 - 1))  # a patient is also unsteady
    drive, tone = rng.lognormal(0, deviation, (2, len(_NAMES)))
    level = _MAXIMAL_MV * np.minimum(person.tone * tone + commands @ person.weights * person.drive * drive, 1)
    band = signal.butter(2, [30, min(200, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    carrier, noise = rng.standard_normal((2, *level.shape), dtype=np.float32)
    carrier = signal.sosfilt(band, carrier, axis=0)
    emg = person.gains * (level * carrier / carrier.std() + _NOISE_MV * noise)
    hand = person.path(time, *shape) + rng.normal(0, _POSITION_NOISE_M, (len(time), 2))
    return emg.astype(np.float32), hand.astype(np.float32), before + round(fs * _ONSET_PHASE * duration_s)
