"""The simulated cohorts that stand in when no data_dir is given.

Each is written in its public data set's own format, so that the real readers run, and its bytes
depend on the arguments alone. A person's `severity` is drawn around their class's mean, so classes
overlap. Each person has traits of their own, so that a leaky split can recognise them.
"""

import gzip
import io
import json
import os
import shutil
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat
from scipy.signal import fftconvolve, lfilter

from neurofold.datasets.public import bnci_p300, msu, uci_erp
from neurofold.dsp.batches import Floats
from neurofold.storage.workspace import file_lock

MARKER = "SYNTHETIC.neurofold"

_EMG_RATE = 23437.5
_EMG_GAIN = 4.0  # counts a µV
_EEG_SEVERITY = 1.6  # the methods for EEG each see only a part of the change, so it is larger
_ERP_CHANNELS = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"]
_FLASH = 32  # samples
_FLASH_PERIOD = 64  # samples
_FLASH_ROUNDS = 4  # a character; in each, the 6 rows and 6 columns flash once
_PAUSE = 1536  # samples between characters
_TASK_GAIN = 0.6  # attention flattens the rhythms, which is what tells the task from rest
_MAT_HEADER = b"MATLAB 5.0 MAT-file, simulated".ljust(116)  # SciPy's own holds the time


def demo_folder(name: str, demo_dir: Path) -> Path:
    """Return the folder of a simulated data set, and write it if there is none.

    A work folder keeps the cohort that it has, whichever release simulated it, so that its runs
    are found again.
    """
    with file_lock(demo_dir / f"{name}.lock"):
        if existing := list(demo_dir.glob(f"{name}-*")):
            return max(existing, key=os.path.getmtime)
        scratch = demo_dir / f".{name}.partial"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        try:
            notice = "These recordings are simulated. They are of no real person.\n"
            (scratch / MARKER).write_text(notice)
            WRITERS[name](scratch)
            return scratch.rename(demo_dir / f"{name}-simulated")
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def is_simulated(folder: Path) -> bool:
    """Return whether a folder is a demo cohort's, or lies in one."""
    return any((place / MARKER).exists() for place in (folder, *folder.resolve().parents))


class Person:
    """A simulated person, who draws their signals from a random stream of their own."""

    def __init__(self, seed: int, group: int, number: int, mean_severity: float) -> None:
        self.rng = rng = np.random.default_rng([seed, group, number])
        self.severity = rng.normal(mean_severity, 0.38)
        self.gain = rng.lognormal(0, 0.15)
        self.trait = rng.normal()
        self.age = rng.integers(30, 75)

    def needle_emg(self, n_times: int, sfreq: float) -> Floats:
        """Return motor-unit trains in noise, in µV.

        Positive severity (ALS) makes the units larger, longer and fewer. Negative severity
        (myopathy) makes them smaller, shorter and more.
        """
        rng = self.rng
        noise = rng.normal(0, 5 * np.exp(0.3 * self.trait), n_times)
        signal = lfilter([1], [1, -0.8], noise)
        time = np.arange(-0.015, 0.015, 1 / sfreq)
        n_units = max(1, round(6 * 2**-self.severity))
        n_firings = int(20 * n_times / sfreq) + 2
        for _ in range(n_units):
            phase = time / (0.0009 * 1.5**self.severity * rng.lognormal(0, 0.2))
            potential = (rng.normal(0, 0.5) * (1 - phase**2) - phase) * np.exp(-(phase**2) / 2)
            intervals = rng.normal(1, 0.12, n_firings) * sfreq / rng.uniform(8, 14)
            firings = (np.cumsum(intervals) - rng.random() * intervals[0]).astype(int)
            train = np.bincount(firings[firings < n_times], minlength=n_times)
            amplitude = 250 * 2.5**self.severity * rng.lognormal(0, 0.35)
            signal += amplitude * fftconvolve(train, potential, "same")
        return self.gain * signal

    def resting_eeg(
        self, n_channels: int, n_times: int, sfreq: float, delta: float = 0.0
    ) -> Floats:
        """Return red noise with alpha and theta rhythms, as (channels, samples) in µV.

        Severity trades alpha for theta, and `delta` µV add slow waves.
        """
        rng = self.rng
        shape = (n_channels, n_times)

        def rhythm(frequency: float, width: float) -> Floats:
            """Return partly shared noise through a resonator, with an SD near 1."""
            radius = np.exp(-np.pi * width / sfreq)
            poles = [1, -2 * radius * np.cos(2 * np.pi * frequency / sfreq), radius**2]
            values = lfilter([1], poles, rng.normal(size=shape) + rng.normal(size=n_times))
            return values / values.std() * rng.lognormal(0, 0.15, (n_channels, 1))

        alpha = 9 * 0.6**self.severity * rhythm(10 + 0.7 * self.trait, 1.5)
        theta = 4 * 2.0**self.severity * rhythm(5.5, 2)
        signal = alpha + theta + 7 * rhythm(0.5, 6) + rng.normal(0, 2, shape)
        if delta:
            signal += delta * rhythm(2, 1)
        return self.gain * signal

    def evoked_response(self, n_channels: int, sfreq: int) -> Floats:
        """Return one second with a P300, in µV. Severity makes it later and smaller."""
        time = np.arange(sfreq) / sfreq
        early_phase = (time - 0.17 - 0.01 * self.trait) / 0.03
        late_phase = (time - 0.33 - 0.08 * self.severity) / 0.07
        early = -5 * np.exp(-(early_phase**2))
        late = 14 * 0.6**self.severity * np.exp(-(late_phase**2))
        return self.gain * self.rng.uniform(0.7, 1.2, (n_channels, 1)) * (early + late)


def write_emglab(
    folder: Path, people: int = 20, recordings: int = 2, seconds: float = 2.0, groups: str = "CAM"
) -> None:
    """Write `people` in each of the `groups`: control, ALS and myopathy."""
    n_times = int(seconds * _EMG_RATE)
    severities = (0, 1, -1)
    for group, letter in enumerate(groups):
        for number in range(1, people + 1):
            person = Person(1, group, number, severities[group])
            for take in range(1, recordings + 1):
                name = f"N2001{letter}{number:02}BB{take:02}"
                counts = np.rint(person.needle_emg(n_times, _EMG_RATE) * _EMG_GAIN)
                counts.clip(-32767, 32767).astype("<i2").tofile(folder / f"{name}.bin")
                (folder / f"{name}.hea").write_text(
                    f"{name} 1 {_EMG_RATE} {n_times}\n"
                    f"{name}.bin 16 {_EMG_GAIN}/uV\n"
                    "#diagnosis: simulated\n"
                    f"#gender: {'MF'[number % 2]}\n"
                    f"#age: {person.age}\n"
                    "#level: low\n"
                )


def write_bnci_p300(folder: Path, *, recorded_alike: bool = False) -> None:
    """Write eight patients and ten controls.

    Unless `recorded_alike`, the controls have the original's three sessions and further channels,
    which are confounds.
    """
    for number in range(1, 9):
        person = Person(2, 1, number, _EEG_SEVERITY)
        session = _speller_session(person, _ERP_CHANNELS, 6)
        session |= {"age": str(person.age), "gender": "MF"[number % 2]}
        _save_mat(folder / f"A{number:02}.mat", session)
    for number in range(1, 11):
        person = Person(2, 0, number, 0)
        path = folder / f"A{number:02}S.mat"
        if recorded_alike:
            _save_mat(path, _speller_session(person, _ERP_CHANNELS, 6))
        else:
            channels = [*_ERP_CHANNELS[::-1], "F3", "F4", "FCz", "C3", "C4", "CP3", "CPz", "CP4"]
            sessions = [_speller_session(person, channels, 2) for _ in range(3)]
            _save_mat(path, np.array(sessions, dtype=object))


def write_csu(folder: Path, seconds: float = 20.0, spinal: int = 1, ms: int = 3) -> None:
    """Write nine controls, people with multiple sclerosis, and people with a spinal injury.

    The second have more theta, and the third more delta. The default numbers are the original's.
    """
    channels = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
    n_times = int(seconds * 256)
    impairments = ["spinal cord injury"] * spinal + ["ms"] * ms + ["none"] * 9
    for number, impairment in enumerate(impairments, 20 - spinal - ms):
        person = Person(3, 0, number, _EEG_SEVERITY if impairment == "ms" else 0)
        delta = 12.0 if impairment.startswith("spinal") else 0.0
        signal = person.resting_eeg(len(channels), n_times, 256, delta)
        rows = np.vstack([signal, np.zeros(n_times)]).round(3)
        header = {
            "sample rate": 256,
            "channels": channels,
            "impairment": impairment,
            "notes": "simulated",
        }
        records = [
            header | {"protocol": "letter-b", "eeg": {"trial 1": rows[:, :64].tolist()}},
            header | {"protocol": "3minutes", "eeg": {"trial 1": rows.tolist()}},
        ]
        setting = "gifford-unimpaired" if impairment == "none" else "home-impaired"
        name = f"s{number}-gammasys-{setting}.json"
        with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
            archive.writestr(zipfile.ZipInfo(name), json.dumps(records))


def write_msu(folder: Path) -> None:
    """Write ten people in each class, for a minute each."""
    for group, name in enumerate(("norm", "sch")):
        (folder / name).mkdir()
        for number in range(10):
            person = Person(4, group, number, _EEG_SEVERITY * group)
            signal = person.resting_eeg(len(msu.CHANNELS), msu.SAMPLES, msu.RATE)
            values = signal.round(2).ravel().tolist()
            (folder / name / f"{name}{number:02}w1.eea").write_text("\n".join(map(str, values)))


def write_uci_erp(folder: Path) -> None:
    """Write seven people in each class, with twelve trials each."""
    n_channels = len(_ERP_CHANNELS)
    for group, letter in enumerate("ca"):
        for number in range(7):
            person = Person(5, group, number, group)
            name = f"co2{letter}{number:07}"
            (folder / name).mkdir()
            response = person.evoked_response(n_channels, 256)
            for trial, condition in enumerate(["S1 obj ", "S2 match ", "S2 nomatch"] * 4):
                signal = response + person.resting_eeg(n_channels, uci_erp.SAMPLES, 256)
                text = _uci_trial(name, trial, condition, signal)
                content = gzip.compress(text.encode(), 1, mtime=0)
                (folder / name / f"{name}.rd.{trial:03}.gz").write_bytes(content)


WRITERS: dict[str, Callable[[Path], None]] = {
    "emglab": write_emglab,
    "bnci_p300": partial(write_bnci_p300, recorded_alike=True),
    "csu": partial(write_csu, spinal=4, ms=4),  # a class of one person could not be learnt
    "msu": write_msu,
    "uci_erp": write_uci_erp,
}


def _speller_session(person: Person, channels: list[str], n_characters: int) -> dict[str, Any]:
    """Return a session of a P300 speller, with the fields of a BNCI file.

    `y_stim` is the row or column that flashes, and `y` is 2 if it holds the target, and else 1.
    """
    sfreq = bnci_p300.RATE
    flashing = 12 * _FLASH_ROUNDS * _FLASH_PERIOD
    n_times = n_characters * (flashing + _PAUSE)
    starts = np.arange(_PAUSE // 2, n_times, flashing + _PAUSE)
    data = person.resting_eeg(len(channels), n_times, sfreq)
    response = person.evoked_response(len(channels), sfreq)
    y, y_stim = np.zeros((2, n_times), np.uint8)
    for start in starts:
        data[:, start : start + flashing] *= _TASK_GAIN
        targets = person.rng.integers(1, 7, 2) + np.array([0, 6])
        lines = np.concatenate([person.rng.permutation(12) + 1 for _ in range(_FLASH_ROUNDS)])
        for index, line in enumerate(lines):
            onset = start + index * _FLASH_PERIOD
            is_target = line in targets
            y_stim[onset : onset + _FLASH] = line
            y[onset : onset + _FLASH] = 1 + is_target
            data[:, onset : onset + sfreq] += response * is_target
    return {
        "X": data.T.astype(np.float32),
        "channels": np.array(channels, dtype=object),
        "y": y,
        "y_stim": y_stim,
        "trial": starts + 1,
    }


def _save_mat(path: Path, data: Any) -> None:
    stream = io.BytesIO()
    savemat(stream, {"data": data})
    path.write_bytes(_MAT_HEADER + stream.getvalue()[len(_MAT_HEADER) :])


def _uci_trial(name: str, trial: int, condition: str, signal: Floats) -> str:
    """Return the text of one trial's file."""
    lines = [f"# {name}.rd\n# simulated\n# 3.906000 msecs uV\n# {condition}, trial {trial}"]
    for index, row in enumerate(signal):
        channel = _ERP_CHANNELS[index].upper()
        lines.append(f"# {channel} chan {index}")
        lines += [f"{trial} {channel} {sample} {value:.3f}" for sample, value in enumerate(row)]
    return "\n".join(lines)
