import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter, sosfilt

from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings, Settings, SignalSettings
from neurofold.datasets.acquisition import acquisition_table, measure_acquisition
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import modality_of
from neurofold.evaluation.confounds.audit import audit_confounds
from neurofold.io.recordings import RecordingData


def tone(hertz, share):
    return lambda x, rate: (
        x + share * x.std() * np.sin(2 * np.pi * hertz * np.arange(x.shape[1]) / rate)
    )


def filtering(order, hertz, kind):
    return lambda x, rate: sosfilt(butter(order, hertz, kind, fs=rate, output="sos"), x)


def measured(recordings, change=lambda x, rate: x):
    return [
        measure_acquisition(dataclasses.replace(each, data=change(each.data, each.rate)))
        for each in recordings
    ]


def warnings_of(recordings, plain, changed, is_patient, mains=None, **covariates):
    chosen = [
        after if patient else before
        for before, after, patient in zip(plain, changed, is_patient, strict=True)
    ]
    names, first = [f"p{number}" for number in range(len(chosen))], recordings[0]
    modality = modality_of([first]).modality
    table = acquisition_table(chosen, modality, first.rate, first.channels).assign(
        recording=names,
        subject=names,
        label=np.where(is_patient, "als", "control"),
        sampling_rate=first.rate,
    )
    settings = Settings(signal=SignalSettings(mains=mains))
    found = audit_confounds(table.assign(**covariates), ["control", "als"], settings)
    return {confound.name: confound.message for confound in found if confound.is_associated}


@pytest.fixture(scope="module")
def simulated():
    random = np.random.default_rng(0)
    noise = [
        lfilter([1], [1, -0.9], random.normal(0, random.lognormal(1, 0.1), (3, 30 * 256)))
        for _ in range(20)
    ]
    recordings = [RecordingData(data, 256, ("Cz", "Pz", "Oz")) for data in noise]
    return recordings, measured(recordings), np.arange(20) % 2 == 1


CAUSES = {
    "mains hum at 60 Hz": (tone(60, 0.1), "signal.mains=60"),
    "power below 0.75 Hz": (filtering(2, 1, "high"), "signal.band=[1,30]"),
    "power above 35 Hz": (filtering(4, 70, "low"), "signal.band=[1,30]"),
    "the noise floor": (
        lambda x, rate: x + np.random.default_rng(0).normal(0, 5, x.shape),
        "signal.band=[1,30]",
    ),
    "clipping": (lambda x, rate: x.clip(-1.5 * x.std(), 1.5 * x.std()), "dataset.exclude"),
    "the gain": (lambda x, rate: 2 * x, "amplifier's gain"),
    "the offset from zero": (lambda x, rate: x + 3 * x.std(), "signal.band"),
    "the correlation between channels": (
        lambda x, rate: x + x.mean(axis=0),
        "signal.reference=average",
    ),
    "the gain at Pz": (lambda x, rate: x * [[1], [2], [1]], "other channels"),
    "mains hum at Oz": (
        lambda x, rate: np.vstack([x[:2], tone(50, 0.1)(x[2:], rate)]),
        "signal.mains",
    ),
    "the slowest power at Cz": (
        lambda x, rate: np.vstack([filtering(2, 1, "high")(x[:1], rate), x[1:]]),
        "electrode",
    ),
}


@pytest.mark.parametrize("name", CAUSES)
def test_each_cause_is_named_with_its_remedy(simulated, name):
    recordings, plain, is_patient = simulated
    change, remedy = CAUSES[name]
    assert remedy in warnings_of(recordings, plain, measured(recordings, change), is_patient)[name]


def test_a_coarser_step_is_named_and_measured(simulated):
    recordings, _, is_patient = simulated
    fine, coarse = (
        measured(recordings, lambda x, rate, step=step: step * np.rint(x / step))
        for step in (0.1, 0.5)
    )
    assert (
        "control 0.1 µV, als 0.5 µV"
        in warnings_of(recordings, fine, coarse, is_patient)["the quantisation step"]
    )


def test_amplitude_rejection_and_reference_are_named(simulated):
    recordings, plain, is_patient = simulated
    columns = {
        "amplitude": np.where(is_patient, 10, 1) * np.linspace(10, 20, 20),
        "acquisition_rejected": 0.2 * is_patient + np.linspace(0, 0.05, 20),
        "stated_reference": np.where(is_patient, "LE", "AVG"),
    }
    found = warnings_of(recordings, plain, plain, is_patient, **columns)
    assert set(found) == {
        "the signal's amplitude",
        "the share of rejected windows",
        "the stated reference",
    }
    assert "signal.reference=average" in found["the stated reference"]


def test_settings_alone_never_count_as_removing_a_cause(simulated):
    recordings, plain, is_patient = simulated
    humming = measured(recordings, tone(50, 0.1))
    (message,) = warnings_of(recordings, plain, humming, is_patient, mains="auto").values()
    assert "has not been measured" in message


def test_a_class_that_was_recorded_with_several_gains_is_named(simulated):
    recordings, plain, is_patient = simulated
    louder, softer = (
        measured(recordings, lambda x, rate, factor=factor: factor * x) for factor in (3, 1 / 3)
    )
    assert (
        "ranges"
        in warnings_of(recordings, plain, louder[:10] + softer[10:], is_patient)["the gain"]
    )


def test_what_the_files_call_their_channels_is_named(simulated):
    recordings, plain, is_patient = simulated
    columns = {
        "channel_name": np.where(is_patient, "EMG Tibialis", "EMG Biceps"),
        "has_channel:EOG": np.where(is_patient, "no", "yes"),
    }
    found = warnings_of(recordings, plain, plain, is_patient, **columns)
    assert set(found) == {"the channel's name", "having the channel EOG"}
    assert "control: 100% EMG Biceps; als: 100% EMG Tibialis" in found["the channel's name"]


def slowing(x, rate):
    return x + 3 * sosfilt(butter(4, (2, 6), "band", fs=rate, output="sos"), x)


@pytest.mark.parametrize(
    "disease", [slowing, tone(20, 1), lambda x, rate: np.vstack([slowing(x[:1], rate), x[1:]])]
)
def test_what_a_disease_does_to_the_signal_is_no_confound(simulated, disease):
    recordings, plain, is_patient = simulated
    assert not warnings_of(recordings, plain, measured(recordings, disease), is_patient)


@pytest.fixture(scope="module", params=["msu", "dementia"])
def real_controls(request, real_data):
    table = {"name": "cohort", "table": str(real_data / "dementia/cohort.csv")}
    settings = DatasetSettings(**({"name": "msu"} if request.param == "msu" else table))
    entries = [
        e
        for e in find_cohort(settings, real_data / request.param, real_data).entries
        if e.label == "control"
    ]
    recordings = [read_entry(entry) for entry in entries]
    return recordings, measured(recordings), pd.DataFrame([entry.covariates for entry in entries])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mains hum at 50 Hz", tone(50, 0.1)),
        ("power below 0.75 Hz", filtering(1, 1, "high")),
        ("power above 35 Hz", filtering(2, 30, "low")),
    ],
)
def test_what_is_planted_in_half_of_a_real_class_is_named(real_controls, name, change):
    recordings, plain, _ = real_controls
    is_patient = np.random.default_rng(0).permutation(len(recordings)) % 2 == 1
    assert name in warnings_of(recordings, plain, measured(recordings, change), is_patient)


def test_arbitrary_halves_of_a_real_class_seldom_get_a_warning(real_controls):
    recordings, plain, covariates = real_controls
    columns = dict(covariates) | {"amplitude": [one.data.std() for one in recordings]}
    halves = [
        np.random.default_rng(seed).permutation(len(recordings)) % 2 == 1 for seed in range(20)
    ]
    assert sum(bool(warnings_of(recordings, plain, plain, half, **columns)) for half in halves) <= 2


@pytest.mark.slow
def test_inspect_names_the_three_confounds_of_the_second_clinic(real_data, tmp_path, capsys):
    table = real_data / "needle_emg/cohort.csv"
    assert (
        main(["inspect", "dataset=cohort", f"dataset.table={table}", f"work_dir={tmp_path}"]) == 0
    )
    named = [line for line in capsys.readouterr().out.splitlines() if "Confound:" in line]
    assert len(named) == 3
    for words in (
        "recordings a person",
        "power below 5 Hz",
        "signal.band=[45,3000]",
        "hum",
        "signal.mains=50",
    ):
        assert words in " ".join(named)
