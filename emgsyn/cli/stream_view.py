"""What `emgsyn stream` shows: the decision, the outputs, the front end's activity and the latency."""

from collections import Counter, deque

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from emgsyn.cli.screen import bars, plain, status_line
from emgsyn.decoder.metadata import Metadata
from emgsyn.deploy.live import FAULT, OK, Decision

_RECENT = 1000  # decisions, over which the latency is summed up
_MOST_OUTPUTS, _MOST_BARS, _MOST_CELLS = 24, 11, 240
_LEVELS = " ▁▂▃▄▅▆▇█"
_KINDS = {"synergy": "Synergy activity", "unit": "Motor unit activity"}  # by the first word of a feature


class _Range:
    """The lowest and highest values so far, which scale the bars."""

    def __init__(self, size: int) -> None:
        self.values, self.low, self.high = np.zeros(size), np.full(size, np.inf), np.full(size, -np.inf)

    def add(self, values: np.ndarray) -> None:
        self.values, self.low, self.high = values, np.minimum(self.low, values), np.maximum(self.high, values)


class StreamView:
    def __init__(self, metadata: Metadata, first: Decision) -> None:
        self._metadata, self._decision = metadata, first
        self._counts, self._latencies = Counter[str](), deque[float](maxlen=_RECENT)
        kinds = [name.partition(" ")[0] for name in metadata.features]
        kind = next((kind for kind in _KINDS if kind in kinds), None)
        self._title = _KINDS.get(kind or "", "Features")
        self._columns = [index for index, own in enumerate(kinds) if kind in (None, own)][:_MOST_CELLS]
        self._outputs, self._activity = _Range(len(metadata.outputs)), _Range(len(self._columns))
        self._outputs.add(np.arange(len(metadata.outputs)) < len(metadata.classes))
        self._outputs.add(np.zeros(len(metadata.outputs)))

    def add(self, decision: Decision, features: np.ndarray) -> None:
        self._decision = decision
        self._counts[decision.status] += 1
        self._outputs.add(decision.outputs)
        if decision.status == OK:
            self._latencies.append(decision.latency_ms or 0.0)
            self._activity.add(np.nan_to_num(features[self._columns]))

    def summary(self) -> str:
        text = f"{self._counts[OK]} decisions, {self._counts[FAULT]} faults, {self._decision.skipped} skipped"
        if not self._latencies:
            return text
        median, slow = np.percentile(self._latencies.copy(), [50, 99])
        return f"{text}; latency {median:.2f} ms, 99th percentile {slow:.2f} ms"

    def draw(self) -> RenderableType:
        decision, outputs = self._decision, self._outputs
        head = Text.assemble(status_line(decision), "   ", plain(decision.label or "", "bold"))
        largest = np.maximum(outputs.high, -outputs.low)
        rows = np.sort(np.argsort(-largest, kind="stable")[:_MOST_OUTPUTS])
        names = [self._metadata.outputs[row] for row in rows]
        low = np.where(outputs.low < 0, -largest, 0)
        parts: list[RenderableType] = [
            head,
            plain(self.summary(), "dim"),
            "",
            bars(names, outputs.values[rows], low[rows], largest[rows]),
        ]
        if self._counts[OK] and self._columns:
            parts += ["", plain(self._title, "bold"), self._draw_activity()]
        return Group(*parts)

    def _draw_activity(self) -> RenderableType:
        activity = self._activity
        if len(self._columns) <= _MOST_BARS:
            names = [self._metadata.features[column] for column in self._columns]
            return bars(names, activity.values, np.minimum(activity.low, 0), np.maximum(activity.high, 0))
        shares = (activity.values - activity.low) / np.maximum(activity.high - activity.low, 1e-30)
        levels = np.rint(shares.clip(0, 1) * (len(_LEVELS) - 1)).astype(int)
        cells = "".join(_LEVELS[level] for level in levels)
        return Text("\n".join(cells[start : start + 60] for start in range(0, len(cells), 60)), style="cyan")
