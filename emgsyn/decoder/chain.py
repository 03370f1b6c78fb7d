"""The decoder: raw samples in, one row of outputs per step out."""

import torch
from torch import Tensor, nn

from emgsyn.decoder.framing import Framing
from emgsyn.decoder.stage import Chain, Stage

_PIECE_VALUES = 2**19  # long chunks are worked through in pieces of about this many values


class Decoder(nn.Module):
    """filter -> front end -> head, on chunks of any length.

    The decoder alone deals with ragged chunks. It holds samples back until they fill a step, so
    stages see whole steps only. It repeats the first sample `lead` times, so that steps end where
    windows do. And it drops the `warm_up` frames that come before the first full window, so the
    head never sees them.
    """

    def __init__(self, framing: Framing, n_outputs: int, filter: Stage, frontend: Stage, head: Stage) -> None:
        super().__init__()
        self.filter, self.frontend, self.head = filter, frontend, head
        self.fs, self.window, self.step = float(framing.fs), framing.window, framing.step
        self.n_outputs = n_outputs
        self.lead = -framing.window % framing.step
        self.warm_up = (framing.window + self.lead) // framing.step - 1
        self.piece_values = _PIECE_VALUES
        self.filter_end = 2 + len(filter.initial_state())
        self.frontend_end = self.filter_end + len(frontend.initial_state())

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return the samples held back, the count of warm-up frames to drop, and the stages' states."""
        state = [torch.zeros(0, device="cpu"), torch.tensor(self.warm_up, device="cpu")]
        return state + self.filter.initial_state() + self.frontend.initial_state() + self.head.initial_state()

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """`(time, channels) -> (frames, outputs)`."""
        if chunk.size(0) == 0:
            return chunk.new_zeros(0, self.n_outputs), state
        held = chunk[:1].expand(self.lead, -1) if state[0].dim() == 1 else state[0]
        samples = torch.cat([held, chunk]) if held.size(0) > 0 else chunk
        whole = samples.size(0) // self.step * self.step
        to_drop = int(state[1])
        filter_state = state[2 : self.filter_end]
        frontend_state = state[self.filter_end : self.frontend_end]
        head_state = state[self.frontend_end :]

        outputs = [chunk.new_zeros(0, self.n_outputs)]
        piece = self.step * max(1, self.piece_values // (max(self.window, self.step) * chunk.size(1)))
        for start in range(0, whole, piece):
            filtered, filter_state = self.filter(samples[start : min(start + piece, whole)], filter_state)
            frames, frontend_state = self.frontend(filtered, frontend_state)
            dropped = min(to_drop, frames.size(0))
            to_drop -= dropped
            if dropped < frames.size(0):
                output, head_state = self.head(frames[dropped:], head_state)
                outputs.append(output)

        own = [samples[whole:].clone(), torch.tensor(to_drop, device="cpu")]
        return torch.cat(outputs), own + filter_state + frontend_state + head_state


@torch.no_grad()
def decode(decoder: Decoder | torch.jit.ScriptModule, emg: Tensor) -> Tensor:
    """Decode a whole trial from a fresh state, `(time, channels) -> (frames, outputs)`."""
    return decoder(emg, decoder.initial_state())[0]


def frames_of(frontend: Stage, n_features: int, framing: Framing, signal: Tensor) -> Tensor:
    """Return the frames that a head would get from a filtered signal, `(frames, n_features)`."""
    return decode(Decoder(framing, n_features, Chain([]), frontend, Chain([])), signal)
