"""The calls that load a study, train a decoder and analyse recordings.

Each composes the same settings as the command of its name, and hands them to the feature's own package.
Those packages are imported on first use, because torch takes seconds to import.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from emgsyn.configuration.settings import Settings, is_own_key
from emgsyn.errors import InputError
from emgsyn.notes import collected_notes
from emgsyn.progress import progress_shown

if TYPE_CHECKING:
    from emgsyn.analysis.synergies.result import SynergyAnalysis
    from emgsyn.analysis.units.result import UnitAnalysis
    from emgsyn.benchmarking.result import BenchmarkResult
    from emgsyn.data.trials import Study
    from emgsyn.reaching.assessment.result import AssessmentResult
    from emgsyn.training.stored_run import Run

StudyLike: TypeAlias = "Study | str | Path | None"


def load(
    path: str | Path | None = None, fs: float | None = None, *, data: str | None = None, **settings: Any
) -> "Study":
    """Load a recording, a folder of recordings or a manifest as a study.

    Args:
        path: The file or folder. Without one, the result is the data set's simulation.
        fs: The sampling rate in Hz, for files that do not state it.
        data: A data set of `conf/data/`, as in `data=hdemg` on the command line. It chooses the loader, and
            the defaults that `train` uses. By default "emg", unless a recipe chooses another.
        **settings: That data set's other keys, such as `channels`, `targets`, `label_column`, `labels`,
            `subjects`, `skip_s` and `unit`, and the options of `emgsyn.read` for ambiguous files.

    Returns:
        The trials. Their samples are read when they are needed, so a study may be larger than memory.

    Example:
        >>> study = load(data="emg", labels=["rest", "flexion"])  # or load("trials.csv", fs=200)
        >>> study.trials[0].emg().shape
        (2000, 8)
    """
    from emgsyn.data.loading import load_with_origin

    return load_with_origin(path, data, {"fs": fs} | settings)


@progress_shown()
@collected_notes()
def train(
    study: StudyLike = None,
    model: Any = None,
    frontend: Any = None,
    output_dir: str | Path | None = None,
    overrides: Sequence[str] | Settings = (),
    **settings: Any,
) -> "Run":
    """Train a decoder, export it, score the exported file, and write a report, as `emgsyn train` does.

    Args:
        study: From `load` or `Study.from_arrays`, or a path. Without one, the settings choose the data.
        model: The name of a config in `conf/model/`; a `Head` class, or a `functools.partial` of one; a
            `Head`; or any `nn.Module` or class of them that maps `(batch, channels, time)` windows to
            `(batch, outputs)`. A module is copied before it is trained. By default the data set chooses:
            "hybrid", or "gru" for `data="hdemg"`.
        frontend: The name of a config in `conf/frontend/`, or an object such as `Features(["ls4"])`.
            By default the model or the data set chooses.
        output_dir: The run directory. By default a new folder under `runs/`.
        overrides: Settings as on the command line, such as `["window_ms=150", "split=kfold"]`.
        **settings: The same as keywords: `window_ms=150`, `split="kfold"`, `trainer={"max_epochs": 5}`.
            `optimizer`, `scheduler`, `loss`, `logger` and `callbacks` may be names or objects, and `trainer`
            takes any argument of Lightning's `Trainer`. `init_from` names a run to fine-tune, and `freeze`
            its parts that stay fixed. `config_dir` names a folder of your own configs.

    Returns:
        The finished run. Under `torchrun` or `srun`, every process but the first gets None.

    Example:
        >>> run = train(load(data="emg"), model="lda", window_ms=150)
        >>> run.metrics["test/accuracy"] > 0.9
        True
    """
    from emgsyn.training.experiment import train_variants
    from emgsyn.training.settings import training_settings

    job = training_settings(study, output_dir, overrides, settings | {"model": model, "frontend": frontend})
    return train_variants(job, _loaded(study))  # type: ignore[return-value]


@progress_shown()
@collected_notes()
def benchmark(
    datasets: Any = None,
    models: Any = None,
    protocol: str | Sequence[str] = "within",
    jobs: int = 1,
    output_dir: str | Path | None = None,
    overrides: Sequence[str] = (),
    **settings: Any,
) -> "BenchmarkResult":
    """Train and score every model on the same splits, and test their differences over people.

    Args:
        datasets: A study or a path, a list of them, or a dict of them by name.
        models: A list, or a dict by name. Each is the name of a config, which overrides may follow, as in
            `"lda frontend=ls4"`; a list of overrides; an object that `train` takes as its `model`; or a dict
            of the keywords of `train`. By default the default model, and LS4 + LDA or RMS + ridge.
        protocol: "within" for each person's own split, "new_session" for their last sessions, "new_person"
            to leave out each person in turn, or a list of these.
        jobs: The fits that run at once, each on one thread. The scores do not depend on it.
        output_dir: By default a new folder under `runs/`. Fits that it holds already are not run again.
        overrides: Settings as on the command line. Those of `train` apply to every model.
        **settings: The same as keywords: `window_ms=150`, `reference="lda"`, or `keep=True` to keep each
            decoder as a run.

    Returns:
        The scores and their tests, as pandas tables. A fit that fails is reported, and has no score.

    Example:
        >>> study = load(data="emg", simulation={"people": 3, "repetitions": 3, "fs": 200})
        >>> result = benchmark({"wrist": study}, models=["lda", "lda frontend=rms"], protocol="new_person")
        >>> list(result.to_frame())[:5]
        ['dataset', 'subject', 'model', 'score', 'seconds']
    """
    from emgsyn.benchmarking.arguments import Model
    from emgsyn.benchmarking.workflow import run_benchmark
    from emgsyn.data.arguments import call_settings

    overrides = [overrides] if isinstance(overrides, str) else overrides
    own = [item for item in overrides if is_own_key("benchmark", item)]
    values = {key: settings.pop(key) for key in list(settings) if is_own_key("benchmark", key)}
    job = call_settings("benchmark", {}, output_dir, own, values | {"protocol": protocol, "jobs": jobs})
    return run_benchmark(job, datasets, models, Model([x for x in overrides if x not in own], settings))


def load_run(path: str | Path) -> "Run":
    """Open a run that `train`, `recalibrate` or a command wrote, with this or an earlier release.

    Args:
        path: The run directory, or a `decoder.pt` by itself, which can only predict and evaluate.

    Returns:
        The run.

    Example:
        >>> run = load_run(train(load(data="emg"), model="lda", output_dir="runs/arm").path)
        >>> run.outputs[:2]
        ['extension', 'flexion']
    """
    from emgsyn.training.stored_run import Run

    return Run(path)


@progress_shown()
@collected_notes()
def analyse_synergies(
    study: StudyLike = None,
    rank: int | str | None = None,
    *,
    output_dir: str | Path | None = None,
    overrides: Sequence[str] | Settings = (),
    **settings: Any,
) -> "SynergyAnalysis":
    """Extract each person's muscle synergies, compare them and write a report, as `emgsyn synergies` does.

    Args:
        study: Raw EMG or ready envelopes, as a study or a path. Without one, a simulated armband.
        rank: The number of synergies. By default `rank_rule` chooses it.
        output_dir: The folder for the report and the tables. By default a new one under `runs/`.
        overrides: Settings as on the command line, such as `["events.path=cycles.csv"]`.
        **settings: The keys of `conf/synergies.yaml`: `by="session"`, `events={"path": "cycles.csv"}`.

    Returns:
        Each person's rank, fit, weights and activations, as pandas tables.

    Example:
        >>> analysis = analyse_synergies(load(data="emg"), rank=3, max_rank=3, resamples=0)
        >>> analysis.weights.shape
        (3, 8)
    """
    from emgsyn.analysis.synergies.workflow import analyse_study
    from emgsyn.data.arguments import call_settings

    values = settings if rank is None else settings | {"rank": rank}
    job = call_settings("synergies", {"data": study}, output_dir, overrides, values)
    return analyse_study(job, _loaded(study))


@progress_shown()
@collected_notes()
def analyse_units(
    study: StudyLike = None,
    *,
    output_dir: str | Path | None = None,
    overrides: Sequence[str] | Settings = (),
    **settings: Any,
) -> "UnitAnalysis":
    """Find the motor units of each trial and write a report, as `emgsyn decompose` does.

    For one array and no files, use `emgsyn.decompose`.

    Args:
        study: Raw high-density EMG, as a study or a path. Without one, a simulated contraction.
        output_dir: The folder for the report and the tables. By default a new one under `runs/`.
        overrides: Settings as on the command line, such as `["search.min_sil=0.85"]`.
        **settings: The keys of `conf/decompose.yaml`, such as `search={"rounds": 4}`.

    Returns:
        The units' quality and firings, as pandas tables.

    Example:
        >>> small = {"grids": 1, "rows": 4, "motions": 1, "repetitions": 1, "hold_s": 2}
        >>> analysis = analyse_units(load(data="hdemg", simulation=small), search={"rounds": 1})
        >>> list(analysis.firings)
        ['trial', 'unit', 'sample', 'time_s']
    """
    from emgsyn.analysis.units.workflow import decompose_study
    from emgsyn.data.arguments import call_settings

    job = call_settings("decompose", {"data": study}, output_dir, overrides, settings)
    return decompose_study(job, _loaded(study))


@progress_shown()
@collected_notes()
def assess(
    study: StudyLike = None,
    reference: StudyLike = None,
    *,
    output_dir: str | Path | None = None,
    overrides: Sequence[str] | Settings = (),
    **settings: Any,
) -> "AssessmentResult":
    """Compare each person with a healthy reference and write a report, as `emgsyn assess` does.

    Args:
        study: The trials to assess, labelled by task or direction, as a study or a path.
        reference: The trials of healthy people, with the same muscles. By default, the controls of the
            study's `group` column. With neither argument, both are simulated.
        output_dir: The folder for the report and the tables. By default a new one under `runs/`.
        overrides: Settings as on the command line, such as `["onsets.source=emg"]`.
        **settings: The keys of `conf/assess.yaml`, such as `false_flags=0.01`.

    Returns:
        Each person's summary and each muscle-task pair, as pandas tables.

    Example:
        >>> patient = load(data="reach", simulation={"healthy": 0, "severities": [0.9], "repetitions": 2})
        >>> healthy = load(data="reach", simulation={"healthy": 3, "severities": [], "repetitions": 2})
        >>> len(assess(patient, healthy).pairs)
        40
    """
    from emgsyn.data.arguments import call_settings
    from emgsyn.reaching.assessment.workflow import assess_people

    if study is None and reference is not None:
        raise InputError("study is missing: pass the people to assess, as well as the healthy reference.")
    job = call_settings("assess", {"data": study, "reference": reference}, output_dir, overrides, settings)
    return assess_people(job, _loaded(study), _loaded(reference))


def _loaded(study: StudyLike) -> "Study | None":
    """Return None for a path, which the settings hold."""
    return None if isinstance(study, str | Path) else study
