"""Telling the user what a long job is doing."""

import logging

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


def say(message: str) -> None:
    """Log one line, which commands print and library calls do not."""
    logging.getLogger("emgsyn").info(message)


def progress_bar(shown: bool = True) -> Progress:
    """Return a bar that is drawn on a terminal only, and disappears when it ends."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not (shown and console.is_terminal),
    )
