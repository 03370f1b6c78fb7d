"""Many short filters on one long signal, by overlap-save with its transforms written as matrix products."""

import math
from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import pad

from emgsyn.dsp.repeatable import side_by_side

_PIECE_BLOCKS = 192  # at most, transformed at a time, so that the products stay in the processor's cache


def fourier_matrices(size: int, hop: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Return the transform of an even `size`, `(2 * bins, size)`, and its inverse for `hop` samples.

    Each frequency has a row of cosines and then one of sines.
    """
    index = torch.arange(size, device=like.device)
    angles = (index[: size // 2 + 1, None] * index % size).to(like.dtype) * (2 * math.pi / size)
    basis = torch.stack([angles.cos(), angles.sin()], 1).flatten(0, 1)
    inverse = basis[:, :hop] * (2 / size)
    inverse[::size].div_(2)  # the constant and the highest frequency have no mirror image
    return basis, inverse


def filtered_by_blocks(signal: Tensor, filters: Tensor, stride: int) -> Tensor:
    """Apply `(units, taps, channels)` filters once, in a form that TorchScript takes.

    `(time, channels) -> (time - span + 1, units)`, where the taps lie `stride` samples apart.
    """
    n_units, taps, n_channels = filters.size()
    length, hop = signal.size(0) - (taps - 1) * stride, taps + 8  # longer blocks cost more to transform
    size, n_blocks = hop + taps, (length - 1) // (hop * stride) + 1
    basis, inverse = fourier_matrices(size, hop, signal)
    padded = pad(signal, (0, 0, 0, (n_blocks * hop + taps) * stride - signal.size(0)))
    blocks = padded.view(-1, stride * n_channels).unfold(0, size, hop).permute(2, 0, 1).reshape(size, -1)
    spectra = (basis @ blocks).view(-1, 2, n_blocks * stride, n_channels)
    cos, sin = (
        (basis[:, :taps] @ filters.transpose(0, 1).flatten(1)).view(-1, 2, n_units, n_channels).unbind(1)
    )
    products = torch.cat([cos, -sin], 1) @ spectra[:, 0].mT
    products.baddbmm_(torch.cat([sin, cos], 1), spectra[:, 1].mT)
    sources = (inverse.T @ products.view(size + 2, -1)).view(hop, n_units, n_blocks, stride)
    return sources.permute(2, 0, 3, 1).reshape(-1, n_units)[:length]


class BlockSpectra:
    """The transforms of a `(time, channels)` signal's overlapping blocks, for filters of `taps` samples.

    They are computed once, so each further filter costs about a fifth of a direct product.
    """

    def __init__(self, signal: Tensor, taps: int) -> None:
        self.signal, self.taps = signal, taps
        self._hop = 16 * max(3, math.ceil(taps / 8))  # whole vector registers
        self._size = (self._hop + taps) // 2 * 2
        self._bins = self._size // 2 + 1
        self._basis, self._inverse = fourier_matrices(self._size, self._hop, signal)
        n_pieces = 2 * math.ceil(len(signal) / (2 * _PIECE_BLOCKS * self._hop))  # equal work for two threads
        self._piece_samples = self._hop * math.ceil(len(signal) / (n_pieces * self._hop))
        self._known: dict[int, Tensor] = {}

    def filter(self, filters: Tensor, output: Tensor) -> None:
        """Set `output[u, t]` to the sum of `filters[u] * signal[t : t + taps]`."""
        n_units = len(filters)
        taps = filters.transpose(0, 1).flatten(1)  # (taps, units * channels)
        cos, sin = (self._basis[:, : self.taps] @ taps).view(self._bins, 2, n_units, -1).unbind(1)
        rotation = torch.cat([torch.cat([cos, sin], 2), torch.cat([-sin, cos], 2)], 1)
        places = output.split(self._piece_samples, 1)

        def filter_piece(index: int) -> None:
            blocks = (rotation @ self._spectra(index).mT).view(2 * self._bins, -1).T @ self._inverse
            places[index][:] = blocks.view(n_units, -1)[:, : places[index].size(1)]

        list(side_by_side(filter_piece, range(len(places))))

    def lagged_products(self) -> Tensor:
        """Return the sums over t of x[t] x[t + lag]ᵀ, `(taps, channels, channels)`."""

        def products_of_piece(index: int) -> Tensor:
            # Correlating a block with its own first samples counts each pair once, and never wraps round.
            return self._transformed(self._blocks(index)[:, : self._hop]).mT @ self._spectra(index)

        n_channels, n_pieces = self.signal.size(1), math.ceil(len(self.signal) / self._piece_samples)
        cross = reduce(Tensor.add_, side_by_side(products_of_piece, range(n_pieces)))
        cross = cross.view(self._bins, 2, n_channels, 2, n_channels)
        parts = [cross[:, 0, :, 0] + cross[:, 1, :, 1], cross[:, 0, :, 1] - cross[:, 1, :, 0]]
        products = self._inverse[:, : self.taps].T @ torch.stack(parts, 1).view(2 * self._bins, -1)
        return products.view(self.taps, n_channels, n_channels)

    def _spectra(self, index: int) -> Tensor:
        if index not in self._known:
            self._known[index] = self._transformed(self._blocks(index))
        return self._known[index]

    def _transformed(self, blocks: Tensor) -> Tensor:
        """`(blocks, samples, channels) -> (bins, blocks, 2 * channels)`: cosine parts, then sine parts."""
        spectra = torch.bmm(self._basis[:, : blocks.size(1)].expand(len(blocks), -1, -1), blocks)
        return spectra.view(len(blocks), self._bins, -1).transpose(0, 1)

    def _blocks(self, index: int) -> Tensor:
        """Return the `(blocks, size, channels)` of one piece. The signal is zero after its end."""
        rest = self.signal[index * self._piece_samples :]
        length = self._size + self._hop * ((min(self._piece_samples, len(rest)) - 1) // self._hop)
        piece = rest[:length] if len(rest) >= length else pad(rest, (0, 0, 0, length - len(rest)))
        return piece.unfold(0, self._size, self._hop).mT
