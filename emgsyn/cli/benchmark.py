"""`emgsyn benchmark`: compare models over people and data sets."""

import emgsyn
from emgsyn.configuration.launch import launch
from emgsyn.configuration.overrides import is_override
from emgsyn.configuration.settings import Settings, is_own_key


def main(arguments: list[str]) -> None:
    """Run the command. Hydra gets only its own overrides, since each model composes those of training."""
    training = [item for item in arguments if is_override(item) and not is_own_key("benchmark", item)]

    def job(overrides: Settings) -> None:
        everything = [*overrides.overrides, *training]
        emgsyn.benchmark(
            output_dir=overrides.output_dir, overrides=everything, config_dir=overrides.config_dir
        )

    launch("benchmark", job, [item for item in arguments if item not in training])
