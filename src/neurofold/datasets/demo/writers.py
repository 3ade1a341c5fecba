"""Write simulated people in each public data set's own format, so that the real readers run.

The bytes depend on the arguments alone.
"""

import gzip
import io
import json
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from neurofold.datasets.demo.signals import (
    Person,
    draw_person,
    evoked_response,
    needle_emg,
    resting_eeg,
)
from neurofold.datasets.public import bnci_p300, msu, uci_erp

_EMG_RATE, _EMG_GAIN = 23437.5, 4.0
_ERP_CHANNELS = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"]
_FLASH, _FLASH_PERIOD, _PAUSE = 32, 64, 1536  # in samples
_TASK_GAIN = 0.6  # attention flattens the rhythms, which is what tells the task from rest
_EEG_SEVERITY = 1.6  # the methods for EEG each see only a part of the change, so it is larger


def write_emglab(
    folder: Path, people: int = 20, recordings: int = 2, seconds: float = 2.0, groups: str = "CAM"
) -> None:
    """`people` in each of the `groups`: control, ALS and myopathy."""
    samples = int(seconds * _EMG_RATE)
    for group, (letter, severity) in enumerate(zip(groups, (0, 1, -1), strict=False)):
        for number in range(1, people + 1):
            person = draw_person(1, group, number, severity)
            for take in range(1, recordings + 1):
                name = f"N2001{letter}{number:02}BB{take:02}"
                counts = np.clip(
                    np.rint(needle_emg(person, samples, _EMG_RATE) * _EMG_GAIN), -32767, 32767
                )
                counts.astype("<i2").tofile(folder / f"{name}.bin")
                header = [
                    f"{name} 1 {_EMG_RATE} {samples}",
                    f"{name}.bin 16 {_EMG_GAIN}/uV",
                    "#diagnosis: simulated",
                ]
                header += [f"#gender: {'MF'[number % 2]}", f"#age: {person.age}", "#level: low"]
                (folder / f"{name}.hea").write_text("\n".join(header) + "\n")


def write_bnci_p300(folder: Path, *, recorded_alike: bool = False) -> None:
    """Eight patients and ten controls. Unless `recorded_alike`, the controls have the original's three sessions
    and further channels, which are confounds."""
    for number in range(1, 9):
        person = draw_person(2, 1, number, _EEG_SEVERITY)
        about = {"age": str(person.age), "gender": "MF"[number % 2]}
        _save_mat(folder / f"A{number:02}.mat", _speller_session(person, _ERP_CHANNELS, 6) | about)
    for number in range(1, 11):
        person = draw_person(2, 0, number, 0)
        if recorded_alike:
            sessions: Any = _speller_session(person, _ERP_CHANNELS, 6)
        else:
            channels = [*_ERP_CHANNELS[::-1], "F3", "F4", "FCz", "C3", "C4", "CP3", "CPz", "CP4"]
            sessions = np.array(
                [_speller_session(person, channels, 2) for _ in range(3)], dtype=object
            )
        _save_mat(folder / f"A{number:02}S.mat", sessions)


def _speller_session(person: Person, channels: list[str], characters: int) -> dict[str, Any]:
    flashes, rate = 48, bnci_p300.RATE
    starts = _PAUSE // 2 + np.arange(characters) * (flashes * _FLASH_PERIOD + _PAUSE)
    samples = characters * (flashes * _FLASH_PERIOD + _PAUSE)
    data, response = (
        resting_eeg(person, len(channels), samples, rate),
        evoked_response(person, len(channels), rate),
    )
    y, y_stim = np.zeros((2, samples), np.uint8)
    for start in starts:
        data[:, start : start + flashes * _FLASH_PERIOD] *= _TASK_GAIN
        targets = person.random.integers(1, 7, 2) + np.array([0, 6])
        lines = np.concatenate([person.random.permutation(12) + 1 for _ in range(flashes // 12)])
        for at, line in zip(start + _FLASH_PERIOD * np.arange(flashes), lines, strict=True):
            y_stim[at : at + _FLASH], y[at : at + _FLASH] = line, 1 + (line in targets)
            data[:, at : at + rate] += response * (line in targets)
    names = np.array(channels, dtype=object)
    return {
        "X": data.T.astype(np.float32),
        "channels": names,
        "y": y,
        "y_stim": y_stim,
        "trial": starts + 1,
    }


def _save_mat(path: Path, data: Any) -> None:
    stream = io.BytesIO()
    savemat(stream, {"data": data})
    path.write_bytes(
        b"MATLAB 5.0 MAT-file, simulated".ljust(116) + stream.getvalue()[116:]
    )  # not the time


def write_csu(folder: Path, seconds: float = 20.0, spinal: int = 1, ms: int = 3) -> None:
    """Nine controls, people with multiple sclerosis who have more theta, and injured people who have more delta.
    The default numbers are the original's."""
    channels = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
    impairments = ["spinal cord injury"] * spinal + ["ms"] * ms + ["none"] * 9
    for number, impairment in enumerate(impairments, 20 - spinal - ms):
        is_patient = impairment != "none"
        person = draw_person(3, 0, number, _EEG_SEVERITY if impairment == "ms" else 0)
        delta = 12.0 if impairment.startswith("spinal") else 0.0
        signal = resting_eeg(person, len(channels), int(seconds * 256), 256, delta=delta)
        rows = np.vstack([signal, np.zeros(signal.shape[1])]).round(3)
        about = {
            "sample rate": 256,
            "channels": channels,
            "impairment": impairment,
            "notes": "simulated",
        }
        records = [
            about | {"protocol": "letter-b", "eeg": {"trial 1": rows[:, :64].tolist()}},
            about | {"protocol": "3minutes", "eeg": {"trial 1": rows.tolist()}},
        ]
        name = f"s{number}-gammasys-{'home-impaired' if is_patient else 'gifford-unimpaired'}.json"
        with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
            archive.writestr(zipfile.ZipInfo(name), json.dumps(records))


def write_msu(folder: Path) -> None:
    """Ten people in each class, for a minute each."""
    for group, name in enumerate(("norm", "sch")):
        (folder / name).mkdir()
        for number in range(10):
            person = draw_person(4, group, number, _EEG_SEVERITY * group)
            signal = resting_eeg(person, len(msu.CHANNELS), msu.SAMPLES, msu.RATE)
            (folder / name / f"{name}{number:02}w1.eea").write_text(
                "\n".join(map(str, signal.round(2).ravel().tolist()))
            )


def write_uci_erp(folder: Path) -> None:
    """Seven people in each class, with twelve trials each."""
    for group, letter in enumerate("ca"):
        for number in range(7):
            person, name = draw_person(5, group, number, group), f"co2{letter}{number:07}"
            (folder / name).mkdir()
            response = evoked_response(person, len(_ERP_CHANNELS), 256)
            for trial, condition in enumerate(["S1 obj ", "S2 match ", "S2 nomatch"] * 4):
                lines = [
                    f"# {name}.rd",
                    "# simulated",
                    "# 3.906000 msecs uV",
                    f"# {condition}, trial {trial}",
                ]
                signal = response + resting_eeg(person, len(_ERP_CHANNELS), uci_erp.SAMPLES, 256)
                for at, (channel, row) in enumerate(
                    zip(map(str.upper, _ERP_CHANNELS), signal, strict=True)
                ):
                    lines += [
                        f"# {channel} chan {at}",
                        *(f"{trial} {channel} {k} {v:.3f}" for k, v in enumerate(row)),
                    ]
                (folder / name / f"{name}.rd.{trial:03}.gz").write_bytes(
                    gzip.compress("\n".join(lines).encode(), 1, mtime=0)
                )


WRITERS: dict[str, Callable[[Path], None]] = {
    "emglab": write_emglab,
    "bnci_p300": partial(write_bnci_p300, recorded_alike=True),
    "csu": partial(write_csu, spinal=4, ms=4),  # a class of one person could not be learnt
    "msu": write_msu,
    "uci_erp": write_uci_erp,
}
