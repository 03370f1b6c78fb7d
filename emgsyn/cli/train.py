"""`emgsyn train`: one run, a recipe's comparison, or a sweep."""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from emgsyn.cli import configured, sweeps


def main(arguments: list[str]) -> None:
    with sweeps.summarised():
        configured.run("train", _task, arguments)


def _task(cfg: DictConfig, folder: Path) -> float | None:
    from emgsyn.cli import comparison, single  # these import torch, which --help does without

    def work() -> dict[str, Any] | None:
        return comparison.compare(cfg, folder) if cfg.compare else single.train(cfg, folder)

    if configured.is_sweep():
        return sweeps.trial(work, folder)
    work()
    return None
