import numpy as np
import torch
from scipy.stats import multivariate_normal

from emgsyn.adaptation.evidence import Gaussians
from emgsyn.adaptation.levels import Levels, RunningMeans
from emgsyn.decoder.framing import Framing
from tests.stage_checks import check_stage


def ring(n):
    return Levels(torch.ones(n), (torch.arange(n)[:, None] + torch.tensor([1, -1])) % n)


def windows(n):
    generator = torch.Generator().manual_seed(0)
    return 10 * torch.randn(5, 41, n, generator=generator) @ torch.rand(n, n, generator=generator)


def test_features_are_log_powers_and_correlations():
    x = windows(4)
    later = x[0, 1:].double().numpy()
    products = later.T @ later / 40
    correlations = (products / np.sqrt(np.outer(*[products.diagonal()] * 2)))[np.triu_indices(4, 1)]
    expected = [
        *np.log(products.diagonal()),
        *np.log(np.square(np.diff(x[0], axis=0)).mean(axis=0)),
        *correlations,
    ]
    np.testing.assert_allclose(ring(4).of(x)[0], expected, atol=1e-3)


def test_moving_a_band_only_reorders_the_features():
    for n in (8, 20):  # all pairs, and neighbours only
        levels, x, order = ring(n), windows(n), torch.arange(n).flip(0).roll(3)
        torch.testing.assert_close(levels.of(x[..., order]), levels.of(x)[:, levels.reordering(order)])


def test_running_means_are_a_stage():
    check_stage(RunningMeans(ring(4), Framing(100, 20, 5)), windows(4).flatten(0, 1), step=5)


def test_a_bad_channel_is_marginalised_exactly():
    levels, generator = ring(4), torch.Generator().manual_seed(0)
    size = levels.n_features
    covariance = torch.randn(size, 60, generator=generator).cov()
    means, frame = torch.randn(3, size, generator=generator), torch.randn(1, size, generator=generator)
    gaussians = Gaussians(levels, covariance, torch.ones(4), torch.zeros(3, size))
    weights, bias = gaussians.linear(means, torch.arange(size), torch.zeros(1))
    bad = torch.tensor([[0.0, 1, 0, 0]])
    evidence, _ = gaussians(frame, bad, torch.arange(4), torch.arange(size), means, weights, bias)
    logits = evidence[0, :3] / (gaussians.weight * (1 - evidence[0, 3]))

    kept, shrunk = levels.members()[1] == 0, (gaussians.whitening @ gaussians.whitening.T).inverse()
    expected = np.array(
        [multivariate_normal(mean[kept], shrunk[kept][:, kept]).logpdf(frame[0, kept]) for mean in means]
    )
    np.testing.assert_allclose(logits - logits[0], expected - expected[0], atol=1e-2)


def test_a_frame_does_not_depend_on_the_bad_electrodes_of_others_in_its_chunk():
    levels, generator = ring(4), torch.Generator().manual_seed(0)
    means, weaker, frames = torch.randn(3, 3, levels.n_features, generator=generator)
    gaussians, same = (
        Gaussians(levels, torch.eye(levels.n_features), torch.ones(4), weaker),
        torch.arange(levels.n_features),
    )
    learnt = (torch.arange(4), same, means, *gaussians.linear(means, same, torch.ones(1)))
    bad = torch.tensor([[0.0, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0]])
    alone = [gaussians(frames[i : i + 1], bad[i : i + 1], *learnt) for i in range(3)]
    torch.testing.assert_close(
        gaussians(frames, bad, *learnt), tuple(map(torch.cat, zip(*alone, strict=True)))
    )
