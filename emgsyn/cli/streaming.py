"""The arguments and the shutdown that the live commands share."""

import argparse
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def positive(text: str) -> float:
    """An argparse type."""
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} is not a number above 0")


def add_safety_arguments(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("safety")
    group.add_argument(
        "--timeout-ms",
        type=positive,
        default=200.0,
        metavar="MS",
        help="how overdue a decision may be before the output is neutral (200)",
    )
    group.add_argument("--rest", metavar="CLASS", help='the class of no movement, if it is not called "rest"')
    return group


@contextmanager
def until_stopped() -> Iterator[None]:
    """Leave the block quietly on Ctrl-C, on a request to terminate, and when the terminal closes."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # nohup is obeyed
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
