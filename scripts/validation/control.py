"""Commands in a stream: from cues, and in later sessions."""

import numpy as np
import pandas as pd

from emgsyn.control.streams import DELAYS_MS, NO_COMMAND, Streams
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.export.torchscript import decode_fresh, load_torchscript
from validation.bench import PEER, Bench, Table, cued_hold, exported, first_day

COMMANDS = ("align=true", "commands=true")
_CHANGES, _FOLLOWED_S = 84, 0.5
_COLUMNS = {  # the scale and the digits of each score
    "clean": (100, 0), "wrong_per_gesture": (1, 2), "missed": (100, 0), "false_per_minute": (1, 1),
    "start_ms": (1, 0), "stop_ms": (1, 0), "hold": (100, 1),
}  # fmt: skip
_SPLICED_COLUMNS = {"followed": (100, 0), "spliced_stop_ms": (1, 0)}
_WITH_COMMANDS = "`hybrid align=true commands=true`"
_VOTES = {DELAYS_MS[2]: "The same, with a vote of 9 frames", DELAYS_MS[-1]: "The same, with a vote of 25"}


def cued(bench: Bench) -> Table:
    """Train on three uncut repetitions of the single motions, and stream the other two."""
    return _table(_halves(bench), _COLUMNS)


def changes(bench: Bench) -> Table:
    """The same decoders on holds that are spliced together."""
    return _table([half.filter(like=_WITH_COMMANDS) for half in _halves(bench)], _SPLICED_COLUMNS)


def sessions(bench: Bench) -> Table:
    """Train on four repetitions of session 1, and stream the other two, and sessions 2 and 3."""
    means = bench.by_person(_sessions, "myo_people").mean()
    return _table(
        [means.filter(like=day).rename(lambda key: key.partition("/")[2]) for day in ("same/", "later/")],
        _COLUMNS,
    )


def _halves(bench: Bench) -> list[pd.Series]:
    people = bench.by_person(_cued, "cued")
    return [people[:6].mean(), people[6:].mean()]


def _table(groups: list[pd.Series], columns: dict[str, tuple[int, int]]) -> Table:
    """Give each cell the mean of each group. Their keys are "row/score"."""
    return {
        row: [
            ", ".join(f"{scale * group[f'{row}/{key}']:.{digits}f}" for group in groups)
            for key, (scale, digits) in columns.items()
        ]
        for row in dict.fromkeys(key.partition("/")[0] for key in groups[0].index)
    }


def _cued(bench: Bench, person: str) -> dict:
    study = bench.person("cued", person)
    singles = [trial for trial in study.trials if "+" not in (trial.label or "")]
    train, test = ([t for t in singles if t.repetition in tuple(part)] for part in ("123", "45"))
    split, holds = Split(train, test, ""), [cued_hold(trial, study.fs) for trial in test]
    cut_out = Split([cued_hold(trial, study.fs) for trial in train], test, "")
    streams = _streams(exported(study, split, *COMMANDS), study, test)
    return {
        _WITH_COMMANDS: _scores(streams, holds) | spliced(streams, holds),
        "`hybrid align=true`": _scores(_streams(exported(study, split, "align=true"), study, test), holds),
        **_with_votes(
            "LS4 + LDA on cut-out holds", _streams(exported(study, cut_out, *PEER), study, test), holds
        ),
    }


def _sessions(bench: Bench, person: str) -> dict:
    study = bench.person("myo_people", person)
    train, same, later = first_day(study.trials)
    fixed, adaptive, peer = (
        exported(study, Split(train, same, ""), *overrides)
        for overrides in (COMMANDS, (*COMMANDS, "adapt=true"), PEER)
    )
    return {
        day: {
            _WITH_COMMANDS: _scores(_streams(fixed, study, test), test),
            "The same with `adapt=true`": _scores(_streams(adaptive, study, test), test),
            **_with_votes("LS4 + LDA", _streams(peer, study, test), test),
        }
        for day, test in {"same": same, "later": later}.items()
    }


def _streams(decoder: bytes, study: Study, trials: list[Trial]) -> Streams | None:
    return Streams.of(*load_torchscript(decoder), study, trials)


def _scores(streams: Streams | None, holds: list[Trial]) -> dict[str, float]:
    return {} if streams is None else streams.scores() | {"hold": hold_accuracy(streams, holds)}


def _with_votes(title: str, streams: Streams | None, holds: list[Trial]) -> dict:
    voted = {name: _scores(streams and streams.at_delay(lag), holds) for lag, name in _VOTES.items()}
    return {title: _scores(streams, holds)} | voted


def hold_accuracy(streams: Streams, holds: list[Trial]) -> float:
    """Return the share of the windows within these stretches at which the command is right."""
    metadata, right = streams.metadata, []
    for gestures, ends, commands in streams.streams:
        for hold in (hold for hold in holds if hold.source is gestures[0].source):
            inside = (hold.start + metadata.window_ms * metadata.fs / 1000 <= ends) & (ends <= hold.stop)
            wanted = NO_COMMAND if hold.label == streams.rest else metadata.classes.index(hold.label or "")
            right.append(commands[inside] == wanted)
    return float(np.concatenate(right).mean())


def spliced(streams: Streams, holds: list[Trial]) -> dict[str, float]:
    """Join holds of different motions at random, and then each with rest. Time how the command follows."""
    rng, metadata = np.random.default_rng(0), streams.metadata
    motions, rests = ([x for x in holds if (x.label == streams.rest) == is_rest] for is_rest in (False, True))

    def delays_s(sequence: list[Trial]) -> np.ndarray:
        decided = decode_fresh(streams.decoder, np.concatenate([hold.emg() for hold in sequence])).argmax(
            axis=1
        )
        times = (metadata.window_ms + metadata.step_ms * np.arange(len(decided))) / 1000
        starts = np.cumsum([0, *map(len, sequence)])[:-1] / metadata.fs
        wanted = np.array([metadata.classes.index(hold.label or "") for hold in sequence])
        since = times - starts[:, None]  # (holds, frames)
        return np.min(since, axis=1, where=(since > 0) & (decided == wanted[:, None]), initial=np.inf)

    changes = motions[:1]
    while len(changes) <= _CHANGES:
        others = [hold for hold in motions if hold.label != changes[-1].label]
        changes.append(others[rng.integers(len(others))])
    releases = [x for index, hold in enumerate(motions) for x in (hold, rests[index % len(rests)])]
    return {
        "followed": float(np.mean(delays_s(changes)[1:] <= _FOLLOWED_S + 1e-9)),
        "spliced_stop_ms": 1000 * float(np.median(delays_s(releases)[1::2])),
    }
