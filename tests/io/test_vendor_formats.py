"""Each file is written here from its format's layout, so the samples are a known answer."""

import importlib.util
import struct
from pathlib import Path

import mne
import numpy as np
import pytest
from recording_files import noise, read, said
from scipy.io import savemat

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_inputs
from neurofold.errors import NeurofoldError
from neurofold.io.formats import vendors

COUNTS = noise(2, 4, rate=200)
FRAMES = COUNTS.T.astype("<i2").tobytes()


def placed(size, pieces):
    content = bytearray(size)
    for offset, piece in pieces.items():
        content[offset : offset + len(piece)] = piece
    return bytes(content)


def persyst(folder):
    """Renamed, and stripped of the patient's fields."""
    (folder / "a.dat").write_bytes(FRAMES)
    info = (
        "File=D:\\eeg\\Doe.dat\nFileType=Interleaved\nSamplingRate=200\n"
        "Calibration=0.5\nWaveformCount=2\nDataType=0"
    )
    (folder / "a.lay").write_text(
        f"[FileInfo]\n{info}\n[Patient]\nFirst=\n[ChannelMap]\nC3-Ref=1\nCz-Ref=2\n"
    )
    return "a.lay", 0.5


def nihon_kohden(folder):
    version, control, block = b"EEG-1100A V01.00", 0x400, 0x17FE
    header = {
        0: version,
        0x81: version,
        0x91: struct.pack("<BI", 1, control),
        control + 17: struct.pack("<BI", 1, block),
    }
    header |= {
        block: b"\1",
        block + 0x1A: struct.pack("<HI", 200, 40),
        block + 0x26: b"\2\4",
        block + 0x31: b"\x11",
    }
    samples = (np.vstack([COUNTS, np.zeros(800)]).T + 0x8000).astype("<u2")
    (folder / "a.EEG").write_bytes(placed(block + 0x27 + 20, header) + samples.tobytes())
    return "a.EEG", 6399.902 / 65535


def nicolet(folder):
    (folder / "a.data").write_bytes(FRAMES)
    fields = (
        "start_ts=2020-01-01 09:00:00.000\n"
        "num_samples=800\nsample_freq=200\nconversion_factor=0.25\n"
    )
    (folder / "a.head").write_text(f"{fields}num_channels=2\nelec_names=[C3,CZ]\n")
    return "a.data", 0.25


def neuroscan(folder):
    header = {0: b"Version 3.0", 225: b"01/01/20", 235: b"09:00:00", 370: struct.pack("<H", 2)}
    header |= {
        376: struct.pack("<H", 200),
        864: struct.pack("<i", 800),
        886: struct.pack("<i", 1050 + len(FRAMES)),
    }
    for start, name in ((900, b"C3"), (975, b"CZ")):
        header |= {start: name, start + 19: struct.pack("<ff", start, 9 - start % 7)}
        header |= {start + 59: struct.pack("<f", 204.8), start + 71: struct.pack("<f", 0.125)}
    (folder / "a.cnt").write_bytes(placed(1050, header) + FRAMES + struct.pack("<Bii", 2, 0, 0))
    return "a.cnt", 0.125


def gdf(folder):
    """In mV, which MNE would take for volts."""
    fixed = {
        0: b"GDF 1.25",
        168: b"2020010109000000",
        184: struct.pack("<q", 768),
        236: struct.pack("<qIII", 1, 4, 1, 2),
    }
    fields = b"C3".ljust(16) + b"Cz".ljust(16) + bytes(160) + b"mV".ljust(8) * 2
    fields += (
        struct.pack("<4d4q", -1, -1, 1, 1, -1000, -1000, 1000, 1000)
        + bytes(160)
        + struct.pack("<4i", 800, 800, 3, 3)
    )
    (folder / "a.gdf").write_bytes(
        placed(768, fixed | {256: fields}) + COUNTS.astype("<i2").tobytes() + bytes(8)
    )
    return "a.gdf", 1.0


def bci2000(folder):
    lines = ["[ State Vector Definition ]", "Running 1 0 0 0", "[ Parameter Definition ]"]
    lines += [
        "Source int SamplingRate= 200 200 1 %",
        "Source floatlist SourceChGain= 2 0.1muV 0.1 % % %",
    ]
    lines += [
        "Source floatlist SourceChOffset= 2 0 0 0 % %",
        "Source list ChannelNames= 2 C3 Cz % % %",
        "",
    ]
    first = "BCI2000V= 1.1 HeaderLen= {:4} SourceCh= 2 StatevectorLen= 2 DataFormat= int16"
    header = "\r\n".join([first, *lines, ""])
    samples = np.vstack([COUNTS, np.ones(800)]).T.astype("<i2")
    (folder / "a.dat").write_bytes(header.format(len(header)).encode() + samples.tobytes())
    return "a.dat", 0.1


def egi(folder):
    """Whole counts of a range in µV, which MNE would take for volts."""
    header = struct.pack(">i6hi5hih", 2, 2020, 1, 1, 9, 0, 0, 0, 200, 2, 1, 12, 1024, 800, 0)
    (folder / "a.raw").write_bytes(header + COUNTS.T.astype(">i2").tobytes())
    return "a.raw", 0.25


def blackrock(folder):
    header = struct.pack(
        "<8s2BI272x2I8HI", b"NEURALCD", 2, 3, 446, 150, 30000, 2020, 1, 3, 1, 9, 0, 0, 0, 2
    )
    for number, name in enumerate([b"C3", b"Cz"], 1):
        header += struct.pack(
            "<2sH16s2B4h16s20x", b"CC", number, name, 1, number, -4000, 4000, -1000, 1000, b"uV"
        )
    (folder / "a.ns2").write_bytes(header + struct.pack("<BII", 1, 0, 800) + FRAMES)
    return "a.ns2", 0.25


def fieldtrip(folder):
    trials = np.empty(2, object)
    trials[:] = np.hsplit(COUNTS, [300])
    savemat(
        folder / "a.mat",
        {"data": {"trial": trials, "label": np.array(["C3", "Cz"], object), "fsample": 200.0}},
    )
    return "a.mat", 1.0


@pytest.mark.parametrize(
    "write", [persyst, nihon_kohden, nicolet, neuroscan, gdf, bci2000, egi, blackrock, fieldtrip]
)
def test_a_vendors_format_gives_its_samples_in_microvolts(tmp_path, monkeypatch, write):
    name, microvolts = write(tmp_path)
    monkeypatch.chdir(tmp_path.parent)
    recording = read(Path(tmp_path.name, name), unit="uV" if write is fieldtrip else None)
    assert (recording.rate, recording.channels) == (
        200,
        ("E1", "E2") if write is egi else ("C3", "Cz"),
    )
    np.testing.assert_allclose(recording.data, microvolts * COUNTS, atol=1e-3)
    assert recording.breaks == ((300,) if write is fieldtrip else ())
    entries, notes = find_inputs(tmp_path, DatasetSettings("cohort"))
    assert ([entry.recording for entry in entries], notes) == ([name], [])


def test_eximias_counts_are_not_taken_for_volts(tmp_path):
    counts = noise(64, 1)
    counts.T.astype("<i2").tofile(tmp_path / "a.nxe")
    np.testing.assert_allclose(read(tmp_path / "a.nxe").data, counts[4:] * 5000 / 65535)


@pytest.mark.parametrize("write", [bci2000, egi])
def test_a_unit_that_mne_comes_to_give_rightly_is_not_corrected_again(tmp_path, monkeypatch, write):
    name, microvolts = write(tmp_path)
    as_today = vendors.read_quietly

    def mended(*arguments, **options):
        raw = as_today(*arguments, **options)
        factor = 1e-6 if write is egi else 1e-6 * microvolts
        for channel in raw.info["chs"]:
            channel["cal"] *= factor
        return mne.io.RawArray(raw.get_data() * factor, raw.info, verbose=False)

    monkeypatch.setattr(vendors, "read_quietly", mended)
    np.testing.assert_allclose(read(tmp_path / name).data, microvolts * COUNTS, atol=1e-3)


def test_a_librarys_own_cause_is_given_unless_it_quotes_the_file(tmp_path, monkeypatch):
    def compressed(*_):
        raise Exception("Unsupported data format (compressed). Save it as raw floats.")

    def quoting(_, path):
        raise ValueError(f"Bad patient {path.read_text()}")

    (tmp_path / "a.sqd").write_text("Jane Doe")
    monkeypatch.setattr(vendors, "read_quietly", compressed)
    with pytest.raises(NeurofoldError, match=r"a\.sqd: .*\(compressed\)\. Save it as raw floats"):
        read(tmp_path / "a.sqd")
    monkeypatch.setattr(vendors, "read_quietly", quoting)
    with pytest.raises(NeurofoldError, match=r"unreadable.*\(ValueError\)") as refusal:
        read(tmp_path / "a.sqd")
    assert "Doe" not in str(refusal.value)


def test_a_file_that_cannot_be_read_here_says_what_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    (tmp_path / "a.mff").mkdir()
    needs = {
        "a.mff/signal1.bin": "pip install mffpy",
        "a.cnt": "pip install antio",
        "a.cdt": "pip install curryreader",
    }
    needs |= {"a.eeg": r"a\.vhdr beside it", "a.dat": r"a\.hea \(WFDB\)", "a.edf.gz": "Unpack it"}
    for name, remedy in needs.items():
        (tmp_path / name).write_bytes(b"RIFF" + FRAMES)
        with pytest.raises(NeurofoldError, match=remedy):
            read(tmp_path / name.partition("/")[0])


def write_wfdb(folder, record_line, *signal_lines, encoding="utf-8", samples=COUNTS[0]):
    samples.astype("<i2").tofile(folder / "a.dat")
    (folder / "a.hea").write_text("\n".join([record_line, *signal_lines, ""]), encoding=encoding)
    return folder / "a.hea"


@pytest.mark.parametrize(
    ("unit", "encoding"), [("µV", "utf-8"), ("µV", "latin-1"), ("μV", "utf-8"), ("uV", "ascii")]
)
def test_a_wfdb_unit_keeps_its_micro(tmp_path, unit, encoding):
    path = write_wfdb(
        tmp_path, "a 1 200 800", f"a.dat 16 4(0)/{unit} 16 0 0 0 0 EMG", encoding=encoding
    )
    np.testing.assert_allclose(read(path).data, COUNTS[:1] / 4)


@pytest.mark.parametrize(
    ("record", "signal", "scale", "words"),
    [
        ("a 1 200 800", "a.dat 16 0/mV", 5, "uncalibrated"),
        ("a 1 200 800", "a.dat 16", 5, "uncalibrated"),
        ("a 1 200 0", "a.dat 16 1/uV", 1, ""),
        ("a 1 200", "a.dat 16 1/uV", 1, ""),
        ("a 1 200 900", "a.dat 16 1/uV", 1, "ends 0.5 s before its header says"),
        ("old 1 200 800", "old.dat 16 1/uV", 1, ""),
        ("a 1 50 200", "a.dat 16x4 1/uV", 1, ""),
    ],
)
def test_a_wfdb_header_with_a_gap_or_with_frames_is_read_whole(
    tmp_path, record, signal, scale, words
):
    recording = read(write_wfdb(tmp_path, record, signal))
    np.testing.assert_allclose(recording.data, scale * COUNTS[:1])
    assert recording.rate == 200
    assert words in said(recording) if words else not recording.notes


def test_a_fast_wfdb_signal_keeps_its_rate_beside_slow_ones(tmp_path):
    fast, slow = COUNTS[0].reshape(200, 4), np.rint(1000 * np.sin(np.arange(200) / 9))
    lines = [
        f"a.dat {form} 16 0 0 0 0 {name}"
        for form, name in [("16x4 1/uV", "EMG1"), ("16 1/uV", "EMG2"), ("16 1/N", "F")]
    ]
    recording = read(
        write_wfdb(tmp_path, "a 3 50 200", *lines, samples=np.column_stack([fast, slow, slow + 1]))
    )
    assert (recording.rate, recording.channels) == (200, ("EMG1", "EMG2"))
    np.testing.assert_allclose(recording.data[0], COUNTS[0])
    np.testing.assert_allclose(recording.data[1, ::4], slow, atol=3)


def test_a_missing_wfdb_sample_is_a_gap(tmp_path):
    path = write_wfdb(
        tmp_path, "a 1 200 801", "a.dat 16 1/uV", samples=np.insert(COUNTS[0], 70, -32768)
    )
    np.testing.assert_allclose(read(path).data, COUNTS[:1])
    assert read(path).breaks == (70,)
