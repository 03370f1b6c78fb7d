"""`emgsyn assess`: a person's muscle activity against a healthy reference."""

import emgsyn
from emgsyn.configuration.launch import launch


def main(arguments: list[str]) -> None:
    """Run the command with its Hydra overrides."""
    launch("assess", emgsyn.assess, arguments)
