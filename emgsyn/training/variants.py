"""Training one run, or each variant that a recipe lists under `compare`."""

from typing import Any

from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.presets import preset_changes
from emgsyn.configuration.settings import Settings
from emgsyn.data.trials import Study
from emgsyn.errors import optional_step, quoted
from emgsyn.naming import file_names
from emgsyn.notes import collected_notes, note, remember
from emgsyn.progress import say, say_table
from emgsyn.report.ranking import RankedRun, ranking_rows, write_ranking
from emgsyn.storage.folder import ResultsFolder, results_folder
from emgsyn.storage.ownership import RANKING, RUN
from emgsyn.training import records
from emgsyn.training.building import pipeline_of
from emgsyn.training.cluster import is_main_process
from emgsyn.training.experiment import prepared_study, run_experiment
from emgsyn.training.inheritance import inherited
from emgsyn.training.stored_run import Run


def train_variants(settings: Settings, study: Study | None = None) -> Run | None:
    """Train what the settings describe. The result is None outside a distributed run's main process.

    Variants go into subfolders, and the first gives the whole run its decoder and headline scores.
    """
    variants = {name: inherited(variant) for name, variant in _variants(settings).items()}
    if len(variants) == 1:
        (settings,) = variants.values()
    for line in preset_changes(settings):
        note(line)
    folder = settings.output_dir
    with results_folder(folder, "train", settings.input_files(), is_main_process()) as results:
        if len(variants) > 1:
            metrics = _compare(settings, variants, results, study)
        else:
            metrics = run_experiment(settings, results, study)
    if metrics is not None:
        written = [name for name in ("report.html", "runs.csv", "decoder.pt") if (folder / name).exists()]
        say(f"Wrote {folder / ' and '.join(written or ['metrics.json'])}.")
    return None if metrics is None else Run(folder)


def _variants(settings: Settings) -> dict[str, Settings]:
    """Return the settings of each variant, by name.

    The user's overrides apply to every variant. One that the variants themselves set, such as `model=gru`,
    keeps only the variants that agree with it.
    """
    if not settings["compare"]:
        return {"": settings}
    common = [item for item in settings.overrides if not key_of(item).startswith("compare")]
    chosen = dict(item.partition("=")[::2] for item in common) | dict.fromkeys(settings.objects)

    def agrees(override: str) -> bool:
        key, _, value = override.partition("=")
        return chosen.get(key, value) == value

    kept = {
        str(name): overrides
        for name, overrides in settings["compare"].items()
        if overrides is not None and all(map(agrees, overrides))
    }
    if dropped := [
        name for name, overrides in settings["compare"].items() if overrides and str(name) not in kept
    ]:
        note(f"The recipe's variants {quoted(dropped)} are left out, since they set what you have chosen.")
    subfolders = file_names(kept) if len(kept) > 1 else [""]
    return {
        name: settings.recomposed([*dict.fromkeys([*overrides, *common])]).with_values(
            {"output_dir": str(settings.output_dir / subfolder), "compare": None}
        )
        for (name, overrides), subfolder in zip((kept or {"": []}).items(), subfolders, strict=True)
    }


def _compare(
    settings: Settings, variants: dict[str, Settings], results: ResultsFolder, given: Study | None
) -> dict[str, Any] | None:
    folder, runs, loaded_with = results.claim((*RUN, *RANKING)), [], None
    for variant in variants.values():  # so that a mistake in the last variant does not wait for the others
        results.claim(RUN, variant.output_dir)
        pipeline_of(variant)
    for name, variant in variants.items():
        say(f"\n{name}")
        if loaded_with != (variant["data"], variant["prepare"]):
            loaded_with, study = (variant["data"], variant["prepare"]), prepared_study(variant, given)
        with collected_notes():
            for line in preset_changes(variant):
                remember(line)
            metrics = run_experiment(variant, results, prepared=study)
        if metrics is not None:
            runs.append(RankedRun(name, variant.output_dir.name, metrics))
    if not runs:
        return None

    first, title = runs[0], settings.choices.get("experiment", "Comparison")
    with optional_step("the comparison's report"):
        write_ranking(folder, title, f"{study.name}. Each variant has a full report, linked below.", runs)
    settings.save(folder)
    records.copy_file(folder / first.folder, folder, "predictions.csv")
    metrics = first.metrics | records.adopt_decoder(folder / first.folder, folder)
    metrics |= {"headline": first.name, "variants": {run.name: run.metrics for run in runs}}
    say_table(*ranking_rows(runs), simulated=study.simulated)
    return records.write_metrics(folder, metrics, study.simulated)
