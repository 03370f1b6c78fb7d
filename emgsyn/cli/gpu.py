"""`emgsyn gpu`: check a GPU against the CPU."""

import argparse

from emgsyn.errors import InputError, quoted


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        prog="emgsyn gpu",
        description="Check that a CUDA GPU gives the CPU's results, and print its speed-up.",
    )
    parser.add_argument("--seconds", type=float, default=20.0, help="of simulated signal (20)")
    seconds = parser.parse_args(arguments).seconds

    from emgsyn.analysis.gpu_check import check_gpu  # imports torch, which --help does without

    if failed := [check.job for check in check_gpu(seconds) if not check.agrees]:
        raise InputError(f"the GPU differs from the CPU in {quoted(failed)}. Keep trainer.accelerator=cpu.")
