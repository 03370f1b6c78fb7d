"""From what a user gives as `model` to a head of the right size."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from emgsyn.decoder.interfaces import FrontEnd
from emgsyn.dsp.raw import RawWindows
from emgsyn.errors import InputError, cause_of
from emgsyn.export.compiling import compiled, copy_of
from emgsyn.heads.base import Head
from emgsyn.heads.network import Network
from emgsyn.notes import note
from emgsyn.training.filling import filled, lacks_arguments, target_of

Model = nn.Module | Callable[..., nn.Module]
# The names by which constructors ask for sizes: emgsyn's, and those usual elsewhere, as in braindecode.
_OUTPUTS = ("n_outputs", "n_classes", "num_classes")
_CHANNELS, _SAMPLES, _RATE = (
    ("n_channels", "n_chans", "in_channels"),
    ("n_samples", "n_times"),
    ("fs", "sfreq"),
)


def name_of(model: Model) -> str:
    """Return the name of a model's class."""
    model = target_of(model)
    return model.name if isinstance(model, Network) else getattr(model, "__name__", type(model).__name__)


def is_plain(model: Any) -> bool:
    """Say whether a model is an `nn.Module`, or a class of them, that knows nothing of stages."""
    kind = type(model) if isinstance(model, nn.Module) else target_of(model)
    return isinstance(kind, type) and issubclass(kind, nn.Module) and not issubclass(kind, Head)


def build_head(model: Model, n_features: int, n_outputs: int, raw: RawWindows | None = None) -> Head:
    """Return a head for frames of `n_features`. A module is copied, so the user's own is never trained."""
    if isinstance(model, nn.Module):
        module = copy_of(model)
    else:
        try:
            module = _sized(model, n_features, n_outputs, raw)()
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot build model: {cause_of(error)}. Check its settings.") from error
    if not isinstance(module, nn.Module):
        raise InputError(
            f"model gives a {type(module).__name__}, but must give an nn.Module. Or name a config such as "
            "mlp."
        )
    if not isinstance(module, Head):
        shape = [n_features] if raw is None else [raw.n_channels, raw.window]
        _check_network(module, shape, n_outputs)
        return Network(module, shape).train()
    if isinstance(model, nn.Module):
        _check_head(module, n_features, n_outputs)
    return module.train()


def head_for(model: Model, frontend: FrontEnd, n_outputs: int, classify: bool) -> Head:
    """Return an untrained head for a front end's frames, if it suits the task."""
    raw = frontend.stage if isinstance(frontend.stage, RawWindows) else None
    head = build_head(model, len(frontend.names), n_outputs, raw)
    if not classify and not head.regresses:
        raise InputError(f"{name_of(head)} tells classes apart, but this data has targets. Try model=gru.")
    return head


def compile_networks(head: nn.Module, frames: Tensor) -> None:
    """Replace each plain module in `head` by its TorchScript, checked on a few of its input `frames`."""
    for network in [module for module in head.modules() if isinstance(module, Network)]:
        network.module = result = compiled(network.module, frames.reshape(network.batch_shape))
        if result.is_traced:
            note(f"TorchScript cannot compile {network.name}, so it is traced and checked.")


def _sized(
    make: Callable[..., Any], n_features: int, n_outputs: int, raw: RawWindows | None
) -> Callable[[], Any]:
    """Give sizes by name where that is all that is missing. Heads take their two sizes first."""
    sizes: dict[str, Any] = {"n_features": n_features} | dict.fromkeys(_OUTPUTS, n_outputs)
    if raw is not None:
        for names, size in ((_CHANNELS, raw.n_channels), (_SAMPLES, raw.window), (_RATE, raw.fs)):
            sizes |= dict.fromkeys(names, size)
    by_name = filled(make, raw=raw, **sizes)
    if is_plain(make) or not (lacks_arguments(by_name) or isinstance(target_of(make), type)):
        return by_name
    return lambda: filled(make, raw=raw)(n_features, n_outputs)


@torch.no_grad()
def _check_network(module: nn.Module, shape: list[int], n_outputs: int) -> None:
    """Run a batch through the module, which also gives lazy layers their sizes."""
    batch = torch.randn(n_outputs + 2, *shape)
    given = (
        f"(batch, {shape[0]} channels, {shape[1]} samples)"
        if len(shape) == 2
        else f"(batch, {shape[0]} features)"
    )
    fix = "Change its sizes, or " + (
        "window_ms." if len(shape) == 2 else "set frontend=raw for windows of samples."
    )
    try:
        outputs = module.float().cpu().eval()(batch)
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"model: {name_of(module)} fails on {given}: {cause_of(error)}. {fix}") from error
    if not isinstance(outputs, Tensor) or outputs.shape != (len(batch), n_outputs):
        result = f"a {type(outputs).__name__}"
        if isinstance(outputs, Tensor):
            sizes = [
                "batch" if axis == 0 and n == len(batch) else str(n) for axis, n in enumerate(outputs.shape)
            ]
            result = f"({', '.join(sizes)})"
        raise InputError(
            f"model: {name_of(module)} maps {given} to {result}, but must give (batch, {n_outputs}), with a "
            "column for each class or target. Change its last layer."
        )


def _check_head(head: Head, n_features: int, n_outputs: int) -> None:
    try:
        width = head.eval()(torch.zeros(2, n_features), head.initial_state())[0].size(-1)
    except RuntimeError:
        width = None
    if width != n_outputs:
        raise InputError(
            f"model must map the front end's {n_features} features to {n_outputs} outputs. Build it with "
            "those sizes, or give its class, which is then built to fit."
        )
