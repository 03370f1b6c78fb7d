"""Heads against scikit-learn, libsvm and closed forms."""

import numpy as np
import pytest
import torch
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.mixture import GaussianMixture
from sklearn.svm import SVC

from emgsyn.heads.base import Examples
from emgsyn.heads.fuzzy import sample_centres
from emgsyn.heads.gmm import GMM
from emgsyn.heads.kohonen import KohonenMaps
from emgsyn.heads.lda import LDA, _ledoit_wolf
from emgsyn.heads.marquardt import levenberg_marquardt
from emgsyn.heads.mixture import MixtureDensity, _maximise, expectation_maximisation
from emgsyn.heads.ridge import ridge
from emgsyn.heads.svm import SVM


def overlapping(n_classes=4, n=400, seed=0):
    torch.manual_seed(seed)
    classes = torch.multinomial(torch.arange(1.0, n_classes + 1), n, replacement=True)
    return (torch.randn(n_classes, 3)[classes] + torch.randn(n, 3)) @ torch.randn(3, 3), classes


def as_examples(features, classes):
    held_out = torch.arange(len(classes)) % 5 == 0
    return Examples(features, classes, torch.zeros_like(classes), ~held_out, held_out)


@pytest.mark.parametrize("shape", [(60, 8), (8, 60)])
def test_ridge_equals_scikit_learn(shape):
    rng = np.random.default_rng(0)
    x, y = rng.normal(3, 1, shape), rng.normal(5, 1, (shape[0], 2))
    weights, biases = ridge(torch.from_numpy(x), torch.from_numpy(y), (0.01, 1.0))
    for index, strength in enumerate((0.01, 1.0)):
        reference = Ridge(strength * len(x)).fit(x, y)
        np.testing.assert_allclose(weights[index].T, reference.coef_, atol=1e-8)
        np.testing.assert_allclose(biases[index, 0], reference.intercept_, atol=1e-8)


def test_lda_equals_scikit_learn():
    features, classes = overlapping()
    head = LDA(3, 4)
    head.solve(features, classes)
    reference = LinearDiscriminantAnalysis("lsqr").fit(features.double(), classes).predict_proba(features)
    np.testing.assert_allclose(head(features, [])[0].softmax(dim=1), reference, atol=1e-4)
    x = features[:30].double()
    assert _ledoit_wolf(x, x.T @ x / 30) == pytest.approx(ledoit_wolf_shrinkage(x, assume_centered=True))


@pytest.mark.parametrize("n_classes", [2, 3, 6])
def test_the_scripted_svm_makes_the_decisions_of_libsvm(n_classes):
    features, classes = overlapping(n_classes)
    head = SVM(3, n_classes, cost=10, sigma=2)
    head.fit(as_examples(features, classes))
    unseen = 3 * torch.randn(3000, 3)  # wide enough to include tied votes
    expected = SVC(C=10, gamma=1 / 8).fit(features, classes).predict(unseen)
    np.testing.assert_array_equal(torch.jit.script(head)(unseen, [])[0].argmax(dim=1), expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_em_equals_scikit_learn_from_the_same_start():
    points, classes = overlapping(3)
    points, memberships = points.double(), torch.eye(3, dtype=torch.float64)[classes]
    start = _maximise(points, memberships, 1e-3)
    reference = GaussianMixture(
        3, tol=0, reg_covar=1e-3, max_iter=15, weights_init=start.weights, means_init=start.means,
        precisions_init=start.covariances.inverse(),
    ).fit(points.numpy())  # fmt: skip
    ours, _ = expectation_maximisation(points, memberships, 1e-3, iterations=15, tolerance=0)
    np.testing.assert_allclose(ours.means, reference.means_, atol=1e-6)
    np.testing.assert_allclose(ours.covariances, reference.covariances_, atol=1e-6)
    densities = MixtureDensity(ours)(points).logsumexp(dim=1).detach()
    np.testing.assert_allclose(densities, reference.score_samples(points.numpy()), atol=1e-6)


def test_bic_finds_each_class_s_components_and_the_head_stays_differentiable():
    torch.manual_seed(0)
    centres = torch.tensor([[-6.0, 0], [6, 0], [0, 0], [0, 0]]).repeat_interleave(150, dim=0)
    features, classes = centres + torch.randn(600, 2), torch.arange(600) // 300
    head = GMM(2, 2)
    head.fit(as_examples(features, classes))
    assert (head.owners == 0).sum(dim=1).tolist() == [2, 1]
    assert torch.autograd.gradcheck(lambda x: head(x, [])[0], features[::200].double().requires_grad_())
    head(features, [])[0].log_softmax(dim=1)[:, 0].mean().backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in head.parameters())


def test_levenberg_marquardt_reaches_the_optimum_of_logistic_regression():
    features, classes = overlapping(3)
    network = torch.nn.Linear(3, 3, bias=False)
    losses = [
        loss for _, loss in zip(range(15), levenberg_marquardt(network, features, classes), strict=False)
    ]
    reference = LogisticRegression(C=1 / (1e-4 * 400), fit_intercept=False, tol=1e-9).fit(
        features.double(), classes
    )
    assert losses == sorted(losses, reverse=True)
    np.testing.assert_allclose(
        network(features).softmax(dim=1).detach(), reference.predict_proba(features), atol=5e-3
    )


def test_a_map_unfolds_over_a_square():
    torch.manual_seed(0)
    points, maps = torch.rand(2000, 2), KohonenMaps(1, 2, 10, 20.0, 0.9, 1000)
    maps.fit([points])
    distances, nearest = torch.cdist(points, maps.nodes[0]).topk(2, largest=False)
    assert distances[:, 0].mean() < 0.05  # a perfect lattice gives 0.038
    assert (maps.grid_distances()[nearest[:, 0], nearest[:, 1]] <= 2).float().mean() > 0.95


def test_metropolis_sampling_moves_fuzzy_centres_onto_the_clusters():
    torch.manual_seed(0)
    truth = torch.tensor([[0.0, 0], [5, 0], [0, 5]])
    points = truth.repeat(100, 1) + 0.5 * torch.randn(300, 2)
    centres = sample_centres(points, truth + 1.2, torch.full((300, 3), 1 / 3), 400)
    assert torch.cdist(truth, centres).amin(dim=1).max() < 0.3


def test_phased_mixtures_follow_a_growing_effort_from_two_trials():
    torch.manual_seed(0)
    effort, classes = torch.arange(3.0).repeat_interleave(20).repeat(4), torch.arange(240) // 120
    patterns = torch.tensor([[1.0, 0.2], [1.0, -0.2]])
    frames = (1 + effort[:, None]) * patterns[classes] + 0.02 * torch.randn(240, 2)
    everything = torch.ones(240, dtype=torch.bool)
    head = GMM(2, 2, components="phases")
    head.fit(Examples(frames, classes, torch.arange(240) // 60, everything, ~everything))
    expected = torch.arange(1.0, 4)[None, :, None] * patterns[:, None]
    torch.testing.assert_close(head.density.means.float(), expected.flatten(0, 1), atol=0.01, rtol=0)
    assert (head(frames, [])[0].argmax(dim=1) == classes).all()
