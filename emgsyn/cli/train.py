"""`emgsyn train`: one run, a recipe's comparison, or a sweep."""

from functools import partial

import emgsyn
from emgsyn.benchmarking.sweeps import TrainingSweep, score_job
from emgsyn.cli.console import show_messages
from emgsyn.configuration.launch import is_sweep, launch
from emgsyn.configuration.settings import Settings


def main(arguments: list[str]) -> None:
    sweep = TrainingSweep()
    launch("train", _job, arguments, sweep)
    sweep.rank()


def _job(overrides: Settings) -> float | None:
    """Train one run. In a sweep, return the score that the search maximises."""
    if not is_sweep():
        emgsyn.train(overrides=overrides)
        return None
    with show_messages():  # a launcher's worker process has not been set up for them
        return score_job(partial(emgsyn.train, overrides=overrides), overrides)
