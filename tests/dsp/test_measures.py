import numpy as np
import pytest
from scipy import linalg, signal, stats

from neurofold.dsp import complexity, filters, spectra
from neurofold.dsp.covariance import band_covariances, tangent_vectors
from neurofold.dsp.emg_features import motor_unit_features
from neurofold.dsp.features import spectral_amplitude_features

BANDS = list(spectra.EEG_BANDS.values())


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def sine(frequency, n=5120, rate=256):
    return np.sin(2 * np.pi * frequency * np.arange(n) / rate)


def test_bandpass_and_notch_keep_what_they_should_without_delay():
    np.testing.assert_allclose(
        filters.bandpass(sine(8) + sine(60) + 50, 256, 1, 20)[600:-600],
        sine(8)[600:-600],
        atol=0.01,
    )
    np.testing.assert_allclose(
        filters.notch(sine(8) + sine(50), 256, 50)[600:-600], sine(8)[600:-600], atol=0.01
    )


def test_a_one_second_trial_survives_a_tenth_of_a_hertz_edge():
    bump = np.exp(-(((np.arange(256) - 90) / 15) ** 2))
    np.testing.assert_allclose(
        filters.bandpass(bump + 30, 256, 0.1, 20), bump - bump.mean(), atol=0.01
    )


def test_lagrange_interpolation_is_exact_for_a_quartic():
    quartic = np.polynomial.Polynomial([1, -2, 0.5, 0.1, -0.01])
    np.testing.assert_allclose(
        filters.lagrange_upsample(quartic(np.arange(12)), 5), quartic(np.arange(60) / 5), atol=1e-9
    )


def test_the_moving_average_is_the_mean_of_ten():
    x = noise(50)
    np.testing.assert_allclose(
        filters.moving_average(x, 10)[5:-4], np.convolve(x, np.full(10, 0.1), "valid")
    )


def test_burg_finds_a_known_ar_spectrum():
    taps = np.poly(
        [0.95 * np.exp(s * 2j * np.pi * f / 128) for f in (10, 22) for s in (1, -1)]
    ).real
    x = signal.lfilter([1], taps, noise(40_000))
    fitted, variance = spectra.burg(x, 4)
    np.testing.assert_allclose(fitted, taps, atol=0.02)
    assert variance[0] == pytest.approx(1, rel=0.03)
    frequencies, response = signal.freqz([1], taps, 4096, fs=128)
    expected = [
        2 / 128 * np.sum(abs(response[(frequencies >= a) & (frequencies < b)]) ** 2) / 64
        for a, b in BANDS
    ]
    np.testing.assert_allclose(spectra.burg_band_powers(x, 128, BANDS, 4), expected, rtol=0.1)
    upsampled = signal.resample_poly(x, 5, 1)
    np.testing.assert_allclose(
        spectra.burg_band_powers(upsampled, 640, BANDS, 16), expected, rtol=0.15
    )


def test_band_powers_are_half_the_squared_amplitude_and_the_cross_spectrum_keeps_what_is_shared():
    one, other = 4 * sine(10) + 2 * sine(20), 4 * sine(10)
    np.testing.assert_allclose(spectra.fft_band_powers(one, 256, BANDS), [0, 0, 8, 2, 0], atol=0.01)
    np.testing.assert_allclose(
        spectra.cross_band_powers(one, other, 256, BANDS), [0, 0, 8, 0, 0], atol=0.01
    )


def test_entropy_is_full_for_white_noise_and_low_for_a_tone():
    assert spectra.band_entropies(noise(100_000), 256, [(8, 16)])[0] == pytest.approx(4, abs=0.02)
    assert spectra.band_entropies(sine(10), 256, [(8, 16)])[0] < 1.5


def test_psd_divergence_is_scipys_kullback_leibler():
    x, part = noise(4000), signal.lfilter([1], [1, -0.7], noise(4000))
    expected = stats.entropy(*(signal.welch(one, 128, nperseg=256)[1] for one in (x, part)))
    divergences = spectra.psd_divergence(x, np.stack([3 * x, part, 0 * x]), 128)
    np.testing.assert_allclose(divergences[:2], [0, expected], atol=1e-9)
    assert divergences[2] > 20


@pytest.mark.parametrize("h", [0.3, 0.5, 0.8])
def test_hurst_recovers_h_of_fractional_noise(h):
    lags = np.arange(2048.0)
    covariance = (abs(lags + 1) ** (2 * h) - 2 * lags ** (2 * h) + abs(lags - 1) ** (2 * h)) / 2
    paths = noise(20, 2048) @ linalg.cholesky(linalg.toeplitz(covariance))
    assert complexity.hurst(paths).mean() == pytest.approx(h, abs=0.04)


@pytest.mark.slow
def test_higuchi_agrees_with_antropy_and_kurtosis_with_scipy():
    import antropy

    rows = np.stack([noise(999), noise(999).cumsum(), sine(3, 999)])
    np.testing.assert_allclose(
        complexity.higuchi(rows), [antropy.higuchi_fd(row, 10) for row in rows], atol=1e-6
    )
    np.testing.assert_allclose(
        complexity.kurtosis(rows), stats.kurtosis(rows, axis=1, fisher=False)
    )


def test_a_flat_signal_has_finite_features():
    flat = np.zeros(256)
    assert (complexity.hurst(flat), complexity.higuchi(flat), complexity.kurtosis(flat)) == (
        0,
        0,
        0,
    )
    values, names = spectral_amplitude_features(flat, 256)
    assert len(set(names)) == len(values) == 28
    assert np.isfinite(values).all()
    assert np.isfinite(motor_unit_features(flat, 4000)).all()


def test_band_covariances_and_their_tangent_vectors():
    x = np.stack([2 * sine(10) + sine(20), -sine(10)])
    np.testing.assert_allclose(band_covariances(x, 256, BANDS)[2], [[2, -1], [-1, 0.5]], atol=0.01)
    matrix = np.cov(noise(3, 50))
    np.testing.assert_allclose(
        tangent_vectors(matrix), linalg.logm(matrix)[np.triu_indices(3)], atol=0.01
    )


def test_the_eeg_bands_are_cut_to_a_range_and_those_outside_it_are_dropped():
    assert spectra.eeg_bands_within(6, 13) == {"theta": (6, 8), "alpha": (8, 13)}
    assert spectra.eeg_bands_within(0, 100) == spectra.EEG_BANDS


def test_the_eeg_bands_keep_the_edges_of_saved_models_and_of_stored_measures():
    assert BANDS == [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 64)]
    titles = [f"{low}–{high}" for low, high in spectra.CLINICAL_EEG_BANDS.values()]
    assert titles == ["1–4", "4–8", "8–13", "13–30", "30–45"]
