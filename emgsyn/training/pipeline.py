"""The settings that decide which decoder comes out of a study, and where it is trained."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import torch

from emgsyn.checks import require_choice, require_count, require_fraction, require_positive
from emgsyn.control.proportional.task import Control
from emgsyn.decoder.interfaces import FrontEndSettings, OutputSettings
from emgsyn.dsp.filters import Filtering
from emgsyn.errors import InputError
from emgsyn.training.assembly import AdapterSettings
from emgsyn.training.augmentation import Augmentation
from emgsyn.training.fine_tuning import Start
from emgsyn.training.losses import Loss

DEFAULT_OPTIONS = {  # of Lightning's `Trainer`; conf/trainer/default.yaml lists them, so that they are found
    "precision": "32-true",
    "gradient_clip_val": 1.0,
    "accumulate_grad_batches": 1,
    "fast_dev_run": False,
    "profiler": None,
    "strategy": "auto",
}


@dataclass(frozen=True)
class TrainerSettings:
    """How heads are trained: the `trainer` group of the config.

    Attributes:
        accelerator: "cpu", "gpu", "mps" or "auto".
        devices: More than one trains with distributed data parallelism.
        num_nodes: The number of machines, under `torchrun` or `srun`.
        max_epochs: An epoch is one pass over the frames, but at least 20 and at most 400 batches.
        patience: Epochs without a lower validation loss before training stops.
        refit_epochs: Afterwards, train a new head for this long on the validation frames too.
        learning_rate: Of the optimiser, unless that has its own.
        weight_decay: Likewise. It applies to the head only.
        batch_size: Frames in a batch; for a head with memory, sequences.
        sequence_frames: The length of those sequences.
        input_noise: The standard deviation of noise added to the standardised features while training.
        label_smoothing: Of the cross-entropy loss.
        val_fraction: The share of the training trials that validates, if the data names none.
        progress: Whether a terminal shows a progress bar.
        members: More than one trains that many heads from different seeds, and averages them.
        target_scale: "each" standardises every target by itself. "common" gives them one scale, so that each
            counts by its variance, as in the pooled R². That suits targets of one unit.
        options: Further arguments of Lightning's `Trainer`.

    Example:
        >>> TrainerSettings(max_epochs=5).device
        device(type='cpu')
    """

    accelerator: str = "cpu"
    devices: int = 1
    num_nodes: int = 1
    max_epochs: int = 60
    patience: int = 10
    refit_epochs: int = 0
    learning_rate: float = 3e-3
    weight_decay: float = 0.01
    batch_size: int = 256
    sequence_frames: int = 100
    input_noise: float = 0.0
    label_smoothing: float = 0.0
    val_fraction: float = 0.2
    progress: bool = True
    # These are not in the `repr`, by which a checkpoint of the first release is recognised.
    members: int = field(default=1, repr=False)
    target_scale: str = field(default="each", repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    @classmethod
    def of(cls, **keys: Any) -> "TrainerSettings":
        """Take the keys of the config's `trainer`. Those that are not attributes become `options`.

        Example:
            >>> TrainerSettings.of(max_epochs=5, precision="bf16-mixed").options
            {'precision': 'bf16-mixed'}
        """
        own = {item.name: keys.pop(item.name) for item in fields(cls) if item.name in keys}
        options = {key: x for key, x in keys.items() if (key, x) not in DEFAULT_OPTIONS.items()}
        own["options"] = {**own.get("options", {}), **options}
        return cls(**own)

    def __post_init__(self) -> None:
        require_choice("trainer.accelerator", self.accelerator, ("cpu", "gpu", "cuda", "mps", "auto"))
        require_choice("trainer.target_scale", self.target_scale, ("each", "common"))
        require_count("trainer.members", self.members)
        for key in ("devices", "num_nodes", "max_epochs", "patience", "batch_size", "sequence_frames"):
            require_count(f"trainer.{key}", getattr(self, key))
        require_count("trainer.refit_epochs", self.refit_epochs, least=0)
        require_fraction("trainer.label_smoothing", self.label_smoothing, or_zero=True)
        require_positive("trainer.learning_rate", self.learning_rate)
        require_positive("trainer.weight_decay", self.weight_decay, or_zero=True)
        require_positive("trainer.input_noise", self.input_noise, or_zero=True)
        require_fraction("trainer.val_fraction", self.val_fraction)

    @property
    def device(self) -> torch.device:
        """Where filters, front ends and heads without gradient descent are fitted."""
        return device_for(self.accelerator)


@dataclass(frozen=True)
class Pipeline:
    """The settings of each stage, and of training.

    `emgsyn.train` builds one from its config. Build one yourself to call `train_run`.

    Attributes:
        frontend: Settings whose `fit` gives the stage that turns EMG into frames.
        head: Called with the numbers of features and outputs. Give it settings with `functools.partial`.
            Or any other `model` that `emgsyn.train` takes as an object.
        filter: The band-pass and mains notches.
        augment: Altered copies of training windows.
        outputs: Settings of the stages after the head, such as smoothing.
        window_ms: The length of a window.
        step_ms: The time between frames.
        trainer: How the head is trained.
        seed: Of every random choice.
        cache_dir: Where fitted front ends and frames are kept between runs; None keeps nothing.
        resume: Continue from the run's last checkpoint even if that run finished.
        optimizer: Called with the parameter groups. By default AdamW.
        scheduler: Called with the optimiser. By default the rate is constant.
        loss: Called with outputs and targets. By default cross-entropy, or the mean squared error.
        logger: Loggers, or their classes or partials, beside the run's TensorBoard log. False logs nothing.
        callbacks: Lightning callbacks, beside those for early stopping and checkpoints.
        start: The run whose weights training starts from.
        freeze: The parts that training leaves as they are.
        hyperparameters: What the loggers record as the run's settings.
        adapt: How the decoder corrects itself while it runs; None keeps it fixed.
        combine: Pairs of motions, as "a+b", to learn from the single motions unless they were recorded.
        robustness: Whether the test trials are also scored under simulated damage.
        align: Whether the labels are cues, which are moved to the contractions.
        control: The joints whose labelled motions become continuous outputs, if any.
        baseline: Whether the field's standard decoder is fitted and scored too.

    Example:
        >>> from emgsyn.dsp.features import Features
        >>> from emgsyn.heads.lda import LDA
        >>> Pipeline(Features(["hudgins"]), LDA, window_ms=150).step_ms
        50.0
    """

    frontend: FrontEndSettings
    head: Any
    filter: Filtering = field(default_factory=Filtering)
    augment: Augmentation = field(default_factory=Augmentation)
    outputs: Sequence[OutputSettings] = ()
    window_ms: float = 200.0
    step_ms: float = 50.0
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    seed: int = 0
    cache_dir: Path | None = None
    resume: bool = False
    optimizer: Callable[..., torch.optim.Optimizer] = torch.optim.AdamW
    scheduler: Callable[..., Any] | None = None
    loss: Loss | None = None
    logger: Any = None
    callbacks: Sequence[Any] = ()
    start: Start | None = None
    freeze: Sequence[str] = ()
    hyperparameters: Mapping[str, Any] = field(default_factory=dict)
    adapt: AdapterSettings | None = None
    combine: Sequence[str] = ()
    robustness: bool = False
    align: bool = False
    control: Control | None = None
    baseline: bool = True

    def __post_init__(self) -> None:
        require_count("seed", self.seed, least=0)


def device_for(accelerator: str) -> torch.device:
    """Return the device that `trainer.accelerator` names, or say that it is missing.

    For "mps" that is the CPU: filters need float64, which Apple's GPUs lack, so only gradient descent goes
    there.
    """
    if accelerator == "mps":
        if not torch.backends.mps.is_available():
            raise InputError(
                "trainer.accelerator=mps, but torch finds no Apple GPU. Set trainer.accelerator=cpu."
            )
        return torch.device("cpu")
    if accelerator == "cpu" or (accelerator == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            f"trainer.accelerator={accelerator}, but torch finds no CUDA device. Set trainer.accelerator=cpu."
        )
    return torch.device("cuda")


def launched_together() -> bool:
    """Say whether this is one of several processes of one job."""
    return n_launched() > 1


def n_launched() -> int:
    """Return the number of processes that `torchrun` or `srun` has started; 0 without them."""
    return _variable("WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def is_main_process() -> bool:
    """Only the main process scores, exports and reports."""
    return not launched_together() or _variable("RANK", "SLURM_PROCID") == 0


def _variable(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)
