"""`emgsyn.adjust`: changing how a trained controller responds, with no training."""

from collections.abc import Mapping
from pathlib import Path

import torch

from emgsyn.checks import require_positive
from emgsyn.control.commands import Commander
from emgsyn.control.proportional.response import Response
from emgsyn.errors import InputError, optional_step, quoted
from emgsyn.export.formats import load_stages
from emgsyn.export.stages import STAGES, StoredDecoder
from emgsyn.naming import matching_name
from emgsyn.notes import collected_notes, note
from emgsyn.progress import progress_shown, say
from emgsyn.storage.folder import derived_folder, results_folder
from emgsyn.storage.ownership import ONE_DECODER
from emgsyn.training import records
from emgsyn.training.fine_tuning import stored_settings
from emgsyn.training.new_data import scored_study, write_scores
from emgsyn.training.scoring import write_decoder
from emgsyn.training.stored_run import Run

ByMotion = float | Mapping[str, float] | None


@progress_shown()
@collected_notes()
def adjust(
    run: Run | str | Path,
    *,
    gain: ByMotion = None,
    dead_zone: ByMotion = None,
    delay_ms: float | None = None,
    output_dir: str | Path | None = None,
) -> Run:
    """Write a copy of a controller with other settings, and score it on the run's test trials.

    Args:
        run: A `Run` that was trained with `control` or `commands`, or its folder. It is not changed.
        gain: A factor on the outputs of a proportional controller: one for all motions, or one for each
            named motion.
        dead_zone: The output below which a motion gives 0, likewise.
        delay_ms: How long a sure decision must last to become a command.
        output_dir: The folder of the new run. By default, that of `run` with "-adjusted" added.

    Returns:
        The new run.

    Example:
        >>> import emgsyn
        >>> study = emgsyn.load(data="emg", simulation={"fs": 200, "repetitions": 3})
        >>> run = emgsyn.train(study, control=["flexion/extension"], robustness=False)
        >>> flexion = study.trials[1].emg()
        >>> slower = adjust(run, gain={"flexion": 0.5})
        >>> round(float(slower.predict(flexion)[-1, 0] / run.predict(flexion)[-1, 0]), 2)
        0.5
    """
    opened = Run(run)
    output = derived_folder(opened.path, output_dir, "adjusted")
    stored, changes = load_stages(opened.path), {"gain": gain, "dead_zone": dead_zone, "delay_ms": delay_ms}
    changes = {key: value for key, value in changes.items() if value is not None}
    if not changes:
        raise InputError("there is nothing to adjust. Give gain, dead_zone or delay_ms (--gain, and so on).")
    _change(stored, opened.path, gain, dead_zone, delay_ms)
    note(f"This is {opened.path} with {', '.join(f'{key}={value}' for key, value in changes.items())}.")

    source = opened.path / Path(opened.metrics.get("decoder_from", "")).name
    settings = stored_settings(source).with_values({"output_dir": str(output)})
    if delay_ms is not None:
        settings = settings.with_values({"output.commands.delay_ms": delay_ms})
    with results_folder(output, "train", [opened.path / STAGES]) as results:
        staged = results.claim(ONE_DECODER)
        exported = write_decoder(stored, staged)
        settings.save(staged)
        for name in ("split.csv", records.TEST_EXCERPT):
            if (source / name).is_file():
                records.copy_file(source, staged, name)
        if records.has_excerpt(source):  # which may be a share of one that folds have in common
            records.Excerpt.load(source).save(staged, stored.decoder.window)
        metrics = {}
        with optional_step("scoring on the test trials"):
            study, result = scored_study(*exported, opened.test_trials(), settings)
            write_scores(staged, output.name, study, result)
            metrics = result.metrics
        records.write_metrics(staged, metrics, stored.metadata.simulated)
    say(f"Wrote {output / 'decoder.pt'}.")
    return Run(output)


@torch.no_grad()
def _change(
    stored: StoredDecoder, run: Path, gain: ByMotion, dead_zone: ByMotion, delay_ms: float | None
) -> None:
    stages = {type(module): module for module in stored.decoder.modules()}
    if delay_ms is not None:
        require_positive("delay_ms (--delay-ms)", delay_ms, or_zero=True)
        if not isinstance(commander := stages.get(Commander), Commander):
            raise InputError(f"{run} gives no commands, so it has no delay. Train it with commands=true.")
        commander.delay_ms.fill_(delay_ms)
    if gain is None and dead_zone is None:
        return
    if not isinstance(response := stages.get(Response), Response):
        raise InputError(
            f"{run} is no proportional controller, so it has no gains. Train it with control=[...]."
        )
    for place, factor in _by_direction("gain (--gain)", gain, stored.metadata.directions).items():
        response.gains[place] *= factor ** (1 / response.exponent)  # the exponent comes after the gains
    for place, size in _by_direction(
        "dead_zone (--dead-zone)", dead_zone, stored.metadata.directions
    ).items():
        response.dead_zones[place] = size


def _by_direction(
    key: str, values: ByMotion, directions: Mapping[str, list[int]]
) -> dict[tuple[int, int], float]:
    """Return the value for each place in a `Response`'s settings: 0 or 1 for the sign, and then the joint."""
    places = {
        motion: (0 if sign > 0 else 1, joint)
        for motion, direction in directions.items()
        for joint, sign in enumerate(direction)
        if sign
    }
    named = {} if values is None else values if isinstance(values, Mapping) else dict.fromkeys(places, values)
    result = {}
    for name, value in named.items():
        require_positive(key, value, or_zero=True)
        if (motion := matching_name(str(name), list(places))) is None:
            raise InputError(f'{key}: there is no motion "{name}". Choose from {quoted(places, 20)}.')
        result[places[motion]] = value
    return result
