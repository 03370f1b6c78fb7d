"""A file's events, as a list and as a label for each sample."""

import math
from collections.abc import Sequence

import numpy as np

from emgsyn.io.source import Clock, Signal, Source, array_stamps, text_signal

Event = tuple[float, float | None, str]  # the onset and any duration in seconds, and the name


def add_events(source: Source, name: str, events: Sequence[Event]) -> Source:
    """Add the events to `source.events`, and as a label called `name`. Return the source."""
    events = [event for event in events if math.isfinite(event[0])]
    if events:
        fs = max((signal.clock.fs or 0 for signal in source.signals), default=0) or 1000.0
        source.signals.append(event_signal(name, events, fs))
        # The label holds one name at a time, so it loses an event that repeats or coincides with another.
        source.events = tuple(sorted([*source.events, *((float(onset), text) for onset, _, text in events)]))
    return source


def event_signal(name: str, events: Sequence[Event], fs: float = 1000.0) -> Signal:
    """Turn events into a label, in which one of no length lasts a sample at `fs`."""
    changes = _changes(events, 1 / fs)
    times = np.array([time for time, _ in changes], dtype=float)
    clock = Clock(len(times), stamps=array_stamps(name, times), events=True)
    return text_signal(name, [text for _, text in changes], clock)


def _changes(events: Sequence[Event], sample_s: float) -> list[tuple[float, str]]:
    """Return the times at which the label changes. Of events that overlap, the latest to start holds.

    An event with no duration holds until the next one. It marks a single sample if its duration is given
    as 0, or if it falls within an event that has a duration.
    """
    ordered = sorted(events, key=lambda event: (event[0], -(event[1] or 0)))
    spans, covered_until = [], -math.inf
    next_onsets = [*(event[0] for event in ordered[1:]), math.inf]
    for (onset, duration, text), following in zip(ordered, next_onsets, strict=True):
        is_open = duration is None and onset >= covered_until
        spans.append((onset, following if is_open else onset + max(duration or 0, sample_s), text))
        covered_until = max(covered_until, onset + (duration or 0))
    changes, started, waiting = [], [], spans[::-1]
    for time in sorted({edge for span in spans for edge in span[:2]} - {math.inf}):
        while waiting and waiting[-1][0] <= time:
            started.append(waiting.pop())
        while started and started[-1][1] <= time + 1e-9:
            started.pop()
        changes.append((time, started[-1][2] if started else ""))
    return changes
