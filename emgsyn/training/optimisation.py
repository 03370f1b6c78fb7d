"""Building a user's optimiser and schedule for one fit."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from emgsyn.errors import InputError, cause_of
from emgsyn.training.filling import filled, keywords_of, parameters_of

_LENGTHS = ("total_steps", "T_max")  # the names by which schedules ask for the number of steps


def optimizer_maker(optimizer: Any) -> Callable[..., Optimizer]:
    """Accept a class or a partial. Of a ready optimiser take the settings, since a copy is trained."""
    if isinstance(optimizer, Optimizer):
        groups: Any = optimizer.param_groups
        if len(groups) > 1:
            raise InputError(
                "optimizer has several parameter groups, which belong to your model and not to the copy that "
                "is trained. Give a class or a functools.partial, or use emgsyn.LightningModule."
            )
        (group,) = groups
        taken = parameters_of(type(optimizer))
        return partial(type(optimizer), **{name: group[name] for name in optimizer.defaults if name in taken})
    return (
        torch.optim.AdamW
        if optimizer is None
        else _maker("optimizer", optimizer, "torch.optim.SGD, momentum=0.9")
    )


def scheduler_maker(scheduler: Any) -> Callable[..., Any] | None:
    """Accept a class or a partial. A ready schedule is tied to an optimiser that is not the run's."""
    return scheduler and _maker("scheduler", scheduler, "torch.optim.lr_scheduler.StepLR, step_size=10")


def new_optimizer(
    make: Callable[..., Optimizer],
    decayed: Iterable[nn.Parameter],
    others: Iterable[nn.Parameter],
    learning_rate: float,
    weight_decay: float,
) -> Optimizer:
    """Return the optimiser. It gets the rate and the decay unless it has its own; `others` never decay."""
    groups: list[dict[str, Any]] = [{"params": list(decayed)}, {"params": list(others), "weight_decay": 0.0}]
    if not groups[1]["params"] and "line_search_fn" in parameters_of(make):  # L-BFGS takes only one group
        groups.pop()
    # On a CPU, torch would otherwise update one tensor at a time.
    faster = {} if keywords_of(make).get("fused") else {"foreach": True}
    optimizer = _built(
        "optimizer", filled(make, lr=learning_rate, weight_decay=weight_decay, **faster), groups
    )
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"optimizer gives a {type(optimizer).__name__}, but must give a torch Optimizer.")
    return optimizer


def spans_the_fit(make: Callable[..., Any] | None) -> bool:
    """Say whether a schedule is stretched over the whole fit, because it has not been given a length."""
    if make is None:
        return False
    given = keywords_of(make)
    return any(name in parameters_of(make) and given.get(name) is None for name in _LENGTHS) and (
        "epochs" not in given
    )


def new_schedule(
    make: Callable[..., Any], optimizer: Optimizer, n_steps: float, monitor: str
) -> dict[str, Any]:
    """Return Lightning's description of the schedule, which `make` may also return itself.

    A schedule that spans the fit, and a cyclic one, moves after every step. Any other moves after every
    epoch.
    """
    if spans_the_fit(make) and not 0 <= n_steps < math.inf:
        raise InputError("scheduler spans the whole fit, which has no end. Give the Trainer max_epochs.")
    # With fewer steps than this, OneCycleLR can divide by zero.
    lengths = dict.fromkeys(_LENGTHS, max(int(n_steps), 11)) if spans_the_fit(make) else {}
    schedule = _built("scheduler", filled(make, max_lr=optimizer.param_groups[0]["lr"], **lengths), optimizer)
    if isinstance(schedule, dict):
        return schedule
    if not isinstance(schedule, LRScheduler):
        raise InputError(f"scheduler gives a {type(schedule).__name__}, but must give a torch LRScheduler.")
    if isinstance(schedule, ReduceLROnPlateau):
        return {"scheduler": schedule, "monitor": monitor, "strict": False}
    each_step = lengths or isinstance(schedule, OneCycleLR | CyclicLR)
    return {"scheduler": schedule, "interval": "step" if each_step else "epoch"}


def _maker(key: str, value: Any, example: str) -> Callable[..., Any]:
    if not callable(value):
        raise InputError(
            f"{key} must be a config's name, a class, or a partial such as functools.partial({example}), "
            f"not a {type(value).__name__}."
        )
    return value


def _built(key: str, make: Callable[..., Any], argument: Any) -> Any:
    try:
        return make(argument)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot build {key}: {cause_of(error)}. Check its settings.") from error
