"""A pretend GPU, which computes on the CPU, refuses what CUDA refuses, and counts what would make it wait."""

import sys
from collections import Counter
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

GPU = torch.device("cuda")
_READS = {
    "item",
    "tolist",
    "__bool__",
    "__int__",
    "__float__",
    "__index__",
    "__format__",
    "equal",
    "allclose",
}
_SIZED_BY_VALUES = {"nonzero", "argwhere", "masked_select", "unique", "unique_consecutive", "bincount"}
_CHECK_THEIR_RESULT = {
    f"linalg_{name}" for name in ("cholesky", "inv", "solve", "eigh", "eigvalsh", "svd", "lstsq", "pinv")
} | {"inverse", "cholesky_inverse", "cholesky_solve"}
_ATOMIC_SUMS = {"index_add", "scatter_add", "scatter_reduce", "index_reduce", "put"}
_INDEXING = {"__getitem__", "__setitem__"}
_NAME_A_DEVICE = {"device", "_parse_to"}
_MOVES = {"to", "cpu", "cuda"}
_CONSTRUCTORS = {"tensor", "as_tensor", "new_tensor"}
_ON_CPU_ALLOWED = _MOVES | _CONSTRUCTORS | {"copy_", "__set__", "_has_compatible_shallow_copy_type"}


def is_marked(value):
    return isinstance(value, Tensor) and getattr(value.untyped_storage(), "on_gpu", False)


def _is_gpu(value):
    return isinstance(value, torch.device | str) and str(value).startswith("cuda")


class EmulatedGPU(TorchFunctionMode):
    """Marks each storage that is moved to "cuda", and passes the mark on to results.

    Attributes:
        waits: The transfers and waits at each line of emgsyn.
        faults: The lines that mix devices, call `numpy` on the device, or sum floats in no fixed order.
    """

    def __init__(self):
        super().__init__()
        self.waits, self.faults = Counter(), set()

    def __enter__(self):
        self._patches = patch.multiple(torch.cuda, is_available=lambda: True, _lazy_init=lambda: None)
        self._patches.start()
        return super().__enter__()

    def __exit__(self, *error):
        self._patches.stop()
        super().__exit__(*error)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, Tensor)]
        from_gpu = any(map(is_marked, tensors))
        if name == "__get__":
            answers = {"device": GPU, "is_cuda": True, "is_cpu": False}
            if from_gpu and (attribute := function.__self__.__name__) in answers:
                return answers[attribute]
            return function(*args, **kwargs)
        devices = [
            x for x in leaves if isinstance(x, torch.device | str) and str(x).startswith(("cpu", "cuda"))
        ]
        if name in _NAME_A_DEVICE or not (from_gpu or name == "cuda" or any(map(_is_gpu, devices))):
            return function(*args, **kwargs)

        to_gpu = _is_gpu(devices[0]) if devices else name != "cpu"
        if name == "to" and not devices and len(tensors) > 1:
            to_gpu = is_marked(tensors[1])
        if from_gpu:
            self._inspect(name, args, kwargs, tensors)
        args, kwargs = tree_map(lambda leaf: "cpu" if _is_gpu(leaf) else leaf, (args, kwargs))
        result = args[0] if name == "cuda" else function(*args, **kwargs)
        if name in _MOVES | _CONSTRUCTORS:
            if is_marked(args[name == "new_tensor"]) != to_gpu:
                self.waits[_place()] += 1
                result = result.clone()
        elif name == "copy_":
            self.waits[_place()] += is_marked(args[0]) != is_marked(args[1])
            return result
        for leaf in tree_leaves(result):
            if to_gpu and isinstance(leaf, Tensor) and not any(leaf is tensor for tensor in tensors):
                leaf.untyped_storage().on_gpu = True
        return result

    def _inspect(self, name, args, kwargs, tensors):
        on_cpu = [tensor for tensor in tensors if tensor.dim() and not is_marked(tensor)]
        waits = name in _READS | _SIZED_BY_VALUES | _CHECK_THEIR_RESULT
        if name in _INDEXING and is_marked(
            args[0]
        ):  # indices may come from the CPU, at the cost of a transfer
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            waits = bool(on_cpu) or any(map(_index_waits, indices))
        elif name in ("numpy", "__array__") or (on_cpu and name not in _ON_CPU_ALLOWED):
            self.faults.add(f"{name} needs the CPU or mixes devices at {_place()}")
        if name == "repeat_interleave":
            waits = isinstance(args[min(1, len(args) - 1)], Tensor) and "output_size" not in kwargs
        if name.rstrip("_") in _ATOMIC_SUMS and args[0].is_floating_point():
            self.faults.add(f"{name} is not repeatable at {_place()}")
        if waits:
            self.waits[_place()] += 1


def _index_waits(index):
    """A mask needs its count, a single value is read, and a list or an array is sent."""
    if isinstance(index, Tensor):
        return index.dtype == torch.bool or not index.dim()
    return hasattr(index, "__len__")


def _place():
    frame = sys._getframe()
    while frame.f_back and not frame.f_globals["__name__"].startswith("emgsyn"):
        frame = frame.f_back
    return f"{frame.f_globals['__name__']}:{frame.f_lineno}"
