"""`emgsyn assess`: a person's reaching against a healthy reference."""

from pathlib import Path

from omegaconf import DictConfig

from emgsyn.cli.configured import run


def main(arguments: list[str]) -> None:
    run("assess", _task, arguments)


def _task(cfg: DictConfig, folder: Path) -> None:
    from emgsyn.cli.assessing import assess  # imports torch, which --help does without

    assess(cfg, folder)
