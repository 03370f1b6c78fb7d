"""Results that depend only on a trial's samples, kept so that the next fold need not compute them again."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable

import numpy as np

_BUDGET_BYTES = 2**26


class _Memo:
    """The most recently used results. They are found by the samples' content, so none can be stale."""

    def __init__(self) -> None:
        self.results: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self.size = 0

    def __call__(self, samples: np.ndarray, what: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return `compute()`, which `samples` and `what` must determine. Do not change the result."""
        key = what, samples.shape, hashlib.sha256(np.ascontiguousarray(samples).data).digest()
        if key in self.results:
            self.results.move_to_end(key)
            return self.results[key]
        self.results[key] = result = compute()
        self.size += result.nbytes
        while self.size > _BUDGET_BYTES:
            self.size -= self.results.popitem(last=False)[1].nbytes
        return result


once = _Memo()
