"""Decisions as JSON, in UDP datagrams or in lines of text."""

import json
import socket
from itertools import count
from typing import Any, Protocol, TextIO

from emgsyn.decoder.metadata import Metadata
from emgsyn.errors import InputError, warn
from emgsyn.online.decisions import Decision

FORMAT_VERSION = 1


class Sink(Protocol):
    """A destination for decisions."""

    def send(self, decision: Decision) -> None:
        """Pass one decision on."""


class Messages:
    """Formats decisions as JSON, numbered so that a receiver can tell when one is lost or late."""

    def __init__(self, metadata: Metadata) -> None:
        self._names, self._is_adaptive, self._numbers = metadata.outputs, metadata.adaptive, count()

    def text(self, decision: Decision) -> str:
        """Return the next message, on one line."""
        content: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "number": next(self._numbers),
            "status": decision.status,
            "time_s": decision.time_s and round(decision.time_s, 6),
            "label": decision.label,
            "outputs": {name: float(str(x)) for name, x in zip(self._names, decision.outputs, strict=True)},
            "faults": decision.faults,
            "latency_ms": decision.latency_ms and round(decision.latency_ms, 3),
        }
        if self._is_adaptive:
            drift = {name: round(value, 3) for name, value in decision.drift.items()}
            content |= {"bad_electrodes": decision.bad_electrodes, "drift": drift}
        return json.dumps(content, allow_nan=False)


class LineSink:
    """Writes one line of JSON for each decision to a text file that the caller opens and closes."""

    def __init__(self, file: TextIO, metadata: Metadata) -> None:
        self._file, self._messages = file, Messages(metadata)

    def send(self, decision: Decision) -> None:
        """Write one decision, and flush it."""
        print(self._messages.text(decision), file=self._file, flush=True)


class UdpSink:
    """Sends JSON datagrams to `PORT` on this machine or to `HOST:PORT`, whether or not anyone listens."""

    def __init__(self, address: str, metadata: Metadata) -> None:
        host, _, port = address.rpartition(":")
        if not (port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(
                f'udp (--udp) "{address}" must be PORT or HOST:PORT, with a port from 1 to 65535.'
            )
        try:
            choices = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f'udp (--udp) "{address}": there is no host "{host}". Check its name.'
            ) from error
        family, kind, _, _, resolved = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        self._address: tuple[Any, ...] = resolved
        self._socket, self._messages, self._failing = socket.socket(family, kind), Messages(metadata), False
        self._socket.setblocking(False)

    def send(self, decision: Decision) -> None:
        """Send one decision. A network failure gives one warning, and does not end the stream."""
        try:
            self._socket.sendto(self._messages.text(decision).encode(), self._address)
            self._failing = False
        except OSError as error:
            if not self._failing:
                warn(f"cannot send to {self._address[0]}:{self._address[1]}: {error.strerror}. Still trying.")
            self._failing = True

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()
