import gzip

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from support import train

from neurofold.cli.main import main
from neurofold.storage.runs import find_runs

pytestmark = pytest.mark.slow

MSU_CHANNELS = [
    "F7",
    "F3",
    "F4",
    "F8",
    "T3",
    "C3",
    "Cz",
    "C4",
    "T4",
    "T5",
    "P3",
    "Pz",
    "P4",
    "T6",
    "O1",
    "O2",
]


def test_the_baseline_on_emg_shows_the_leakage_gap_and_the_confounds(real_data, work):
    runs = {
        run.info.protocol: run
        for run in train(work, f"-m protocol=subject,window data_dir={real_data}")
    }
    assert runs["subject"].metrics["window"]["balanced_accuracy"] == pytest.approx(0.82, abs=0.05)
    assert runs["window"].metrics["window"]["balanced_accuracy"] == pytest.approx(0.91, abs=0.04)
    assert list(runs["subject"].info.excluded) == ["N2001A06BB08"]
    assert main(["evaluate", f"work_dir={work}"]) == 0
    assert "SYNTHETIC" not in (work / "report/report.html").read_text()


def test_shuffled_labels_score_chance_only_when_people_are_kept_apart(real_data, work):
    train(
        work,
        f"-m protocol=subject,window dataset=msu model=knn permutations=8 data_dir={real_data}",
    )
    null = {
        run.info.protocol: np.mean([one["window"] for one in run.permutations])
        for run in find_runs(work)
    }
    assert null["subject"] == pytest.approx(0.5, abs=0.05)
    assert null["window"] > 0.75


def write_in_some_format(stem, number, signal):
    order = np.random.default_rng(number).permutation(16)
    names, signal = [MSU_CHANNELS[at] for at in order], signal[order]
    if number % 3 == 0:
        signals = [
            edfio.EdfSignal(
                row / 1e3, 128, label=f"EEG {name.upper()}-REF", physical_dimension="mV"
            )
            for name, row in zip(names, signal, strict=True)
        ]
        edfio.Edf(signals).write(path := stem.with_suffix(".edf"))
    elif number % 3 == 1:
        info = mne.create_info(
            [{"T3": "T7", "T4": "T8"}.get(name, name) for name in names], 128, "eeg"
        )
        mne.io.RawArray(signal * 1e-6, info, verbose="error").save(
            path := stem.with_suffix(".fif"), verbose="error"
        )
    else:
        pd.DataFrame(signal.T / 1e3, columns=names).to_csv(
            path := stem.with_suffix(".csv"), index=False, sep=";", decimal=","
        )
    return path


def test_a_messy_copy_of_a_cohort_gives_the_clean_ones_results(real_data, work):
    (clean,) = train(work, f"dataset=msu data_dir={real_data}")
    (work / "données").mkdir()
    lines = ["Étude EEG;;;;", "", " File ;SUBJECT;Label;Rate;Unit"]
    for number, row in enumerate(clean.recordings.sample(frac=1, random_state=0).itertuples()):
        (source,) = (real_data / "msu").rglob(f"{row.recording.rpartition('/')[2]}.eea.gz")
        signal = np.array(gzip.decompress(source.read_bytes()).split(), float).reshape(16, -1)
        path = write_in_some_format(work / f"données/r{number}", number, signal)
        stated = "128,0;mV" if path.suffix == ".csv" else ";"
        lines += [
            f"données\\{path.name}; {row.subject};"
            f"{row.label.upper() if number % 2 else row.label} ;{stated}"
        ]
    (work / "people.csv").write_text("\r\n".join([*lines, ";;;;"]), encoding="utf-16")
    (messy,) = train(work, f"dataset=cohort dataset.table={work}/people.csv")
    both = clean.predictions.merge(messy.predictions, on=["subject", "window"])
    assert len(both) == len(clean.predictions) == len(messy.predictions)
    assert both["fold_x"].equals(both["fold_y"])
    first = [f"p_{run.info.classes[0]}" for run in (clean, messy)]
    columns = [
        f"{name}_{side}" if first[0] == first[1] else name
        for name, side in zip(first, "xy", strict=True)
    ]
    np.testing.assert_allclose(both[columns[0]], both[columns[1]], atol=0.01)
