import numpy as np
import pytest
from scipy.signal import welch

from neurofold.dsp.mains import MAINS, find_hum


def remove_hum(x, rate, mains=MAINS):
    return find_hum(x, rate, mains).removed_from(x)


def noise_and_hum(rate, mains, amplitude, harmonics=(1, 2, 3, 5), seconds=10):
    time = np.arange(seconds * rate) / rate
    hum = amplitude * sum(
        np.sin(2 * np.pi * mains * number * time + number) / number for number in harmonics
    )
    return np.random.default_rng(0).normal(size=(2, len(time))), hum


@pytest.mark.parametrize("mains", [50, 50.1, 59.95])
@pytest.mark.parametrize("amplitude", [0.5, 30])
def test_hum_and_its_harmonics_go_up_to_the_very_ends(mains, amplitude):
    noise, hum = noise_and_hum(2000, mains, amplitude)
    error = remove_hum(noise + hum, 2000) - noise
    assert error.std() < 0.15
    assert max(error[:, :200].std(), error[:, -200:].std()) < 0.25


def test_it_leaves_neither_a_peak_nor_a_hole():
    noise, hum = noise_and_hum(500, 50, 5, harmonics=[1], seconds=60)
    frequencies, density = welch(remove_hum(noise + hum, 500), 500, nperseg=500)
    at_line = density[:, np.abs(frequencies - 50) <= 1].mean()
    assert at_line / np.median(density) == pytest.approx(1, abs=0.3)


def test_a_signal_without_hum_and_the_other_grids_hum_are_left_alone():
    noise, hum = noise_and_hum(500, 60, 5, harmonics=[1])
    np.testing.assert_array_equal(remove_hum(noise, 500), noise)
    np.testing.assert_array_equal(remove_hum(noise + hum, 500, [50]), noise + hum)


def test_hum_that_a_slow_recorder_folded_back_goes_too():
    noise, hum = noise_and_hum(95, 50, 5, harmonics=[1], seconds=60)
    assert (remove_hum(noise + hum, 95) - noise).std() < 0.5


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_does_not_matter(scale):
    signal = sum(noise_and_hum(500, 50, 3))
    np.testing.assert_allclose(
        remove_hum(scale * signal, 500) / scale, remove_hum(signal, 500), atol=1e-9
    )


def test_any_rate_and_length_give_a_finite_signal_of_the_same_shape():
    random = np.random.default_rng(1)
    for _ in range(60):
        rate, samples = random.uniform(20, 3000), random.integers(2, 4000)
        signal = random.normal(size=(2, samples)) + 5 * np.sin(
            2 * np.pi * 50 * np.arange(samples) / rate
        )
        signal[1] = 0
        cleaned = remove_hum(signal, rate)
        assert cleaned.shape == signal.shape and np.isfinite(cleaned).all()
        assert not cleaned[1].any() and cleaned[0].std() < 1.1 * signal[0].std()
