"""The study that holds a set of trials."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from emgsyn.checks import require_positive
from emgsyn.data import arrays
from emgsyn.data.people import people_apart
from emgsyn.data.trial import DETAILS, Trial, distinct
from emgsyn.decoder.framing import Place
from emgsyn.errors import InputError, counted, quoted
from emgsyn.io.recording import Recording
from emgsyn.naming import column_key, matching_name, natural_key
from emgsyn.notes import note

if TYPE_CHECKING:
    import pandas as pd

AnyTrial = TypeVar("AnyTrial", bound=Trial)

SPLITS = {"train": "train", "training": "train", "val": "val", "validation": "val", "test": "test"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Trials that share a rate, channels and a unit. Make one with `emgsyn.load` or `Study.from_arrays`.

    Attributes:
        name: How messages and reports refer to the data.
        trials: Each has `emg()`, `label`, `subject`, `session`, `repetition` and `split`.
        fs: The sampling rate in Hz.
        channels: The name of each EMG channel.
        unit: The unit of the EMG, such as "mV", or None if it is not known.
        targets: The signals to regress. Without any, the task is to tell labels apart.
        target_units: The units of the targets that state one.
        grids: Electrode layouts, each `(rows, columns)` of channel indices with -1 for no electrode.
        simulated: Whether a simulator made the data. Every output then says so.
        truth: What a simulator planted, for scoring only.

    Example:
        >>> import emgsyn
        >>> emgsyn.load(data="emg")
        <Study "simulated armband": 42 trials, 84 s, 8 channels at 1000 Hz; 7 classes; simulated>
    """

    name: str
    trials: list[Trial]
    fs: float
    channels: list[str]
    unit: str | None = None
    targets: list[str] = field(default_factory=list)
    target_units: dict[str, str] = field(default_factory=dict)
    grids: tuple[np.ndarray, ...] = ()
    simulated: bool = False
    truth: Any = None
    origin: Any = field(default=None, init=False)  # set by `emgsyn.load`; a changed copy has none

    @classmethod
    def from_arrays(
        cls,
        signals: Any,
        fs: float | None = None,
        *,
        labels: Any = None,
        targets: Any = None,
        splits: Any = None,
        subjects: Any = None,
        sessions: Any = None,
        repetitions: Any = None,
        channels: Any = None,
        target_names: Any = None,
        unit: str | None = None,
        name: str = "arrays",
        columns: Mapping[str, Any] | None = None,
    ) -> "Study":
        """Make a study from arrays, tensors or pandas tables. They are copied as float32.

        Args:
            signals: Raw EMG, as one `(time, channels)` array for each trial. Trials may differ in length.
            fs: The sampling rate in Hz. It is required.
            labels: The class of each trial, as a name or a number.
            targets: For regression, one `(time, targets)` or `(time,)` array for each trial, at the rate
                of the EMG.
            splits: "train", "val" or "test" for each trial. By default the last repetitions are tested.
            subjects: The person of each trial.
            sessions: The session of each trial.
            repetitions: The repetition of each trial. By default, each label's trials are counted.
            channels: A name for each channel, or the columns to take from a table. By default a table's
                columns, without those named as time, labels or other sensors; or else ch1, ch2 and so on.
            target_names: A name for each target. By default a table's columns, or target1 and so on.
            unit: The unit of the EMG, such as "mV". Later recordings in other units are converted to it.
            name: How messages and reports refer to the data.
            columns: Further columns of a manifest, with a value for each trial: `{"group": [...]}`.
                Subjects of one name in different groups are different people, such as "patient_1".

        Returns:
            A study for `emgsyn.train`, `Run.evaluate` and the analyses.

        Raises:
            InputError: With the argument that is wrong, and the fix.

        Example:
            >>> signals = np.random.default_rng(0).normal(size=(6, 400, 8))
            >>> Study.from_arrays(signals, fs=200, labels=["rest", "fist"] * 3)
            <Study "arrays": 6 trials, 12 s, 8 channels at 200 Hz; 2 classes>
        """
        if fs is None:
            raise InputError("fs is missing. Give the sampling rate in Hz, such as fs=1000.")
        require_positive("fs", fs)
        signals, channels = arrays.by_name(signals, channels)
        emg = arrays.checked_signals(signals)
        channels = arrays.checked_names(channels, "channels", emg[0].shape[1], "ch")
        aux = [{} for _ in emg] if targets is None else arrays.checked_targets(targets, emg, target_names)
        lists = zip(DETAILS, (labels, subjects, sessions, repetitions, splits), strict=True)
        details = {key: arrays.checked_text(values, f"{key}s", len(emg)) for key, values in lists}
        if unknown := {split for split in details["split"] if split and split.lower() not in SPLITS}:
            raise InputError(f'splits holds {quoted(sorted(unknown))}. Use "train", "val" or "test".')
        details["split"] = [split and SPLITS[split.lower()] for split in details["split"]]
        further = {
            column_key(key): arrays.checked_text(values, f"columns[{key!r}]", len(emg))
            for key, values in (columns or {}).items()
        }
        trials = (
            Trial(
                f"trial {index}",
                partial(Recording, signal, float(fs), channels, unit, aux[index]),
                0,
                len(signal),
                **{key: values[index] for key, values in details.items()},  # type: ignore[arg-type]
                columns={key: text for key, values in further.items() if (text := values[index])},
            )
            for index, signal in enumerate(emg)
        )
        return cls(
            name, list(with_repetitions(people_apart(trials))), float(fs), channels, unit, list(aux[0])
        )

    def dataset(
        self,
        window_ms: float = 200.0,
        step_ms: float = 50.0,
        *,
        trials: Sequence[Trial] | str | None = None,
        channels_first: bool = False,
        transform: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Return the windows as a torch `Dataset`, for a training loop of your own. They are read on demand.

        Neighbouring windows share samples, so never split the result at random. Choose whole trials instead.

        Args:
            window_ms: The length of a window. No window crosses the edge of a trial.
            step_ms: The time between windows.
            trials: Some of this study's trials; or "train", "val" or "test", for that part of the split that
                `emgsyn.train` makes by default. By default all.
            channels_first: Give windows as `(channels, time)`, as torch's convolutions take them.
            transform: Called on each window.

        Returns:
            Pairs of an unfiltered `(time, channels)` window and its class index or targets.

        Example:
            >>> import emgsyn
            >>> window, label = emgsyn.load(data="emg").dataset(200, 50, trials="train")[0]
            >>> window.shape, label.shape
            (torch.Size([200, 8]), torch.Size([]))
        """
        from emgsyn.data.windows import window_dataset  # it needs torch, which reading a study does not

        return window_dataset(self, window_ms, step_ms, trials, channels_first, transform)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each trial, with its name, its duration in seconds and the details that it has."""
        import pandas as pd

        rows = [
            {"trial": trial.name, "duration_s": len(trial) / self.fs}
            | {key: getattr(trial, key) for key in DETAILS}
            | {key: text for key, text in trial.columns.items() if key not in ("trial", "duration_s")}
            for trial in self.trials
        ]
        return pd.DataFrame(rows).dropna(axis=1, how="all")

    def describe(self) -> str:
        """Return the size of the study and what it decodes, in one line."""
        text = f"{counted(len(self.trials), 'trial')}, {sum(map(len, self.trials)) / self.fs:.0f} s, "
        text += f"{len(self.channels)} channels at {self.fs:g} Hz"
        if self.targets:
            targets = ", ".join(self.targets) if len(self.targets) <= 4 else f"{len(self.targets)} targets"
            return f"{text}; decoding {targets}"
        n_classes = len(distinct(self.trials, "label"))
        return f"{text}; {counted(n_classes, 'class', 'classes')}" if n_classes else text

    def __repr__(self) -> str:
        simulated = "; simulated" if self.simulated else ""
        return f'<{type(self).__name__} "{self.name}": {self.describe()}{simulated}>'


def by_recording(trials: Iterable[AnyTrial]) -> list[list[AnyTrial]]:
    """Group the trials by their recording, keeping their order."""
    groups: dict[int, list[AnyTrial]] = {}
    for trial in trials:
        groups.setdefault(id(trial.source), []).append(trial)
    return list(groups.values())


def by_subject(trials: Iterable[Trial]) -> dict[str | None, list[Trial]]:
    """Group the trials by their person, in natural order."""
    groups: dict[str | None, list[Trial]] = {}
    for trial in trials:
        groups.setdefault(trial.subject, []).append(trial)
    return dict(sorted(groups.items(), key=lambda group: natural_key(group[0] or "")))


def with_classes(study: Study, classes: list[str]) -> Study:
    """Spell the labels as a decoder's `classes` do, where they differ only as "1", "01" and "1.0" do."""
    labels = distinct(study.trials, "label")
    matches = {label: matching_name(label, classes) for label in labels}
    respelled: dict[str | None, str] = {
        label: match for label, match in matches.items() if match and match not in labels
    }
    if not respelled:
        return study
    note(f"Took the labels {quoted(respelled)} for the decoder's classes {quoted(respelled.values())}.")
    return replace(study, trials=[replace(t, label=respelled.get(t.label, t.label)) for t in study.trials])


def with_repetitions(trials: Iterable[Trial]) -> Iterator[Trial]:
    """Where no repetition is given, count each label's trials within a person's session."""
    seen: Counter[tuple[str | None, ...]] = Counter()
    for trial in trials:
        key = (trial.subject, trial.session, trial.label)
        seen[key] += 1
        yield replace(trial, repetition=trial.repetition or str(seen[key]))


def places_of(study: Study, trials: Sequence[Trial]) -> list[Place]:
    """Return where each of a study's trials, or of their parts, lies in its recording."""
    wholes = {trial.name: (trial.start, trial.stop) for trial in (*trials, *study.trials)}
    recordings = {key: index for index, key in enumerate(dict.fromkeys(id(trial.source) for trial in trials))}
    return [Place(t.name, recordings[id(t.source)], t.start, wholes[t.name]) for t in trials]
