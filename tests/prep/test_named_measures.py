import numpy as np
import pytest

from neurofold.config.settings import SignalSettings
from neurofold.datasets.modality import recognise_modality
from neurofold.prep.measures import MEASURES, measure
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.windows import LazyWindows


def measured(windows, rate, channels, **signal):
    modality = recognise_modality(rate, channels).modality
    settings = SignalSettings(**signal)
    pipeline = Pipeline(rate, channels, None, None, "any", settings, {}, modality=modality)
    return measure(windows, pipeline)


def two_rhythms(seconds):
    time = np.arange(128 * seconds) / 128
    tones = np.array([10 * np.sin(2 * np.pi * 6 * time), 20 * np.sin(2 * np.pi * 10.2 * time)])
    return tones + np.random.default_rng(0).normal(0, 0.1, tones.shape)


def test_eeg_powers_and_the_posterior_peak_are_those_of_known_tones():
    values = measured(two_rhythms(60)[None], 128, ("Fz", "O1"), epochs="whole")
    assert values["theta_share@Fz"] == pytest.approx(100, abs=0.1)
    assert values["alpha_share"] == pytest.approx(50, abs=0.1)
    assert values["peak_frequency"] == pytest.approx(10.2, abs=0.05)
    alone = measured(two_rhythms(60)[None, 1:], 128, ("O1",), epochs="whole")
    assert alone["alpha_power"] == pytest.approx(10 * np.log10(20**2 / 2), abs=0.01)
    assert {name.partition("@")[0] for name in values} <= set(MEASURES)


def test_a_band_that_the_filter_took_away_is_not_reported():
    values = measured(two_rhythms(8)[None], 128, ("Fz", "O1"), band=[4, 32])
    assert {name for name in values if name.endswith("power")} == {
        "theta_power",
        "alpha_power",
        "beta_power",
    }


def test_of_a_long_recording_only_a_sample_is_read():
    class Counted:
        read, data = 0, two_rhythms(3600)

        def __len__(self):
            return 2

        def __getitem__(self, where):
            self.read += self.data[where].size
            return self.data[where]

    signal = Counted()
    values = measured(LazyWindows(signal, tuple(range(0, 128 * 3600, 512)), 512), 128, ("Fz", "O1"))
    assert values["peak_frequency"] == pytest.approx(10.2, abs=0.05)
    assert signal.read <= 40 * 2 * 512


@pytest.mark.parametrize(("height", "milliseconds"), [(300, 2), (1500, 5)])
def test_motor_units_have_the_size_and_width_that_they_were_given(height, milliseconds):
    rate, signal = 20_000, np.random.default_rng(0).normal(0, 2, 20_000)
    time = np.arange(-400, 400) / (rate * milliseconds / 2000)
    for start in range(
        500, 19_000, 2000
    ):  # ten potentials, whose main phase lies between time -1 and 1
        signal[start : start + 800] += height * (1 - time**2) * np.exp(-(time**2) / 2)
    values = measured(signal[None, None], rate, ("EMG",))
    assert values["unit_amplitude"] == pytest.approx(height * (1 + 2 * np.exp(-1.5)), rel=0.08)
    assert values["unit_duration"] == pytest.approx(milliseconds, rel=0.1)
    assert 20 <= values["turns"] <= 41


def test_a_units_area_is_its_own_however_often_it_discharges():
    rate, areas = 20_000, []
    phase = 500 * np.sin(np.linspace(0, np.pi, 21))  # of 1 ms: 2 / π × 500 µV·ms
    potential = np.concatenate([-phase / 2, phase, -phase / 2])
    for per_second in (10, 200):
        signal = np.random.default_rng(0).normal(0, 1, rate)
        for start in range(50, rate - 100, rate // per_second):
            signal[start : start + len(potential)] += potential
        areas.append(measured(signal[None, None], rate, ("EMG",))["unit_phase_area"])
    assert areas == pytest.approx([1000 / np.pi] * 2, rel=0.1)


def test_a_recording_without_turns_has_none_and_no_amplitude_per_turn():
    values = measured(np.random.default_rng(0).normal(0, 3, (1, 1, 20_000)), 20_000, ("EMG",))
    assert values["turns"] == 0
    assert np.isnan(values["turn_amplitude"])


def test_the_measures_of_surface_emg_are_those_of_a_known_tone():
    time = np.arange(4000) / 2000
    movement = 500 * np.sin(2 * np.pi * 2 * time)
    tone = 100 * np.sin(2 * np.pi * 93 * time + 1)
    values = measured((tone + movement)[None, None], 2000, ("Biceps",))
    expected = {
        "rms": 100 / np.sqrt(2),
        "median_frequency": 93,
        "zero_crossings": 2 * 93,
        "waveform_length": 4 * 100 * 93 / 1000,
    }
    assert values == pytest.approx(expected, rel=0.02)


def test_an_erp_has_its_late_peak():
    erp = 7 * np.exp(-(((np.arange(256) / 256 - 0.375) / 0.05) ** 2)) + 3
    values = measured(erp[None, None], 256, ("Cz",), epochs="erp")
    assert values == pytest.approx({"late_amplitude": 7, "late_latency": 375})
