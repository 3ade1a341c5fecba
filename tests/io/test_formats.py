import datetime
import shutil
import struct
import warnings
import zlib

import edfio
import mne
import numpy as np
import pytest
import wfdb
from recording_files import read
from scipy.io import savemat, wavfile
from scipy.signal import resample

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.entries import read_entry
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel, is_same_lone_channel
from neurofold.io.recordings import Event, RecordingData
from neurofold.io.segments import resample as to_rate

SIGNAL = np.rint(200 * np.random.default_rng(0).normal(size=(2, 1024)))


VENDOR_FILES = [
    "bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr",
    "brainvision/test.vhdr",
    "edf/chtypes_edf.edf",
    "edf/duplicate_channel_labels.edf",
    "edf/test.bdf",
    "edf/test.edf",
    "edf/test_uneven_samp.edf",
    "eeglab/test_raw_2021.set",
    "fif/bv_dig_raw.fif",
]


@pytest.mark.parametrize("name", VENDOR_FILES)
def test_vendors_files_have_mnes_values_in_microvolts(real_data, name):
    recording = read(real_data / "formats" / name)
    raw = mne.io.read_raw(real_data / "formats" / name, preload=True, verbose="error")
    rows = [
        list(map(canonical_channel, raw.ch_names)).index(channel) for channel in recording.channels
    ]
    assert recording.rate == raw.info["sfreq"]
    assert len(rows) > len(raw.ch_names) / 2
    np.testing.assert_allclose(recording.data, 1e6 * raw.get_data()[rows], rtol=1e-9)


@pytest.mark.parametrize("name", ["healthy", "myopathy", "neuropathy"])
def test_wfdb_records_have_wfdbs_values_in_microvolts(real_data, name):
    path = real_data / f"formats/wfdb/emg_{name}"
    np.testing.assert_allclose(
        read(path.with_suffix(".hea")).data, 1e3 * wfdb.rdrecord(str(path)).p_signal.T
    )


def test_a_matlab_73_eeglab_file_needs_its_samples_and_reads_with_them(real_data, tmp_path):
    with pytest.raises(NeurofoldError, match=r"missing.*\.fdt"):
        read(real_data / "formats/eeglab/test_raw_h5.set")
    path = shutil.copy(real_data / "formats/eeglab/test_raw_h5.set", tmp_path / "a.set")
    values = np.random.default_rng(0).normal(size=(30504, 32)).astype("<f4")
    values.tofile(tmp_path / "a.fdt")
    np.testing.assert_allclose(read(path).data[0], values[:, 0], rtol=1e-6)


def test_a_bids_folder_gives_labels_covariates_and_events(real_data, tmp_path):
    (entry,) = find_cohort(
        DatasetSettings("bids", label_column="hand"), real_data, tmp_path
    ).entries
    assert (entry.subject, entry.label, entry.covariates) == (
        "sub-01",
        "a",
        {"age": 29, "sex": "f", "header:manufacturer": "Brain Products"},
    )
    recording = read_entry(entry)
    assert recording.events == (Event(0, "start_experiment"), Event(1000, "show_stimulus"))
    assert (len(recording.channels), recording.set_aside) == (63, {"PO10": "marked as bad"})
    with pytest.raises(NeurofoldError, match=r"dataset\.label_column"):
        find_cohort(DatasetSettings("bids", label_column="group"), real_data, tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "brainvision/test.eeg",
        "edf/test.bdf",
        "fif/bv_dig_raw.fif",
        "wfdb/emg_healthy.dat",
        "eeglab/test_raw_2021.set",
    ],
)
def test_a_truncated_vendor_file_is_refused(real_data, tmp_path, name):
    source = real_data / "formats" / name
    for path in source.parent.iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    (tmp_path / source.name).write_bytes(source.read_bytes()[: source.stat().st_size // 256 * 128])
    with pytest.raises(NeurofoldError, match="truncated"):
        read(tmp_path / source.name)


def write_edf(path, unit="uV", scale=1.0, **more):
    signals = [
        edfio.EdfSignal(row * scale, 128, label=name, physical_dimension=unit)
        for row, name in zip(SIGNAL, ["EEG T3-REF", "Cz"], strict=True)
    ]
    edfio.Edf(signals, **more).write(path)
    return path


@pytest.mark.parametrize(
    ("unit", "scale"),
    [("uV", 1), ("uv", 1), ("UV", 1), ("mV", 1e-3), ("mv", 1e-3), ("V", 1e-6), ("nV", 1e3)],
)
def test_every_spelling_of_an_edf_unit(tmp_path, unit, scale):
    recording = read(write_edf(tmp_path / "a.edf", unit, scale), ["CZ", "T7"])
    np.testing.assert_allclose(recording.data, SIGNAL[::-1], atol=0.05)


def test_a_blank_edf_unit_is_never_taken_for_volts(tmp_path):
    path = write_edf(tmp_path / "a.edf", "")
    with pytest.raises(NeurofoldError, match=r"looks like uV.*dataset\.unit=uV"):
        read(path)
    np.testing.assert_allclose(read(path, unit="uV").data, SIGNAL, atol=0.05)


def test_a_fast_channel_that_is_not_used_does_not_resample_the_others(tmp_path):
    edf = edfio.read_edf(write_edf(tmp_path / "a.edf"))
    edf.append_signals(
        edfio.EdfSignal(resample(SIGNAL[0], 4096), 512, label="ECG", physical_dimension="uV")
    )
    edf.write(tmp_path / "b.edf")
    np.testing.assert_allclose(read(tmp_path / "b.edf").data, SIGNAL, atol=0.05)


def test_a_pause_in_a_discontinuous_edf_is_a_break(tmp_path):
    content = write_edf(tmp_path / "a.edf", annotations=[]).read_bytes().replace(b"EDF+C", b"EDF+D")
    (tmp_path / "a.edf").write_bytes(content.replace(b"+7\x14\x14", b"+9\x14\x14"))
    assert read(tmp_path / "a.edf").breaks == (7 * 128,)


def test_the_patients_name_and_birth_date_go_nowhere(tmp_path, work, capfd):
    from support import train

    rows = ["file,subject,label,name"]
    for number in range(6):
        noise = np.random.default_rng(number).normal(0, 20, 1024)
        patient = edfio.Patient(name="Testperson_Q", birthdate=datetime.date(1961, 2, 3))
        edfio.Edf(
            [edfio.EdfSignal(noise, 128, label="Cz", physical_dimension="uV")], patient=patient
        ).write(tmp_path / f"{number}.edf")
        rows.append(f"{number}.edf,p{number},{['control', 'als'][number % 2]},Testperson Q")
    (tmp_path / "t.csv").write_text("\n".join(rows))
    train(work, f"dataset=cohort dataset.table={tmp_path}/t.csv protocol.folds=2")
    written = (
        b"".join(path.read_bytes() for path in work.rglob("*") if path.is_file())
        + "".join(capfd.readouterr()).encode()
    )
    assert not any(word in written for word in (b"Testperson", b"FEB-1961", b"1961-02"))


def test_events_come_from_annotations_a_stimulus_channel_or_a_file(tmp_path):
    edf = write_edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(1.5, None, "Zielreiz ä")])
    assert read(edf).events == (Event(192, "Zielreiz ä"),)
    trigger = np.zeros(1024)
    trigger[100:110], trigger[300:302] = 2, 7
    info = mne.create_info(["Cz", "STI 014"], 128, ["eeg", "stim"])
    raw = mne.io.RawArray([SIGNAL[0] * 1e-6, trigger], info, first_samp=640, verbose="error")
    raw.set_annotations(mne.Annotations([2.0], [0], ["tone"])).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    assert read(tmp_path / "a_raw.fif").events == (
        Event(256, "tone"),
        Event(100, "2"),
        Event(300, "7"),
    )
    (tmp_path / "e.csv").write_text("Onset;Event\n0,5;target\n2;other\n")
    assert read(edf, events=tmp_path / "e.csv").events == (Event(64, "target"), Event(256, "other"))
    (tmp_path / "e.csv").write_text("onset,Trial Type\n1,target\n2,Target\n")
    assert "Spell each kind of event one way" in read(edf, events=tmp_path / "e.csv").event_fault
    (tmp_path / "e.csv").write_text("onset,event\n500,target\n")
    assert (
        "line 2 and 0 more: most events have no time"
        in read(edf, events=tmp_path / "e.csv").event_fault
    )


BARE = {
    "a.npy": lambda path: np.save(path, SIGNAL),
    "t.npy": lambda path: np.save(path, SIGNAL.T.astype(np.int16)),
    "a.wav": lambda path: wavfile.write(path, 128, SIGNAL.T.astype(np.int16)),
    "a.mat": lambda path: savemat(
        path, {"rec": {"emg": SIGNAL.T, "Fs": 128, "time": np.arange(1024.0)}}, do_compression=True
    ),
    "a.txt": lambda path: np.savetxt(path, SIGNAL.T),
    "a.csv": lambda path: np.savetxt(
        path,
        np.vstack([np.arange(1024) / 128, SIGNAL]).T,
        delimiter=",",
        header="Time (s),C3,C4",
        comments="",
    ),
}


@pytest.mark.parametrize("name", BARE)
def test_bare_numbers_take_rate_unit_and_names_from_the_config(tmp_path, name):
    BARE[name](tmp_path / name)
    recording = read(tmp_path / name, rate=128, unit="0.5 mV", channel_names=["C3", "C4"])
    assert (recording.rate, recording.channels) == (128, ("C3", "C4"))
    np.testing.assert_allclose(recording.data, 500 * SIGNAL)
    with pytest.raises(NeurofoldError, match="does not state its unit"):
        read(tmp_path / name, rate=128)


def test_no_unit_is_suggested_for_whole_counts(tmp_path):
    np.save(tmp_path / "counts.npy", SIGNAL.astype(np.int16))
    with pytest.raises(NeurofoldError, match="Give the size of one count"):
        read(tmp_path / "counts.npy", rate=128)


@pytest.mark.parametrize(
    ("present", "wanted", "is_same"),
    [
        ("ch1", "Cz", True),
        ("EMG biceps", "needle", True),
        ("EMG", "Cz", False),
        ("Pz", "Cz", False),
    ],
)
def test_lone_channels_match_unless_their_names_rule_it_out(present, wanted, is_same):
    assert is_same_lone_channel([present], [wanted]) == is_same


def test_a_text_header_may_give_the_unit_and_its_clock_must_fit_the_rate(tmp_path):
    np.savetxt(
        tmp_path / "a.csv",
        np.vstack([np.arange(1024) / 128, SIGNAL]).T,
        delimiter=";",
        header="t;C3 [mV];C4 (µV)",
        comments="",
        encoding="utf-8",
    )
    np.testing.assert_allclose(read(tmp_path / "a.csv", rate=128).data, SIGNAL * [[1e3], [1]])
    with pytest.raises(NeurofoldError, match="does not fit 256 Hz"):
        read(tmp_path / "a.csv", rate=256)


def test_pickled_arrays_and_absurd_claims_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]), allow_pickle=True)
    header = write_edf(tmp_path / "a.edf").read_bytes()
    (tmp_path / "a.edf").write_bytes(header[:236] + b"99999999" + header[244:])
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    (tmp_path / "a.hea").write_text("a 1 1000 99999999999\na.dat 16 200/mV\n")
    (tmp_path / "a.dat").write_bytes(bytes(100))
    for name, message in {
        "a.npy": "never loaded",
        "a.edf": "header promises",
        "a.mat": "limit of 1024 MiB",
        "a.hea": "header promises",
    }.items():
        with warnings.catch_warnings(action="error"), pytest.raises(NeurofoldError, match=message):
            read(tmp_path / name, rate=1, unit="uV")


def test_channel_spellings():
    names = ["EEG FP1-REF", "fp1", "T3", "EEG T5-LE", "FCZ", "Cz..", "C3-C4", "emg 1"]
    assert list(map(canonical_channel, names)) == [
        "Fp1",
        "Fp1",
        "T7",
        "P7",
        "FCz",
        "Cz",
        "C3-C4",
        "EMG 1",
    ]


def test_resampling_keeps_the_signal_its_events_and_its_breaks():
    def sine(rate):
        return np.tile(np.sin(2 * np.pi * 5 * np.arange(2 * rate) / rate), (1, 2))

    result = to_rate(RecordingData(sine(500), 500.0, ("Cz",), (Event(1250, "a"),), (1000,)), 128.0)
    assert (result.events, result.breaks) == ((Event(320, "a"),), (256,))
    np.testing.assert_allclose(result.data[:, 20:230], sine(128)[:, 20:230], atol=0.01)
