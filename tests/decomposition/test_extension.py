from dataclasses import replace

import numpy as np
import pytest
import torch

from emgsyn.decomposition.extension import Extended, Separator, triggered_means
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.online import FilterBank
from emgsyn.decomposition.peaks import Peaks, Spikes, pulse_to_noise
from emgsyn.decomposition.units import Detection, Residual, Unit, detect


def delayed_copies(signal, taps, stride):
    padded = np.pad(signal, ((0, taps * stride), (0, 0)))
    return np.hstack([padded[tap * stride : tap * stride + len(signal)] for tap in range(taps)])


@pytest.mark.parametrize(
    ("n_samples", "taps", "stride"), [(50, 2, 1), (1700, 2, 1), (3001, 5, 2), (900, 16, 3)]
)
def test_products_equal_those_of_the_explicit_extension(n_samples, taps, stride):
    rng = np.random.default_rng(taps)
    signal, filters = (rng.standard_normal(shape, np.float32) for shape in ((n_samples, 3), (4, 3 * taps)))
    extended = Extended(torch.from_numpy(signal), Lengths(2048, 1, taps, stride))
    copies = delayed_copies(signal, taps, stride)
    np.testing.assert_allclose(extended.sources(torch.from_numpy(filters)), filters @ copies.T, atol=1e-4)

    bank = FilterBank(torch.arange(3), torch.eye(3), torch.from_numpy(filters).view(4, taps, 3), stride)
    expected = (copies @ filters.T)[: n_samples - bank.span + 1]
    np.testing.assert_allclose(bank(torch.from_numpy(signal)), expected, atol=1e-4)

    thinned = signal[::stride]
    whole = delayed_copies(np.pad(thinned, ((taps, 0), (0, 0))), taps, 1)
    np.testing.assert_allclose(extended.covariance(), whole.T @ whole / len(thinned), atol=1e-5)

    trains = [torch.tensor([3, 20]), torch.tensor([], dtype=torch.long), torch.tensor([7])]
    means = triggered_means(extended.signal, Spikes.join(trains), extended.offsets).flatten(1)
    np.testing.assert_allclose(means, [copies[[3, 20]].mean(0), 0 * copies[0], copies[7]], atol=1e-6)


def test_random_spikes_do_not_confirm_themselves():
    lengths, generator = Lengths.of(2048, 16), torch.Generator().manual_seed(0)
    extended = Extended(torch.randn(20000, 16, generator=generator), lengths)
    spikes = Spikes.join([torch.arange(500, 19500, 1000)])
    means = triggered_means(extended.signal, spikes, extended.offsets).flatten(1)
    filters, sources = Separator(extended, extended.covariance(), 1e-3).separate(means, spikes)
    assert extended.sources(filters)[0, spikes.times].mean() > 3
    assert abs(sources[0, spikes.times].mean()) < 0.7


def test_silhouette_and_pulse_to_noise_follow_their_definitions():
    lengths, source = Lengths.of(2048, 16), torch.zeros(10000)
    times = torch.arange(200, 9800, 100)
    source[times] = torch.tensor([9.0, 1.0, 11.0, 1.0]).repeat(24).sqrt()
    peaks = Peaks(source[None], lengths)
    thresholds = peaks.thresholds()
    assert float(thresholds) ** 2 == pytest.approx((10 + 1) / 2)
    assert peaks.spikes((peaks.heights > thresholds).float()).times.tolist() == times[::2].tolist()
    assert float(peaks.silhouettes(thresholds)) == pytest.approx(1 - 1 / 82)
    pulses = source.square().numpy()
    pulses[[10, 250]] = 5, -5  # neither is noise: one is before the first spike, and one is negative
    expected = 10 * np.log10(101 / (47 / (47 * (200 - 7) - 1)))
    assert pulse_to_noise(pulses, times[::2].numpy(), 2048) == pytest.approx(expected)


@pytest.mark.parametrize(("taps", "stride"), [(2, 1), (24, 2), (7, 3)])
def test_a_bank_gives_the_same_sources_for_long_chunks_as_for_short_ones(taps, stride):
    generator = torch.Generator().manual_seed(0)
    samples, axes, filters = (torch.randn(x, generator=generator) for x in ((3001, 5), (4, 3), (2, taps, 3)))
    bank = FilterBank(torch.tensor([4, 0, 2, 1]), axes, filters, stride)
    copies = delayed_copies((samples[:, [4, 0, 2, 1]] @ axes).numpy(), taps, stride)
    expected = (copies @ filters.flatten(1).T.numpy())[: 1 - bank.span]
    for length in (bank.span, 10 * bank.span, 3000, 3001):
        np.testing.assert_allclose(bank(samples[:length]), expected[: length - bank.span + 1], atol=2e-4)


def test_timing_decides_doubtful_peaks():
    lengths, source = Lengths.of(2048, 16), torch.zeros(10000)
    train = list(range(200, 7000, 200))
    source[train] = 10.0
    source[3000] = source[9000] = 6.0  # one is a weak firing of the train, and one comes long after it
    source[4040] = 7.5  # this one follows a firing too closely
    arguments = source[None], source[None], lengths, torch.tensor([[7.0]])
    assert detect(*arguments)[0].train.tolist() == sorted({*train, 4040} - {3000})
    assert detect(*arguments, by_timing=True)[0].train.tolist() == train


def test_a_peeled_units_template_and_source_are_those_with_only_the_others_peeled_off():
    generator, lengths = torch.Generator().manual_seed(0), Lengths.of(2048, 16)
    signal, filters = torch.randn(3000, 3, generator=generator), torch.randn(2, 48, generator=generator)

    def unit(*times):
        fractions = torch.rand(len(times), generator=generator) - 0.5
        spikes = Detection(signal[0], 1.0, torch.tensor(times), fractions, 1, 1)
        return Unit(torch.randn(len(both.offsets), 3, generator=generator), spikes, spikes, 0)

    both, other = Residual(signal.clone(), lengths), Residual(signal.clone(), lengths)
    units = [unit(300, 340, 900, 1500), unit(320, 1450, 2500)]
    both.peel_only(units)
    sources = Extended(both.signal, lengths).sources(filters)
    both.restore_responses(sources, filters)
    other.peel_only(units[1:])
    expected = Extended(other.signal, lengths).sources(filters)[0]
    assert (sources[0] - expected).norm() < 0.05 * expected.norm()  # the slopes differ at a template's ends

    steady = replace(units[1].latest, fractions=torch.zeros(3))
    template = units[1].template - units[1].template.mean(0)
    both.peel_only([units[0], replace(units[1], template=template, latest=steady)])
    other.peel_only(units[:1])
    torch.testing.assert_close(both.templates()[1], other.averages(Spikes.join([steady.times]))[0])
