import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from laboratory_files import write_spike2
from recording_files import (
    noise,
    raw_of,
    read,
    recording_from_mne,
    said,
    survey,
    write_brainvision,
    write_edf,
    write_fif,
    write_table,
)
from scipy.io import savemat

from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel, is_sensor, plain_spelling, reference_in_labels
from neurofold.prep.windows import central_channels

LETTERED = [f"{row}{number}" for row in "ABC" for number in range(1, 13)]
NET = [f"E{number}" for number in range(1, 20)]
WHOLE_NET = [f"E{number}" for number in range(1, 33)]
NUMBERS = [str(number) for number in range(1, 29)]
ROWS = [
    f"{row}{number}" for row in ("Z", "L", "R", "LL", "RR", "LA", "RA") for number in range(1, 9)
]
FEW_SITES = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
MUSCLES = [
    "Temporalis",
    "Abd Poll Brevis",
    "Ext digitorum",
    "Rectus abdominis",
    "Thoracic PSP",
    "Deltoid",
    "FDI",
]
MUSCLES += ["Second DI", "Add magnus", "Post tibial", "Trapezius", "Masseter L", "S1", "Leg R"]
MONTAGES = {
    "sleep": (
        "F3-M2|C4:M1|O1_M2|E1-M2|LOC|Chin|Leg L|Nasal P|Thor|Snore|Pleth|X|Y|Z",
        "F3-M2|C4-M1|O1-M2",
    ),
    "sleep without sites": (
        "SaO2|H.R.|EEG(sec)|ECG|EMG|EOG(L)|EEG|THOR RES|POSITION|NEW AIR",
        "EEG(SEC)|EEG",
    ),
    "TUH": (
        "EEG FP1-REF|EEG T3-REF|EEG A1-REF|EEG T1-REF|EEG CZ-REF|EEG O1-REF|"
        "EEG ROC-REF|EEG EKG1-REF|PHOTIC-REF|IBI|BURSTS|EMG-REF|"
        + "|".join(f"EEG {number}-REF" for number in range(26, 40)),
        "Fp1|T7|A1|T1|Cz|O1",
    ),
    "Nihon Kohden": ("EEG Fp1-Ref|POL E|POL PG1|EEG A1-Ref|POL X1|POL DC01|POL $A1", "Fp1|A1"),
    "Emotiv": ("COUNTER|INTERPOLATED|AF3|T7|RAW_CQ|CQ_AF3|CQ_T7|GYROX|MARKER|SYNC", "AF3|T7"),
    "10-5": ("AFF1h|FCC3h|Cz|CB1|M1|HEO|EXG1", "AFF1h|FCC3h|Cz|CB1|M1"),
    "lettered cap": ("|".join([*LETTERED, "EXG1", "GSR1"]), "|".join(LETTERED)),
    "numbered net": ("|".join([*NET, "Cz", "ECG"]), "|".join([*NET, "Cz"])),
    "muscles": (
        "|".join([*MUSCLES, "Force", "AccX", "Temp", "Sync", "-"]),
        "|".join(MUSCLES).upper(),
    ),
    "gait laboratory": ("Add Mag|Soleus|Fx|Fy|Fz|Cx|Cy|Cz", "ADD MAG|SOLEUS"),
    "numbered inputs": (
        "FP1[1]|T3[13]|CZ[19]|PG1[20]|A1[21]|EOOGL[23]|EMG[24]",
        "Fp1|T7|Cz|A1",
    ),
    "other decorations": (
        "01 Fp2|2:F7|Ch3 F8|C3 (uV)|C4 EEG|O1-Ref1|P3A2|EEG P4 M1|POL FT9|F11|5 Chin|6:ECG",
        "Fp2|F7|F8|C3|C4|O1|P3-A2|P4-M1|FT9|F11",
    ),
    "ear to ear": ("EEG Fp1-LE|EEG Cz-LE|EEG A2-A1|M1-M2", "Fp1|Cz"),
    "other leads called EEG": (
        "EEG 1|EEG 2|EEG A1-A2|EEG EMG1|EEG Chin|EEG LUC|EEG EKG",
        "EEG 1|EEG 2",
    ),
    "cap with a few sites": (
        "|".join([*ROWS, *FEW_SITES, "EMG1", "X1", "V1"]),
        "|".join([*ROWS, *FEW_SITES]),
    ),
    "cap of bare numbers": (
        "|".join([*NUMBERS, "Fz", "Cz", "Pz", "Oz", "EOG"]),
        "|".join([*NUMBERS, "Fz|Cz|Pz|Oz"]),
    ),
    "net with many sites": (
        "|".join([*NET[9:], "Fp1|Fp2|Fz|Cz|Pz|Oz"]),
        "|".join([*NET[9:], "Fp1|Fp2|Fz|Cz|Pz|Oz"]),
    ),
    "net with a muscle": ("|".join([*WHOLE_NET, "EMG chin"]), "|".join(WHOLE_NET)),
    "depth electrode": ("A1-A2|A2-A3", "A1-A2|A2-A3"),
    "spare inputs alone": ("EXG1|EXG2|Resp", "EXG1|EXG2"),
}


@pytest.mark.parametrize("montage", MONTAGES)
def test_the_default_is_the_signal_and_a_note_lists_the_rest(tmp_path, montage):
    labels, expected = (text.split("|") for text in MONTAGES[montage])
    data = noise(len(labels), 2)
    recording = read(write_edf(tmp_path / "a.edf", labels, data))
    assert list(recording.channels) == expected
    spellings = list(map(canonical_channel, labels))
    np.testing.assert_allclose(
        recording.data, data[list(map(spellings.index, expected))], atol=1e-6
    )
    assert all(
        label in said(recording) for label in labels if canonical_channel(label) not in expected
    )


def write_as(ending, folder, names, data):
    """Write the same channels, in microvolts, as a clinical, a laboratory or an exported file."""
    path = folder / f"a.{ending}"
    if ending == "edf":
        return write_edf(path, names, data)
    if ending == "smr":
        waves = [(name, "uV", 100, [(0, 2 * row)]) for name, row in zip(names, data, strict=True)]
        return write_spike2(path, waves)
    header = ",".join(f"{name} (uV)" for name in names)
    np.savetxt(path, data.T, delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize("ending", ["edf", "smr", "csv"])
def test_one_rule_takes_the_muscles_from_native_files_and_exports_alike(tmp_path, ending):
    data = noise(4)
    path = write_as(ending, tmp_path, ["Biceps", "ECG", "Soleus", "Force"], data)
    recording = read(path, rate=100)
    assert recording.channels == ("BICEPS", "SOLEUS")
    np.testing.assert_allclose(recording.data, data[[0, 2]], atol=1e-3)
    assert "not the signal were left out: ECG, Force." in said(recording)


@pytest.mark.parametrize(("ending", "expected"), [("edf", ("EMG", "CH4")), ("smr", ("EMG",))])
def test_only_a_general_recorder_casts_doubt_on_a_numbered_input(tmp_path, ending, expected):
    assert read(write_as(ending, tmp_path, ["EMG", "Ch4"], noise(2))).channels == expected


def test_a_file_of_other_sensors_alone_is_refused_unless_one_is_named(tmp_path):
    path = write_edf(tmp_path / "a.edf", ["ECG", "X", "Y", "Z", "Cz"], units=["uV"] * 4 + ["mmHg"])
    with pytest.raises(
        NeurofoldError, match=r"none of its channels.*Cz \(in mmHg\).*dataset\.channels"
    ):
        read(path)
    assert read(path, ["ECG"]).channels == ("ECG",)
    with pytest.raises(NeurofoldError, match="'mmHg', which is no voltage"):
        read(path, ["Cz"])


def test_spacers_and_copies_are_left_out_and_their_old_names_still_answer(tmp_path):
    data = noise(6)
    data[[1, 3]], data[4], data[5] = 0, data[2], data[0]
    path = write_edf(tmp_path / "a.edf", ["FP1-F7", "-", "T4-T6", "-", "T4-T6", "FP2-F8"], data)
    recording = read(path)
    assert recording.channels == ("Fp1-F7", "T8-P8")
    assert "an exact copy of Fp1-F7): Fp2-F8" in said(recording)
    np.testing.assert_allclose(
        read(path, ["T4-T6-1", "--0", "FP1-F7", "T8-P8"]).data, data[[4, 1, 0, 2]], atol=1e-6
    )


def test_flat_channels_are_not_copies_and_different_twins_are_not_guessed_between(tmp_path):
    assert (
        len(
            read(
                write_edf(tmp_path / "a.edf", ["C3", "C4", "Cz"], noise(3) * [[1], [0], [0]])
            ).channels
        )
        == 3
    )
    with pytest.raises(NeurofoldError, match="two different channels that are both C3"):
        read(write_edf(tmp_path / "b.edf", ["C3", "C3"]), ["C3"])


def test_bipolar_pairs_match_under_old_and_new_site_names(tmp_path):
    spellings = [
        ["EEG F7-T3", "T3-T5"],
        ["F7-T7", "T7 - P7"],
        ["f7:t3", "EEG T3-EEG T5"],
        ["F7_T7", "T7-T5"],
    ]
    files = [
        write_edf(tmp_path / f"{at}.edf", names, noise(2, seed=at))
        for at, names in enumerate(spellings)
    ]
    result = survey(table=write_table(tmp_path, files))
    assert (result.channels, result.faults) == (("F7-T7", "T7-P7"), [])
    assert central_channels(("F7-T3", "T3-T5"), 1, ["T3-T5"]) == [1]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                "[1]",
                "POL ",
                "EEG",
                " ",
                "-",
                "_",
                ".",
                "T3",
                "fp1",
                "Cz",
                "A2",
                "Ref",
                "LE",
                "EMG",
                "1",
            ]
        ),
        max_size=5,
    )
)
def test_a_stored_spelling_names_the_same_channel_again(parts):
    name = canonical_channel("".join(parts))
    assert canonical_channel(name) == name == canonical_channel(plain_spelling("".join(parts)))


def test_channels_that_a_run_was_trained_on_are_found_whatever_they_are_now(tmp_path):
    data = noise(4)
    path = write_fif(tmp_path / "a_raw.fif", data, ["C3", "Leg L", "EEG T3-T5", "Pz"], bads=["Pz"])
    recording = read(path, ["EEG T3-T5", "LEG L", "Pz"])
    np.testing.assert_allclose(recording.data, data[[2, 1, 3]])
    assert "Pz is used as asked, though in some recordings it is marked as bad" in said(recording)


def test_a_lone_channel_is_found_beside_other_sensors(tmp_path):
    np.testing.assert_allclose(
        read(write_edf(tmp_path / "a.edf", ["Force", "Needle"]), ["EMG"]).data, noise(2)[1:]
    )


@pytest.mark.parametrize("name", ["Chin", "Biceps", "EEG A2-A1", "ECG"])
def test_no_other_lone_lead_passes_for_a_scalp_site(tmp_path, name):
    with pytest.raises(NeurofoldError, match="it lacks the channel Cz"):
        read(write_edf(tmp_path / "a.edf", [name]), ["Cz"])


def test_cyrillic_lookalikes_name_the_same_sites():
    assert [canonical_channel(name) for name in ("\u041e1", "\u04223-\u04101")] == ["O1", "T7-A1"]


def test_what_may_be_a_signal_is_not_called_none(tmp_path):
    notes = read(write_edf(tmp_path / "a.edf", ["C3", "C4", "Sp1", "ECG"])).notes
    assert notes[0].message == "Channels that are not the signal were left out: ECG."
    assert "may hold another signal, were left out: Sp1. To use them" in notes[1].message


def test_a_time_column_in_an_array_is_left_out(tmp_path):
    data = noise(2)
    np.save(
        tmp_path / "a.npy",
        np.vstack([np.arange(1024) / 128, data, np.arange(1024) % 256, data[0] > 0]),
    )
    savemat(
        tmp_path / "a.mat",
        {"emg": data, "timestamps": np.arange(1024.0), "trigger": data[0] > 50.0},
    )
    for name in ("a.npy", "a.mat"):
        recording = read(tmp_path / name, rate=128, unit="uV", channel_names=["C3", "C4"])
        assert recording.channels == ("C3", "C4")
        np.testing.assert_array_equal(recording.data, data)


def test_a_counter_and_a_switch_are_told_by_their_values_in_any_format(tmp_path):
    data = np.vstack([noise(1, 40), np.arange(5120) % 128, 5000 * (np.arange(5120) > 4500)])
    assert read(write_edf(tmp_path / "a.edf", ["Ch1", "Ch2", "Ch3"], data)).channels == ("CH1",)


def test_mnes_types_decide_and_its_object_is_left_alone():
    raw = raw_of(
        noise(4), ["left", "right", "eye", "belt"], ["emg", "emg", "eog", "misc"], bads=["right"]
    )
    assert recording_from_mne(raw).channels == ("LEFT",)
    assert (
        recording_from_mne(raw, ["belt", "right"]).data.tolist()
        == (noise(4) * 1e-6 * 1e6)[[3, 1]].tolist()
    )
    np.testing.assert_array_equal(raw.get_data(), noise(4) * 1e-6)
    assert raw.info["bads"] == ["right"]


def test_sensors_are_known_by_whole_words():
    assert [name for name in MUSCLES if is_sensor(name)] == []
    sensors = [
        "poorSignal",
        "Accel Channel 0",
        "Sensor 1: ACC.X 1",
        "Timestamp",
        "nSeq",
        "SpO2",
        "HEOG",
        "Sample #",
    ]
    assert [name for name in sensors if not is_sensor(name)] == []


@pytest.mark.parametrize(
    ("labels", "reference"),
    [
        (["EEG C3-LE", "EEG C4-LE"], "linked ears"),
        (["C3-AVG", "C4-AR"], "average"),
        (["C3-REF"], "common"),
        (["C3-Cz", "C4-Cz"], "Cz"),
        (["C3-M2", "C4-M1"], "M1 and M2"),
        (["Fp1-F7", "F7-T3"], "bipolar"),
        (["C3", "EMG"], ""),
    ],
)
def test_labels_state_a_reference(labels, reference):
    assert reference_in_labels(labels) == reference


def test_a_stated_reference_is_a_covariate_and_a_mixed_one_a_warning(tmp_path):
    files = [
        write_edf(tmp_path / "0.edf", ["EEG C3-AVG", "EEG C4-AVG"], noise(2, seed=0)),
        write_edf(tmp_path / "1.edf", ["EEG C3-LE", "EEG C4-LE"], noise(2, seed=1)),
        write_edf(tmp_path / "2.edf", ["C3", "C4"], noise(2, seed=2)),
        write_brainvision(tmp_path / "3.vhdr", noise(2, seed=3), ["C3,FCZ,1,µV", "C4,FCZ,1,µV"]),
    ]
    result = survey(table=write_table(tmp_path, files))
    assert list(result.recordings["stated_reference"]) == [
        "average",
        "linked ears",
        "not stated",
        "FCz",
    ]
    for words in (
        "different references",
        "average (1 control)",
        "linked ears (1 als)",
        "signal.reference=average",
    ):
        assert words in said(result)
    assert "references" not in said(survey(table=write_table(tmp_path, files[1:3])))
    assert "stated_reference" not in survey(table=write_table(tmp_path, files[2:3])).recordings


@pytest.mark.parametrize(
    ("bads", "channels", "warned"),
    [
        ([["Pz"]] * 4, ("C3", "C4"), []),
        ([["Pz"], [], [], []], ("C3", "C4"), []),
        ([["Pz"], ["C3"], [], []], ("C3", "C4", "Pz"), ["0_raw.fif", "1_raw.fif"]),
    ],
)
def test_bad_channels_are_left_out_for_all_unless_too_few_would_remain(
    tmp_path, bads, channels, warned
):
    files = [
        write_fif(tmp_path / f"{at}_raw.fif", noise(3, seed=at), ["C3", "C4", "Pz"], bads=marked)
        for at, marked in enumerate(bads)
    ]
    result = survey(table=write_table(tmp_path, files))
    assert (result.channels, result.faults) == (channels, [])
    repaired = [found.recording for found in result.findings if found.kind == "repaired_channel"]
    assert repaired == warned
    assert ("are masked: Pz (marked as bad)" if warned else "(marked as bad): Pz") in said(result)
