"""Decoders of motor units, under drift, and finger angles."""

from tempfile import TemporaryDirectory

import numpy as np

import emgsyn
from emgsyn.configuration.settings import CONF
from emgsyn.data.splits import Given
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.framing import Framing
from emgsyn.evaluation.scores import pooled_r2
from validation.bench import Bench, Table, cells

DECODERS = [  # RMS, fixed units, adaptive units, and those with RMS
    ("frontend=rms",),
    (),
    ("adapt=true",),
    ("frontend=units_rms", "adapt=true"),
]
_UNITS = ("frontend/units", "frontend/true_units_offline", "frontend/true_units_online")
_RAMP_S = 6.0


def main_job(bench: Bench) -> Table:
    """The main job on the simulated forearm, and on the real recording."""
    titles = "Wrist angles of the **simulated** forearm", "Force of `otb_vastus`, trained on its first half"
    runs = bench.runs([("data=hdemg",), _real(bench)])
    return {
        title: [
            *cells([run.get(key, np.nan) for key in _UNITS], 0),
            *cells([run["test/r2"], run["baseline/r2"]], 3),
        ]
        for title, run in zip(titles, runs, strict=True)
    }


def _real(bench: Bench) -> tuple[str, ...]:
    (file,) = (bench.data / "otb_vastus").glob("*.mat")
    return "data=hdemg", f"data.path={file}", "split.test_fraction=0.5"


def real_drift(bench: Bench) -> Table:
    """Each decoder on the real test half, with simulated changes."""
    scores = bench.each(_real_drift, DECODERS)
    return {change: cells([decoder[change] for decoder in scores], 2) for change in scores[0]}


def _real_drift(bench: Bench, overrides: tuple[str, ...]) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        settings = {"robustness": False, "cache_dir": bench.work / "cache"}
        run = emgsyn.train(output_dir=folder, overrides=[*_real(bench), *overrides], **settings)
        study = run.test_trials()
        (test,), framing = (
            study.trials,
            Framing.from_ms(study.fs, run.metadata.window_ms, run.metadata.step_ms),
        )
        force = test.aux(study.targets)[test.frame_ends(framing)]
        changed = _changes(test.emg(), study).items()
        return {change: pooled_r2(force, run.predict(emg.astype(np.float32))) for change, emg in changed}


def _changes(emg: np.ndarray, study: Study) -> dict[str, np.ndarray]:
    """Return the signal under each change. Those of the gains and the place ramp in over 6 s."""
    rng, (grid,) = np.random.default_rng(0), study.grids
    ramp = np.minimum(np.arange(len(emg)) / (_RAMP_S * study.fs), 1)[:, None]
    below, both = np.arange(emg.shape[1]), (grid[:-1] >= 0) & (grid[1:] >= 0)
    below[grid[:-1][both]] = grid[1:][both]
    one, draws = np.arange(emg.shape[1]) == rng.integers(emg.shape[1]), rng.standard_normal(emg.shape[1])
    noise = 3 * emg.std() * one * rng.standard_normal((len(emg), 1))
    return {
        "None": emg,
        "The amplitude falls to 0.7": emg * (1 - 0.3 * ramp),
        "To 0.5": emg * (1 - 0.5 * ramp),
        "It is 0.7 from the start": 0.7 * emg,
        "It rises to 1.3": emg * (1 + 0.3 * ramp),
        "Log gains move with a standard deviation of 0.1": emg * np.exp(0.1 * draws * ramp),
        "Of 0.2": emg * np.exp(0.2 * draws * ramp),
        "One electrode has noise of three times the signal, from the start": emg + noise,
        "One electrode is zero, from the start": emg * ~one,
        "The grid moves half a spacing, by interpolation": emg + 0.5 * ramp * (emg[:, below] - emg),
    }


def simulated_drift(bench: Bench) -> Table:
    """Each decoder under each change of the simulated forearm."""
    table = {}
    for drift in sorted(file.stem for file in (CONF / "drift").glob("*.yaml")):
        runs = bench.runs(("data=hdemg", f"drift={drift}", *overrides) for overrides in DECODERS)
        agreements = (
            f"{x['frontend/agreement']:.2f} ({x['frontend/true_units_online']:.0f})" for x in runs[1:3]
        )
        table[f"`{drift}`"] = [*cells([run["test/r2"] for run in runs], 3), *agreements]
    return table


def recipe(bench: Bench) -> Table:
    """The variants of `hdemg_regression`."""
    (metrics,), table = bench.runs([("experiment=hdemg_regression",)]), {}
    for title, ending in {"With clusters": "with clusters", "Without": "without clusters"}.items():
        runs = [metrics["variants"][f"{head} {ending}"] for head in ("Linear", "MLP", "GRU")]
        scores = (" ± ".join(cells([run["test/r2"], run["test/r2_std"]], 3)) for run in runs)
        table[title] = [*cells([runs[0][key] for key in _UNITS[::2]], 0), *scores]
    return table


def fingers(bench: Bench) -> Table:
    """The default of `data=ninapro` on the glove's angles."""
    people = bench.by_person(_fingers, "ninapro_db1")
    return {title: cells([*scores, scores.mean()], 3) for title, scores in people.items()}


def _fingers(bench: Bench, person: str) -> dict[str, float]:
    study = bench.load("ninapro_db1", subjects=[person])
    with TemporaryDirectory() as folder:
        run = emgsyn.train(study, output_dir=folder, robustness=False, cache_dir=None)
        tested, framing = (
            Given()(study.trials)[0].test,
            Framing.from_ms(study.fs, run.metadata.window_ms, run.metadata.step_ms),
        )
        whole = Trial("", tested[0].source, 0, max(trial.stop for trial in tested))
        ends, outputs = whole.frame_ends(framing), run.predict(whole.emg())
        inside = np.any([(t.start + framing.window - 1 <= ends) & (ends < t.stop) for t in tested], axis=0)
        unbroken = pooled_r2(whole.aux(study.targets)[ends[inside]], outputs[inside])
        return {
            "The default, each trial from a fresh state": run.metrics["test/r2"],
            "The same file and frames, fed each whole recording without a reset": unbroken,
            "RMS + ridge": run.metrics["baseline/r2"],
        }
