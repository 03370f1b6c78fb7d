"""Where this process stands when `torchrun` or `srun` has started one per device."""

import os


def launched_together() -> bool:
    return _variable("WORLD_SIZE", "SLURM_STEP_NUM_TASKS") > 1


def is_main_process() -> bool:
    """Only the main process scores, exports and reports."""
    return not launched_together() or _variable("RANK", "SLURM_PROCID") == 0


def _variable(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)
