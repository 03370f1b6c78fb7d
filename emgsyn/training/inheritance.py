"""The settings that a fine-tuned run takes over from the run that it starts from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.settings import Settings
from emgsyn.errors import InputError
from emgsyn.export.stages import run_file
from emgsyn.notes import note

_FIXED = ("frontend", "window_ms", "step_ms")  # the weights mean nothing with others
_INHERITED = (
    "model", "filter", "augment", "output", "optimizer", "scheduler", "loss", "adapt", "adaptation",
    "combine",
)  # fmt: skip
_LEARNING = (
    "max_epochs", "patience", "refit_epochs", "members", "learning_rate", "weight_decay", "batch_size",
    "sequence_frames", "input_noise", "label_smoothing",
)  # fmt: skip


def has_chosen(settings: Settings, key: str) -> bool:
    """Say whether the user has set a key or a group, or anything under it."""
    keys = [*map(key_of, settings.overrides), *settings.objects]
    return any(other == key or other.startswith(f"{key}.") for other in keys)


def inherited(settings: Settings) -> Settings:
    """Return the settings with those of the run that `init_from` names, wherever the user has set none."""
    if settings.get("init_from") is None:
        return settings
    path = Path(settings["init_from"]).expanduser()
    run_file(path, "checkpoints/stages.pt")
    source, keys = stored_settings(path), [*map(key_of, settings.overrides), *settings.objects]
    for key in _FIXED:
        if has_chosen(settings, key) and settings[key] != source[key]:
            raise InputError(
                f"{key} differs from that of init_from={path}, whose weights need theirs. Leave it out."
            )
    values: dict[str, Any] = {key: source[key] for key in _FIXED} | {"init_from": str(path.absolute())}
    for key in [*_INHERITED, *(f"trainer.{name}" for name in _LEARNING)]:
        value = source.get(key, ...)
        if value is not ... and key not in keys and (key == "model" or "python_object" not in str(value)):
            values[key] = value
    inner = {key: settings.get(key) for key in keys if key.partition(".")[0] in values.keys() - {key}}
    note(f"The front end, the weights and the training settings that you have not set come from {path}.")
    choices = {group: choice for group, choice in settings.choices.items() if group not in values}
    return replace(settings, choices=choices).with_values(values).with_values(inner)


def stored_settings(run: Path) -> Settings:
    """Return the settings in a run's `config.yaml`."""
    file = run_file(run, "config.yaml")
    return Settings.from_text(file.read_text(encoding="utf-8"), str(file))
