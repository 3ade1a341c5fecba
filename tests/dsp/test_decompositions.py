import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PyEMD import EMD
from scipy.signal import lfilter
from vmdpy import VMD

from neurofold import dsp
from neurofold.dsp.batches import decompose_batch


def tone(cycles, n=1024, phase=0.0):
    return np.cos(2 * np.pi * cycles * (np.arange(n) + 0.5) / n + phase)


def red_noise(*shape, seed=0):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=shape))


def middle(x):
    return x[..., x.shape[-1] // 5 : -x.shape[-1] // 5]


@pytest.mark.parametrize("n", [1024, 1023])
def test_vmd_separates_known_tones_from_low_to_high(n):
    tones = np.stack([tone(20, n), 0.5 * tone(150, n), 0.25 * tone(330, n)])
    np.testing.assert_allclose(dsp.vmd(tones.sum(axis=0)), tones, atol=1e-4)


def test_vmd_agrees_with_vmdpy_on_real_signals(real_signals):
    compared = 0
    for signal in real_signals:
        expected, _, centres = VMD(signal, 2000, 0, 3, False, 1, 1e-13 * signal @ signal)
        if len(centres) < 499:
            compared += 1
            np.testing.assert_allclose(
                dsp.vmd(signal), expected[np.argsort(centres[-1])], atol=1e-3 * abs(signal).max()
            )
    assert compared >= 7


def test_vmd_with_tau_follows_vmdpy_and_makes_the_modes_add_up():
    signal = tone(20, 512, 1.0) + tone(70, 512) + tone(160, 512)
    expected = VMD(signal, 500, 0.5, 3, False, 1, 0)[0]
    modes = dsp.vmd(signal, alpha=500, tau=0.5, tolerance=0, max_iterations=498)
    np.testing.assert_allclose(modes, expected, atol=2e-3)
    assert (
        abs(modes.sum(axis=0) - signal).max()
        < 0.1 * abs(dsp.vmd(signal, alpha=500).sum(axis=0) - signal).max()
    )


def test_vmd_needs_little_more_memory_than_its_output():
    signal = red_noise(200_000)
    dsp.vmd(signal[:64])
    tracemalloc.start()
    modes = dsp.vmd(signal, max_iterations=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * modes.nbytes


def test_emd_separates_known_tones_and_keeps_the_trend_as_residue():
    trend = np.linspace(0, 3, 1024)
    rows = dsp.emd(tone(80) + tone(12) + trend, imfs=2)
    np.testing.assert_allclose(
        middle(rows), middle(np.stack([tone(80), tone(12), trend])), atol=0.08
    )
    np.testing.assert_array_equal(dsp.emd(trend), [0 * trend] * 3 + [trend])


def test_emd_agrees_with_pyemd_on_real_signals(real_signals):
    for signal in real_signals:
        np.testing.assert_allclose(
            dsp.emd(signal)[:2], EMD()(signal, max_imf=2)[:2], atol=1e-6 * abs(signal).max()
        )


@pytest.mark.parametrize("backend", ["numba", "reference"])
@pytest.mark.parametrize("decompose", [dsp.vmd, dsp.emd])
def test_the_unit_does_not_matter(decompose, backend):
    signal = red_noise(255) + 3 * tone(40, 255)
    expected = decompose(signal, backend=backend)
    assert expected.shape[-1] == 255
    for scale in (1e-9, 1e-3, 7.0, 1e9):
        np.testing.assert_allclose(
            decompose(scale * signal, backend=backend) / scale, expected, atol=1e-7
        )


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(
        st.integers(-3, 3) | st.floats(-1e6, 1e6, allow_subnormal=False), min_size=1, max_size=50
    ),
    st.integers(1, 5),
)
def test_any_signal_gives_a_fixed_shape_and_imfs_that_add_up(values, count):
    signal = np.array(values, dtype=float)
    limit = 1e-9 * abs(signal).max()
    rows, modes = dsp.emd(signal, count), dsp.vmd(signal, count)
    assert (rows.shape, modes.shape) == ((count + 1, len(signal)), (count, len(signal)))
    np.testing.assert_allclose(rows.sum(axis=0), signal, atol=limit)
    both = np.stack([signal, signal[::-1]])
    np.testing.assert_allclose(dsp.memd(both, count, directions=8).sum(axis=1), both, atol=limit)


@pytest.mark.parametrize("decompose", [dsp.vmd, dsp.emd, dsp.memd])
def test_a_batch_on_threads_equals_its_signals_one_by_one(decompose, monkeypatch):
    batch = red_noise(5, 2, 200)
    original = batch.copy()
    alone = np.stack([decompose(one) for one in batch])
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    np.testing.assert_allclose(decompose(batch), alone, atol=1e-10)
    np.testing.assert_array_equal(batch, original)


def test_an_error_in_one_chunk_stops_the_whole_batch(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    chunks = []

    def decompose(rows, out):
        chunks.append(rows)
        if len(chunks) == 1:
            raise ArithmeticError
        time.sleep(0.05)

    with pytest.raises(ArithmeticError):
        decompose_batch(decompose, np.zeros((16, 262_144)), 1)
    assert len(chunks) < 16


@pytest.mark.parametrize("channels", [2, 21, 64])
def test_memd_puts_a_shared_tone_at_one_index(channels):
    random = np.random.default_rng(channels)
    slow = np.stack(
        [random.uniform(1, 2) * tone(10, 600, random.uniform(0, 6)) for _ in range(channels)]
    )
    fast = np.stack(
        [(channel % 2) * tone(90, 600, random.uniform(0, 6)) for channel in range(channels)]
    )
    signal = slow + 2 * fast
    imfs = dsp.memd(signal, 6)
    np.testing.assert_allclose(imfs.sum(axis=1), signal, atol=1e-10)
    # Alone, a channel without the fast tone would have the slow one first.
    (index,) = set(np.einsum("ckn,cn->ck", imfs, slow).argmax(axis=1))
    assert index > 0
    np.testing.assert_allclose(dsp.memd(1e-9 * signal, 6) * 1e9, imfs, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsp.vmd([1.0, np.nan]), "NaN"),
        (lambda: dsp.vmd([1.0, 2], modes=0), "modes"),
        (lambda: dsp.vmd([1.0, 2], alpha=-1), "alpha"),
        (lambda: dsp.emd([]), "empty"),
        (lambda: dsp.emd([1j]), "complex"),
        (lambda: dsp.emd([1.0], backend="fast"), "backend"),
        (lambda: dsp.memd(np.zeros(9)), "2 channels"),
        (lambda: dsp.scalogram(np.zeros(99), 100, [60]), "50 Hz"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_second_process_compiles_nothing():
    dsp.vmd(red_noise(64)), dsp.emd(red_noise(64)), dsp.memd(red_noise(2, 64))
    script = """
import numpy as np
from neurofold.dsp import emd_kernel, memd_kernel, vmd_kernel
x = np.random.rand(2, 64)
vmd_kernel.vmd(x), emd_kernel.emd(x), memd_kernel.memd(x)
for kernel in vmd_kernel._decompose, emd_kernel._decompose, memd_kernel._sum_envelopes:
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses, kernel
"""
    subprocess.run([sys.executable, "-c", script], check=True)
