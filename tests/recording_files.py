"""Write small recordings in users' formats, and read or survey them as the commands do."""

import edfio
import mne
import numpy as np

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.entries import entry_for, read_entry
from neurofold.datasets.recording_check import Needs
from neurofold.datasets.survey import survey_cohort
from neurofold.io.assembly import assemble
from neurofold.io.formats.mne_objects import source_from_mne

RATE = 128


def noise(channels, seconds=8, seed=0, rate=RATE):
    """Whole microvolts, which every format stores exactly."""
    return np.rint(np.random.default_rng(seed).normal(0, 30, (channels, round(seconds * rate))))


def read(path, channels=None, events=None, **options):
    return read_entry(entry_for(path, DatasetSettings("cohort", **options), events), channels)


def said(result):
    return " ".join(map(str, result.notes))


def survey(folder=None, name="cohort", events=False, **options):
    settings = DatasetSettings(name, **options)
    return survey_cohort(
        find_cohort(settings, folder, folder),
        settings,
        Needs(lambda rate, modality: 1.0, events=events),
    )


def write_table(folder, files):
    """The files are different people's, and every other is a patient's."""
    rows = [
        f"{file.name},p{number},{['control', 'als'][number % 2]}"
        for number, file in enumerate(files)
    ]
    (folder / "people.csv").write_text("\n".join(["file,subject,label", *rows]))
    return str(folder / "people.csv")


def write_edf(path, names, data=None, units=None, rate=RATE, **more):
    data = noise(len(names)) if data is None else data
    signals = [
        edfio.EdfSignal(
            row, rate, label=name, physical_dimension=unit, physical_range=(-32768, 32767)
        )
        for name, row, unit in zip(names, data, units or ["uV"] * len(names), strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, **more).write(path)
    return path


def raw_of(data, names, kinds="eeg", bads=(), annotations=(), first_samp=0):
    """`annotations` are (onset, duration, name)."""
    raw = mne.io.RawArray(
        data * 1e-6, mne.create_info(list(names), RATE, kinds), first_samp, verbose="error"
    )
    raw.info["bads"] = list(bads)
    return (
        raw.set_annotations(mne.Annotations(*zip(*annotations, strict=True)))
        if annotations
        else raw
    )


def write_fif(path, data, names, **marks):
    raw_of(data, names, **marks).save(path, fmt="double", verbose="error")
    return path


def write_brainvision(
    path, data, channels=("C3,,1,µV", "C4,,1,µV"), markers=(), inner=None, more=""
):
    """`markers` are (type, description, sample from 1, samples).

    `inner` is the stem that the header gives.
    """
    inner = inner or path.stem
    data.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={inner}.eeg"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={inner}.vmrk",
        more,
    ]
    header += ["DataFormat=BINARY", "DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(data)}"]
    header += [
        f"SamplingInterval={1e6 / RATE}",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
    ]
    header += [f"Ch{number}={channel}" for number, channel in enumerate(channels, 1)]
    path.write_text("\n".join(header), encoding="utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    lines += [
        f"Mk{number}={','.join(map(str, marker))},0" for number, marker in enumerate(markers, 1)
    ]
    path.with_suffix(".vmrk").write_text("\n".join(lines))
    return path


def recording_from_mne(raw, channels=None):
    return assemble(source_from_mne(raw), channels)
