"""From the arguments of a Python call to the settings that its command would compose."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from emgsyn.configuration.added_keys import check_added_keys
from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.settings import Settings
from emgsyn.data.loading import values_for


def call_settings(
    name: str,
    studies: dict[str, Any],
    output_dir: str | Path | None,
    overrides: Sequence[str] | Settings,
    values: dict[str, Any],
) -> Settings:
    """Compose a call's arguments. A command has composed its own already, through Hydra's launcher."""
    if isinstance(overrides, Settings):
        check_added_keys(overrides)
        return overrides

    overrides = [overrides] if isinstance(overrides, str) else overrides
    keys = {*values, *map(key_of, overrides)}
    # The command's default is the simulated forearm, whose defaults do not suit other recordings.
    defaults: dict[str, Any] = (
        {"data": "emg"}
        if name == "train" and studies["data"] is not None and "experiment" not in keys
        else {}
    )
    for key, study in studies.items():
        defaults |= values_for(study, key)
        if isinstance(values.get(key), dict):  # keys of the data set, beside the choice of it
            defaults |= {f"{key}.{inner}": value for inner, value in values.pop(key).items()}
    values = defaults | values
    config_dir = values.pop("config_dir", None)
    if output_dir is not None:
        values["output_dir"] = output_dir
    job = Settings.compose(name, overrides, values, config_dir)
    check_added_keys(job)
    folder = job.output_dir
    if "output_dir" not in map(key_of, job.overrides):  # two calls may start within the same second
        numbered = (Path(f"{folder}_{number}") for number in count(2))
        folder = next(free for free in numbered if not free.exists()) if folder.exists() else folder
    return job.with_values({"output_dir": str(folder)})
