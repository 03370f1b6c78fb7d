"""Arithmetic whose result does not depend on the number of threads, or on a GPU's order of work."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import torch
from torch import Tensor

Item = TypeVar("Item")
Result = TypeVar("Result")
_workers: ContextVar[ThreadPoolExecutor | None] = ContextVar("workers", default=None)


@contextmanager
def full_precision() -> Iterator[None]:
    """Keep all the digits of float32 in products, even if the program has allowed TF32 or bfloat16.

    TF32 keeps three decimal digits, and whitening divides by powers that lie six digits apart.
    """
    backends: Any = torch.backends
    kernels = (backends.cuda.matmul, backends.cudnn.conv, backends.mkldnn.matmul, backends.mkldnn.conv)
    allowed = [kernel.fp32_precision for kernel in kernels]
    for kernel in kernels:
        kernel.fp32_precision = "ieee"
    try:
        yield
    finally:
        for kernel, precision in zip(kernels, allowed, strict=True):
            kernel.fp32_precision = precision


@contextmanager
def threads_as_workers(device: torch.device) -> Iterator[None]:
    """Give each operation one thread, and give torch's threads to `side_by_side` instead.

    Operations that share threads round differently on each number of them, and wait for the slowest.
    A GPU is left as it is.
    """
    threads = torch.get_num_threads()
    if threads == 1 or device.type != "cpu":
        yield
        return
    torch.set_num_threads(1)
    workers = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)
        workers.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield the items' results in order. Within `threads_as_workers`, the outermost call shares them out."""
    workers, items = _workers.get(), list(items)
    return workers.map(torch.no_grad()(work), items) if workers and len(items) > 1 else map(work, items)


def add_at(target: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """Add `values[i]` to `target[index[i]]` in place, in the same order on every run.

    `index_add_` has a fixed order only on the CPU, and an accumulating `index_put_` only on a GPU.
    """
    if target.is_cpu:
        return target.index_add_(0, index, values)
    return target.index_put_((index,), values, accumulate=True)
