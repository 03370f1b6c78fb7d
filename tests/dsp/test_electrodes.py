import numpy as np
import pytest
import torch

from emgsyn.dsp.electrodes import neighbours, slipped


@pytest.fixture
def sources():
    return torch.randn(4000, 9, generator=torch.Generator().manual_seed(0))


def test_rings_rows_and_separate_muscles_are_told_apart(sources):
    ring = sources[:, :6] + sources[:, :6].roll(1, 1)
    assert neighbours([ring]).tolist() == [[1, 2, 3, 4, 5, 0], [5, 0, 1, 2, 3, 4]]
    row = torch.stack([sources[:, start : start + 4].sum(1) for start in range(6)], 1) + 0.3 * sources[:, 1:2]
    row[:, 5] -= 0.3 * sources[:, 1]
    assert neighbours([row])[0].tolist()[:5] == [1, 2, 3, 4, 5]
    assert len(neighbours([sources])) == 0


def test_a_grid_slips_four_ways_around_its_hole(sources):
    directions = neighbours([sources[:, :3]], (np.array([[0, 1], [2, -1]]),))
    assert sorted(directions.tolist()) == [[0, 0, 2], [0, 1, 0], [1, 1, 2], [2, 1, 2]]


def test_a_slip_blends_power(sources):
    here, there = sources[None, :, :4], 3 * sources[None, :, 4:8]
    power = slipped(here, there, torch.tensor(0.5)).square().mean(1)
    torch.testing.assert_close(power, (here.square().mean(1) + there.square().mean(1)) / 2)
