from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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
from scipy.io import savemat, wavfile

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Event
from neurofold.io.segments import resample
from neurofold.prep.windows import event_starts, window_starts

DATA = noise(2, 20)


def write_eeglab(path, data, events, **more):
    """`data` is channels x samples, or channels x samples x epochs.

    `events` are (type, sample from 1, samples).
    """
    fields = {
        "data": data,
        "srate": 128.0,
        "nbchan": 2,
        "pnts": data.shape[1],
        "trials": data[0, 0].size,
        "xmin": 0.0,
    }
    fields["chanlocs"] = np.array([("C3",), ("C4",)], [("labels", object)])
    fields["event"] = np.array(
        events, [("type", object), ("latency", object), ("duration", object)]
    )
    savemat(path, {"EEG": fields | more}, appendmat=False)
    return path


def with_events_file(folder):
    (folder / "e.tsv").write_text(
        "onset\tduration\ttrial_type\n4\t8\tBAD_blink\n6\t0\ttone\n13\tn/a\ttone\n"
    )
    return read(write_edf(folder / "a.edf", ["C3", "C4"], DATA), events=folder / "e.tsv")


MARKS = [(4, 8, "BAD_movement"), (6, 0, "tone"), (13, 0, "tone")]
MARKED = {
    "FIF": lambda d: read(
        write_fif(d / "a_raw.fif", DATA, ["C3", "C4"], annotations=MARKS, first_samp=999)
    ),
    "EDF": lambda d: read(
        write_edf(
            d / "a.edf", ["C3", "C4"], DATA, annotations=[edfio.EdfAnnotation(*m) for m in MARKS]
        )
    ),
    "BrainVision": lambda d: read(
        write_brainvision(
            d / "a.vhdr", DATA, markers=[("Bad Interval", "", 513, 1024), ("S", "1", 1665, 1)]
        )
    ),
    "MNE's, exported to BrainVision": lambda d: read(
        write_brainvision(
            d / "a.vhdr", DATA, markers=[("Comment", "BAD_blink", 513, 1024), ("S", "1", 1665, 1)]
        )
    ),
    "EEGLAB": lambda d: read(
        write_eeglab(d / "a.set", DATA, [("bad", 513.0, 1024.0), ("tone", 1665.0, 0.0)])
    ),
    "events file": with_events_file,
}


@pytest.mark.parametrize("kind", MARKED)
def test_a_bad_span_is_cut_out_and_events_follow_their_samples(tmp_path, kind):
    recording = MARKED[kind](tmp_path)
    np.testing.assert_allclose(recording.data, np.delete(DATA, np.s_[512:1536], axis=1), atol=1e-4)
    assert window_starts(recording, 384, 0) == [0, 512, 896]
    assert [event.sample for event in recording.events] == [640]
    assert list(recording.seconds_at([0, 511, 512, 640])) == [0, 511 / 128, 12, 13]
    assert "8 s that are marked as bad" in said(recording)


def test_a_bad_span_of_a_channel_that_is_not_used_costs_nothing():
    raw = raw_of(DATA, ["C3", "C4"]).set_annotations(
        mne.Annotations([1], [2], ["BAD_pop"], ch_names=[["C4"]])
    )
    assert [recording_from_mne(raw, [name]).data.shape[1] for name in ("C3", "C4")] == [2560, 2304]
    with pytest.raises(NeurofoldError, match="all of it is marked as bad"):
        recording_from_mne(raw_of(DATA, ["C3", "C4"], annotations=[(0, 20, "bad")]))


def test_a_boundary_is_a_break_whatever_length_it_tells_of(tmp_path):
    recording = read(
        write_eeglab(tmp_path / "a.set", DATA, [("boundary", 641.0, 900.0)], ref="averef")
    )
    assert (recording.data.shape, recording.breaks, recording.events) == (DATA.shape, (640,), ())
    assert recording.reference == "average"
    joined = mne.concatenate_raws(
        [raw_of(DATA, ["C3", "C4"]), raw_of(DATA, ["C3", "C4"])], verbose="error"
    )
    assert recording_from_mne(joined).segments() == [(0, 2560), (2560, 5120)]


def test_a_bad_span_after_a_pause_in_an_edf_covers_the_right_samples(tmp_path):
    marks = [edfio.EdfAnnotation(17, 1, "BAD")]
    content = write_edf(tmp_path / "a.edf", ["C3", "C4"], DATA, annotations=marks).read_bytes()
    for second in range(19, 9, -1):  # a pause of 50 s after the tenth second
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 50))
    (tmp_path / "a.edf").write_bytes(
        content.replace(b"+17\x151", b"+67\x151").replace(b"EDF+C", b"EDF+D")
    )
    recording = read(tmp_path / "a.edf")
    assert (recording.breaks, recording.removed) == ((1280, 2176), ((2176, 2304),))


spans = st.lists(st.tuples(st.integers(0, 2500), st.integers(1, 60)), max_size=4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(missing=spans, bad=spans)
def test_no_window_holds_or_spans_a_missing_or_marked_sample(missing, bad):
    data, is_sound = DATA.copy(), np.ones(2560, bool)
    data[0] = np.arange(2560)
    for start, length in missing:
        data[1, start : start + length], is_sound[start : start + length] = np.nan, False
    for start, length in bad:
        is_sound[start : start + length] = False
    marks = [(start / 128, length / 128, "BAD") for start, length in bad]
    recording = recording_from_mne(raw_of(data, ["C3", "C4"], annotations=marks))
    positions = np.rint(recording.data[0])
    np.testing.assert_array_equal(positions, np.flatnonzero(is_sound))
    assert list(recording.breaks) == list(np.flatnonzero(np.diff(positions) > 1) + 1)


def test_a_few_nans_cost_themselves_an_empty_channel_itself_and_many_the_recording(tmp_path):
    few, channel, many = (noise(3, seed=seed) for seed in range(3))
    few[:, 500:503], channel[2], many[:, :400] = np.nan, np.nan, np.inf
    files = [
        write_fif(tmp_path / f"{at}_raw.fif", data, ["C3", "C4", "Pz"])
        for at, data in enumerate([few, channel])
    ]
    result = survey(table=write_table(tmp_path, files))
    assert (result.channels, result.faults) == (("C3", "C4"), [])
    assert "0_raw.fif: 3 missing (NaN) sample(s), in 1 gap(s)" in said(result)
    assert "1_raw.fif: channels left out (largely NaN): Pz" in said(result)
    with pytest.raises(
        NeurofoldError, match="100% of its samples are NaN, infinite or empty, in Pz"
    ):
        read(files[1], ["C3", "Pz"])
    with pytest.raises(NeurofoldError, match="39% of its samples"):
        read(write_fif(tmp_path / "many_raw.fif", many, ["C3", "C4", "Pz"]))


@pytest.mark.parametrize(
    ("count", "lost_bytes", "seconds", "words"),
    [
        (b"-1", 0, 20, "not closed properly"),
        (b"0", 100, 19, "not closed properly"),
        (b"12", 0, 20, "not closed properly"),
        (b"20", 1100, 17, "ends 3 s before its header says"),
    ],
)
def test_an_edf_whose_recorder_was_switched_off_keeps_its_whole_records(
    tmp_path, count, lost_bytes, seconds, words
):
    content = write_edf(tmp_path / "a.edf", ["C3", "C4"], DATA).read_bytes()
    (tmp_path / "a.edf").write_bytes(
        content[:236] + count.ljust(8) + content[244 : len(content) - lost_bytes]
    )
    recording = read(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.data, DATA[:, : 128 * seconds], atol=1e-6)
    assert words in said(recording)


def test_a_wav_whose_recorder_was_switched_off_keeps_its_whole_samples(tmp_path):
    wavfile.write(tmp_path / "a.wav", 128, DATA.T.astype(np.int16))
    content = (tmp_path / "a.wav").read_bytes()
    unwritten = content[:4] + bytes(4) + content[8:40] + bytes(4) + content[44:]
    for changed, samples, words in (
        (unwritten, 2560, "not closed properly"),
        (content[:-510], 2432, "ends 1 s before"),
    ):
        (tmp_path / "a.wav").write_bytes(changed)
        recording = read(tmp_path / "a.wav", unit="uV")
        np.testing.assert_array_equal(recording.data, DATA[:, :samples])
        assert words in said(recording)
    (tmp_path / "a.wav").write_bytes(content[:5000])
    with pytest.raises(NeurofoldError, match="it is truncated"):
        read(tmp_path / "a.wav", unit="uV")


def test_an_edf_is_refused_for_its_true_cause(tmp_path):
    content = write_edf(tmp_path / "a.edf", ["C3", "C4"], DATA).read_bytes()
    (tmp_path / "half.edf").write_bytes(content[: -512 * 10])
    (tmp_path / "other.bdf").write_bytes(content)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")]).write(
        tmp_path / "stages.edf"
    )
    causes = {
        "half.edf": "promises 20 s, and it holds 10 s",
        "other.bdf": "end in .edf",
        "stages.edf": "only annotations",
    }
    for name, cause in causes.items():
        with pytest.raises(NeurofoldError, match=cause):
            read(tmp_path / name)


def test_a_renamed_brainvision_trio_is_read_without_a_word_of_its_old_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)  # a table's paths are often relative
    path = write_brainvision(
        Path(tmp_path.name, "p1.vhdr"),
        DATA,
        markers=[("Stimulus", "S  1", 11, 1)],
        inner="Doe_Jane",
    )
    recording = read(path.with_suffix(".eeg"))
    np.testing.assert_allclose(recording.data, DATA)
    assert recording.events == (Event(10, "Stimulus/S 1"),)
    assert "renamed" in said(recording)
    path.with_suffix(".vmrk").unlink()
    assert "its marker file is missing" in said(read(path))
    path.with_suffix(".eeg").unlink()
    with pytest.raises(NeurofoldError, match=r"its file p1\.eeg is missing") as refusal:
        read(path)
    assert "Doe" not in said(recording) + str(refusal.value)


def test_stray_brainvision_markers_are_a_note_and_many_show_a_truncated_file(tmp_path):
    def markers(*samples):
        return [("Stimulus", "S1", sample, 1) for sample in samples]

    recording = read(write_brainvision(tmp_path / "a.vhdr", DATA, markers=markers(1, 2600, 99_999)))
    assert len(recording.events) == 1
    assert "2 marker(s) outside the recording" in said(recording)
    with pytest.raises(NeurofoldError, match="it is truncated"):
        read(write_brainvision(tmp_path / "b.vhdr", DATA, markers=markers(*range(1, 6000, 300))))
    assert "ends 1 s before" in said(
        read(write_brainvision(tmp_path / "c.vhdr", DATA, more="DataPoints=2688"))
    )


def test_a_brainvision_unit_that_mne_does_not_know_is_not_taken_for_volts(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", DATA, ["C3,,1,μV", "C4,,0.001,mv"])
    np.testing.assert_allclose(read(path).data, DATA)


@pytest.mark.parametrize("content", ["when\twhat\n1\ttone\n", "", None])
def test_an_unusable_events_file_stops_only_a_method_that_uses_events(tmp_path, content):
    for at in range(2):
        write_edf(tmp_path / f"{at}.edf", ["Cz"], noise(1, seed=at))
    if content is not None:
        (tmp_path / "e.tsv").write_text(content)
    (tmp_path / "t.csv").write_text(
        "file,subject,label,events\n0.edf,a,als,e.tsv\n1.edf,b,control,e.tsv\n"
    )
    result = survey(table=str(tmp_path / "t.csv"))
    assert result.faults == []
    assert "0.edf, 1.edf: its events file is not used" in said(result)
    assert [
        "e.tsv" in fault.message
        for fault in survey(table=str(tmp_path / "t.csv"), events=True).faults
    ] == [True] * 2


@pytest.mark.parametrize("name", ["a.set", "a-epo.fif", "misnamed_raw.fif"])
def test_each_epoch_is_a_stretch_with_its_event_at_time_zero(tmp_path, name):
    epochs, kinds = DATA.reshape(2, 10, 256).transpose(1, 0, 2), ["target", "standard"] * 5
    if name.endswith(".set"):
        # Each epoch also holds a response, which is not what it is locked to.
        events = [
            (kind, 256.0 * at + 65 + late, 0.0)
            for at in range(10)
            for kind, late in ((kinds[at], 0), ("rt", 50))
        ]
        table = np.array(
            [(np.array([kind, "rt"], object),) for kind in kinds], [("eventtype", object)]
        )
        write_eeglab(
            tmp_path / name,
            epochs.transpose(1, 2, 0),
            events,
            epoch=table,
            xmin=-0.5,
            xmax=191 / 128,
        )
    else:
        codes = np.column_stack([np.arange(10) * 999, np.zeros(10, int), [1, 2] * 5])
        info = mne.create_info(["C3", "C4"], 128, "eeg")
        saved = mne.EpochsArray(
            epochs * 1e-6, info, codes, -0.5, {"target": 1, "standard": 2}, verbose="error"
        )
        saved.save(tmp_path / name, verbose="error")
    recording = read(tmp_path / name)
    np.testing.assert_allclose(recording.data, DATA, atol=1e-4)
    assert recording.breaks == tuple(range(256, 2560, 256))
    assert recording.events == tuple(Event(256 * at + 64, kind) for at, kind in enumerate(kinds))
    assert event_starts(resample(recording, 64.0), 64, "target") == (list(range(32, 1280, 256)), 0)
