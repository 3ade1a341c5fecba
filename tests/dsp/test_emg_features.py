import numpy as np
import pytest
from scipy import signal

from neurofold.dsp.covariance import correlations
from neurofold.dsp.emg_features import (
    MOTOR_UNIT_NAMES,
    TURN_NAMES,
    band_centres,
    band_envelopes,
    envelope_features,
    motor_unit_features,
)
from neurofold.dsp.features import percentiles
from neurofold.dsp.spectra import periodogram, segments_of

RATE, BAND = 12_000, (30, 3000)
TIME, CENTRES = np.arange(RATE) / RATE, band_centres(*BAND)


def features_of(x):
    values, names = envelope_features(x, RATE, *BAND)
    return dict(zip(names, values, strict=True))


def test_a_modulated_tone_gives_its_amplitude_and_its_modulation():
    carrier = round(CENTRES[3])
    features = features_of(
        200 * (1 + 0.5 * np.sin(2 * np.pi * 10 * TIME)) * np.sin(2 * np.pi * carrier * TIME)
    )
    prefix = f"envelope{CENTRES[3]:.4g}Hz_"
    band = {
        name.removeprefix(prefix): np.exp(value)
        for name, value in features.items()
        if name.startswith(prefix)
    }
    assert band["amplitude50"] == pytest.approx(200, rel=0.01)
    assert band["amplitude99.5"] == pytest.approx(300, rel=0.01)
    assert band["rms"] == pytest.approx(200 * np.sqrt(1 + 0.5**2 / 2), rel=0.01)
    assert band["modulation5Hz"] == pytest.approx(0.5**2 / 2, rel=0.01)
    assert max(band[f"modulation{start}Hz"] for start in (1, 15, 40, 100)) < 1e-4


def test_an_envelope_is_the_hilbert_transforms_of_the_filtered_signal():
    x = np.random.default_rng(0).normal(size=RATE)
    frequencies = np.fft.rfftfreq(RATE, 1 / RATE).clip(min=1e-9)
    filtered = np.fft.irfft(
        np.fft.rfft(x) * np.exp(-0.5 * (np.log2(frequencies / CENTRES[0]) / 0.42) ** 2)
    )
    envelopes, rate = band_envelopes(x, RATE, CENTRES)
    expected = np.interp(
        np.arange(envelopes.shape[-1]) / rate, TIME, np.abs(signal.hilbert(filtered))
    )
    np.testing.assert_allclose(envelopes[0], expected, atol=0.01 * expected.max())


def test_bursts_make_distant_bands_rise_together():
    noise = np.random.default_rng(0).normal(size=RATE)
    pair = f"envelope{CENTRES[1]:.4g}Hz_with_envelope2910Hz"
    assert abs(features_of(noise)[pair]) < 0.15
    assert features_of(noise * (1 + 20 * (TIME % 0.2 < 0.05)))[pair] > 0.7


@pytest.mark.parametrize("seed", range(12))
def test_only_the_sizes_follow_the_gain_and_any_window_gives_finite_features(seed):
    random = np.random.default_rng(seed)
    rate, samples = random.choice([128, 1000, 10_922.7]), random.integers(16, 3000)
    x, band = (
        100 * random.normal(size=(2, 3, samples)),
        (random.choice([0, 0.1 * rate]), 0.45 * rate),
    )
    (values, names), (louder, _) = (envelope_features(gain * x, rate, *band) for gain in (1, 10))
    assert values.shape == (2, 3, len(set(names)))
    is_size = np.array(["amplitude" in name or "rms" in name for name in names])
    np.testing.assert_allclose((louder - values)[..., is_size][..., -14:], np.log(10), atol=1e-3)
    np.testing.assert_allclose(louder[..., -1], values[..., -1], atol=1e-3)
    assert np.isfinite(values).all()
    assert np.isfinite(envelope_features(0 * x, rate, *band)[0]).all()


@pytest.mark.parametrize("samples", [2, 17, 256, 1001])
def test_the_shortcuts_give_what_numpy_and_scipy_give(samples):
    x = np.random.default_rng(samples).normal(3, 1, size=(3, 4 * samples))
    part = x[:, :samples]
    np.testing.assert_allclose(
        percentiles(part, [0, 12.5, 50, 100]).T, np.percentile(part, [0, 12.5, 50, 100], axis=1)
    )
    np.testing.assert_allclose(
        correlations(np.cov(x)), np.corrcoef(x)[np.triu_indices(3, 1)], atol=1e-5
    )
    frequencies, densities = periodogram(segments_of(x, samples, samples - samples // 2), 50)
    for ours, theirs in zip(
        (frequencies, densities.mean(axis=1)), signal.welch(x, 50, nperseg=samples), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_motor_unit_features_count_and_measure_known_potentials():
    x = np.random.default_rng(0).normal(size=20_000)
    phase = np.linspace(-4, 4, 120)
    for start in range(500, 20_000, 2000):
        x[start : start + 120] += 400 * phase * np.exp((1 - phase**2) / 2)
    features = dict(zip(MOTOR_UNIT_NAMES, np.exp(motor_unit_features(x, 20_000)), strict=True))
    assert features["potentials"] == pytest.approx(10, abs=2)
    assert features["turns100"] == pytest.approx(20, abs=1)
    assert features["amplitude50"] == pytest.approx(800, rel=0.02)


@pytest.mark.parametrize("gain", [1, 100])
@pytest.mark.parametrize("cycles", [1, 3])
def test_turns_within_a_potential_are_counted_at_any_gain(cycles, gain):
    x = np.zeros(10_000)
    for start in range(200, 10_000, 500):
        x[start : start + 48] = gain * np.sin(2 * np.pi * cycles * np.arange(48) / 48)
    x[[0, 1, -2, -1]] = gain * np.array([1, -1, 1, -1]) / 1000
    features = motor_unit_features(x, 10_000, with_turns_within=True)
    np.testing.assert_allclose(np.exp(features[-len(TURN_NAMES) :]) - 1, 2 * cycles)
