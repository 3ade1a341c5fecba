import warnings

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from neurofold import dsp
from neurofold.dsp.time_frequency import fourier_magnitudes, morlet_magnitudes
from neurofold.dsp.wavelets import drop_subbands_above


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(("n", "levels"), [(256, 6), (1000, 9), (54, 3)])
def test_dtcwt_equals_the_dtcwt_package(n, levels, monkeypatch):
    monkeypatch.setitem(np.__dict__, "asfarray", lambda a, dtype=float: np.asarray(a, dtype))
    monkeypatch.setitem(np.__dict__, "issubsctype", lambda a, b: np.issubdtype(a.dtype, b))
    x = noise(3, n)
    with warnings.catch_warnings(action="ignore"):
        expected = pytest.importorskip("dtcwt").Transform1d().forward(x.T, levels)
    tree = dsp.dtcwt(x, levels)
    for ours, theirs in zip(
        (tree.lowpass, *tree.highpasses), (expected.lowpass, *expected.highpasses), strict=True
    ):
        np.testing.assert_allclose(ours, theirs.T, atol=1e-10, rtol=0)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(1, 700), st.integers(1, 10))
def test_dtcwt_inverts_at_any_length(n, levels):
    x = noise(2, n)
    np.testing.assert_allclose(dsp.idtcwt(dsp.dtcwt(x, levels)), x, atol=1e-10, rtol=0)


def test_dtcwt_band_energies_vary_less_under_a_shift_than_the_dwts():
    impulses = np.eye(512)[240:272]

    def variation(bands):
        energies = np.stack([(abs(band) ** 2).sum(axis=1) for band in bands])
        return energies.std(axis=1) / energies.mean(axis=1)

    ours, plain = (
        variation(dsp.dtcwt(impulses, 4).highpasses),
        variation(pywt.wavedec(impulses, "db5", level=4)[:0:-1]),
    )
    assert (ours[1:] < 0.6 * plain[1:]).all()


@pytest.mark.parametrize("wavelet", [None, "db4"])
def test_dropping_subbands_keeps_a_slow_tone_and_removes_a_fast_one(wavelet):
    time = np.arange(5001) / 1280
    slow, fast = np.sin(2 * np.pi * 10 * time), np.sin(2 * np.pi * 250 * time)
    kept = drop_subbands_above(slow + fast, 1280, 64, wavelet=wavelet, levels=9)
    np.testing.assert_allclose(kept[200:-200], slow[200:-200], atol=0.1)


def test_the_scalogram_agrees_with_pywavelets():
    x, frequencies = signal.lfilter([1], [1, -0.9], noise(983)), np.geomspace(0.5, 7.5, 12)
    scales = 256 / frequencies
    expected = pywt.cwt(
        x, scales, f"cmor{2 * (3 / np.pi) ** 2:.6f}-1.0", method="fft", precision=18
    )[0]
    expected = 2 * abs(expected) / np.sqrt(scales)[:, None]
    np.testing.assert_allclose(
        dsp.scalogram(x, 256, frequencies), expected, atol=0.02 * expected.max()
    )


def test_a_narrow_scalogram_is_the_full_ones_columns():
    x = noise(2, 3, 1001)
    np.testing.assert_allclose(
        dsp.scalogram(x, 250, width=101), dsp.scalogram(x, 250)[..., ::10], atol=1e-5
    )


@pytest.mark.parametrize("segment", [64, 245])
def test_the_spectrogram_agrees_with_scipy(segment):
    x = noise(2, 983)
    ours = dsp.spectrogram(x, 256, segment=segment)
    transform = signal.ShortTimeFFT(
        signal.get_window("hann", segment), segment // 4, 256, scale_to="magnitude"
    )
    np.testing.assert_allclose(ours, 2 * abs(transform.stft(x, p0=0, p1=ours.shape[-1])), atol=1e-5)


@pytest.mark.parametrize("transform", [dsp.scalogram, dsp.spectrogram])
def test_a_sine_shows_its_amplitude(transform):
    x = 7 * np.sin(2 * np.pi * 20.3 * np.arange(2048) / 256)
    assert transform(x, 256, [20.3], width=3)[0, 1] == pytest.approx(7, rel=1e-3)


def test_the_transforms_assume_no_device():
    x, frequencies = torch.zeros(2, 500, device="meta"), np.array([0.01, 0.1, 0.3])
    for width in (None, 9):
        assert morlet_magnitudes(x, frequencies, width, 6.0).shape == (2, 3, width or 500)
    assert fourier_magnitudes(x, frequencies, np.array([0, 499]), 64).shape == (2, 3, 2)
