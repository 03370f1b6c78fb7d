"""`decoder.onnx`: one step of samples in, with the state as explicit inputs and outputs."""

import io
import json
import warnings
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emgsyn.decoder.adaptive import AdaptiveDecoder
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.metadata import FORMAT_VERSION, Metadata
from emgsyn.errors import InputError, cause_of, import_extra
from emgsyn.export.compiling import unrolled
from emgsyn.export.torchscript import script
from emgsyn.heads.network import Network

OPSET = 17
_RESULTS = ["outputs", "ready", "faults"]


class Step(nn.Module):
    """A decoder on exactly one step of samples, with a state of fixed shapes that starts as zeros.

    The state is a count of the first steps, a delay line of `Decoder.lead` samples that makes steps
    end where windows do, and the stages' states. Empty tensors are left out of it.
    """

    def __init__(self, decoder: Decoder, n_channels: int) -> None:
        super().__init__()
        self.decoder = decoder
        self.initial = [torch.zeros(1), torch.zeros(decoder.lead, n_channels), *decoder.initial_state()[3:]]
        self.kept = [index for index, tensor in enumerate(self.initial) if tensor.numel()]
        self.not_zero = [index for index in self.kept if self.initial[index].any()]
        self.results = list(_RESULTS)
        if isinstance(decoder, AdaptiveDecoder):
            self.has_drift = len(decoder.drift(decoder.initial_state())) > 0
            self.results += ["bad_electrodes", *["drift"] * self.has_drift]

    def zeros(self) -> list[Tensor]:
        return [torch.zeros_like(self.initial[index]) for index in self.kept]

    def forward(self, samples: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
        decoder, state = self.decoder, list(self.initial)
        first, ready = inputs[0] < 0.5, inputs[0] > decoder.warm_up - 0.5
        for index, tensor in zip(self.kept, inputs, strict=True):
            state[index] = _choose(first, state[index], tensor) if index in self.not_zero else tensor
        count, held = state[:2]
        filter_end, frontend_end = decoder.filter_end - 1, decoder.frontend_end - 1

        samples, filter_state = decoder.filter(samples, state[2:filter_end])
        if decoder.lead:
            line = torch.cat([torch.where(first, samples[:1], held), samples])
            samples, held = line[: decoder.step], line[decoder.step :]
        frames, frontend_state = decoder.frontend(samples, state[filter_end:frontend_end])
        outputs, head_state = decoder.head(frames, state[frontend_end:])
        if decoder.warm_up:
            outputs = torch.where(ready, outputs, 0.0)
            head_state = [
                _choose(ready, *pair) for pair in zip(head_state, state[frontend_end:], strict=True)
            ]

        whole = [held, count, frames, *filter_state, *frontend_state]
        reports = [decoder.faults(whole)]
        if isinstance(decoder, AdaptiveDecoder):
            reports += [decoder.bad_electrodes(whole), *[decoder.drift(whole)] * self.has_drift]
        state = [
            (count + 1).clamp(max=decoder.warm_up + 1),
            held,
            *filter_state,
            *frontend_state,
            *head_state,
        ]
        return outputs, ready, *reports, *(state[index] for index in self.kept)


def _choose(condition: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """`torch.where` for any shape, and for booleans, for which runtimes have no such operator."""
    condition = condition if other.dim() else condition[0]
    if other.dtype == torch.bool:
        return (condition & chosen) | (~condition & other)
    return torch.where(condition, chosen, other)


def _compile_branching(module: nn.Module) -> None:
    """Compile the inner modules that branch on values, of which a trace would keep one branch."""
    for name, child in list(module.named_children()):
        if getattr(child, "branches", False):
            setattr(module, name, script(child))
        else:
            _compile_branching(child)


def to_onnx(decoder: Decoder, metadata: Metadata) -> bytes:
    """Return the content of `decoder.onnx`."""
    onnx = import_extra("onnx", "onnx", "ONNX export")
    decoder = deepcopy(decoder).cpu().eval().requires_grad_(False)
    for network in [module for module in decoder.modules() if isinstance(module, Network)]:
        example = torch.randn(1, *network.batch_shape[1:], generator=torch.Generator().manual_seed(0))
        network.module = unrolled(network.module, example)
    step = Step(decoder, len(metadata.channels)).eval()
    _compile_branching(decoder)
    inputs = (torch.zeros(decoder.step, len(metadata.channels)), *step.zeros())
    names = [f"state_{index}" for index in range(len(step.kept))]
    traced = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), torch.no_grad():  # shapes are meant to become constants
        results = dict(zip([*step.results, *(f"next_{name}" for name in names)], step(*inputs), strict=True))
        # The exporter's own tracer cannot enter a user's module that is already TorchScript.
        has_script = any(isinstance(module, torch.jit.ScriptModule) for module in step.modules())
        try:
            torch.onnx.export(
                torch.jit.trace(step, inputs, check_trace=False) if has_script else step,
                inputs,
                traced,  # type: ignore[arg-type]
                input_names=["samples", *names],
                output_names=list(results),
                opset_version=OPSET,
                dynamo=False,
            )
        except RuntimeError as error:  # the exporter's own errors are of this kind
            raise InputError(
                f"a stage uses an operator that ONNX lacks ({cause_of(error)}). Use decoder.pt."
            ) from error

    model = onnx.load_from_string(traced.getvalue())
    for output in model.graph.output:  # the exporter leaves some of these shapes open
        kind = output.type.tensor_type.elem_type
        output.type.CopyFrom(onnx.helper.make_tensor_type_proto(kind, results[output.name].shape))
    used = {value.name for value in model.graph.input}
    interface = {
        "format_version": FORMAT_VERSION,
        "step_samples": decoder.step,
        "window_samples": decoder.window,
        "delay_samples": decoder.lead,
        "state": [
            {"input": name, "output": f"next_{name}", "shape": x.shape, "dtype": x.numpy().dtype.name}
            for name, x in zip(names, inputs[1:], strict=True)
            if name in used
        ],
        "initial_state": "zeros",
    }
    notes = {"metadata.json": metadata.to_json(), "interface.json": json.dumps(interface)}
    onnx.helper.set_model_props(model, notes)
    onnx.checker.check_model(model)
    return model.SerializeToString()


class OnnxDecoder:
    """Runs the content of `decoder.onnx` on one thread, from nothing but what the file says."""

    def __init__(self, content: bytes) -> None:
        runtime = import_extra("onnxruntime", "onnx", "Checking an ONNX export")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        try:
            self.session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # its errors share no base class
            raise InputError(f"ONNX Runtime refuses the file ({cause_of(error)}). Use decoder.pt.") from error
        interface = json.loads(self.session.get_modelmeta().custom_metadata_map["interface.json"])
        self.step, self._state = interface["step_samples"], interface["state"]
        self._inputs = [entry["input"] for entry in self._state]
        self._outputs = [*_RESULTS, *(entry["output"] for entry in self._state)]

    def initial_state(self) -> list[np.ndarray]:
        return [np.zeros(entry["shape"], entry["dtype"]) for entry in self._state]

    def __call__(self, samples: np.ndarray, state: list[np.ndarray]) -> tuple[Any, Any, list[np.ndarray]]:
        """One step of samples -> outputs `(0 or 1, outputs)`, faults `(channels,)` and the next state."""
        feed = dict(zip(self._inputs, state, strict=True), samples=samples)
        outputs, ready, faults, *state = self.session.run(self._outputs, feed)
        return outputs if ready[0] else outputs[:0], faults, state
