"""External validation and references: who is counted, what is found again, and the warnings."""

import dataclasses
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import neurofold
from neurofold.config.stages import STAGE_VERSIONS
from neurofold.io import reading
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.tables import write_table
from neurofold.tracking.tracker import Tracker

pytestmark = pytest.mark.usefixtures("without_mlflow")
RELEASE = Path(__file__).parents[1] / "compatibility/release_0_1"


def write_clinic(folder, seed, people=16, gain=1.0, muscles=None, rate=128, tones=(0, 8)):
    """Return the table. Patients have more 10 Hz; `muscles` gives what is normal in each."""
    folder.mkdir(exist_ok=True)
    random, rows, seconds = np.random.default_rng(seed), [], np.arange(16 * rate) / rate
    for person in range(people):
        for muscle, normal in (muscles or {"": 0}).items():
            tone = (normal + tones[person % len(tones)]) * np.sin(
                2 * np.pi * 10 * seconds + random.uniform(0, 6)
            )
            path = folder / f"p{person}{muscle}.npy"
            np.save(path, gain * (10 * random.normal(size=(2, len(seconds))) + tone))
            label = "als" if tones[person % len(tones)] else "control"
            row = {
                "file": str(path),
                "subject": f"s{seed}_{person}",
                "label": label,
                "rate": rate,
                "unit": "uV",
            }
            rows.append(row | ({"muscle": muscle} if muscle else {}))
    return pd.DataFrame(rows)


def controls_of(table, count):
    people = table.loc[table["label"] == "control", "subject"].unique()[:count]
    return table[table["subject"].isin(people)]


def trained(work, table, *overrides, **arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Tracker, "failure", property(lambda _: "Switched off.", lambda *_: None), raising=False
        )
        return neurofold.cross_validate(
            table, overrides=["protocol.folds=2", *overrides], work_dir=work, **arguments
        )


def warnings_of(result):
    return " ".join(note for note in result.notes if note.startswith("Warning"))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    work = tmp_path_factory.mktemp("home")
    table = write_clinic(work / "data", seed=0, people=24)
    np.save(table["file"][1], np.load(table["file"][1]).clip(-20, 20))
    return trained(work, table), table


def test_a_recording_that_cross_validation_scores_gets_the_same_label_from_predict(home):
    model, table = home
    tested = model.predictions[model.predictions["recording"] == "p1.npy"]
    result = neurofold.predict(model, table[1:2], fold=int(tested["fold"].iloc[0]))
    (row,) = result.recordings.itertuples()
    assert row.flag.startswith("clipped") and row.prediction == (
        "als" if tested["p_als"].mean() > 0.5 else "control"
    )
    assert row.p_als == pytest.approx(tested["p_als"].mean())
    assert not any("was trained on" in note for note in result.notes)
    assert any(
        "was trained on 1 of these" in note for note in neurofold.predict(model, table[1:2]).notes
    )


def test_everyone_who_is_listed_is_accounted_for_and_each_file_is_read_once(
    home, tmp_path, monkeypatch
):
    table = write_clinic(tmp_path, seed=1).assign(age=np.arange(16.0))
    table.loc[15, "label"] = "other"
    np.save(table["file"][9], np.zeros((2, 2048)))
    np.save(table["file"][11], 1e3 * np.load(table["file"][11]))
    Path(table["file"][12]).write_text("no array")
    opened, require_files = Counter(), reading._require_files
    monkeypatch.setattr(
        reading,
        "_require_files",
        lambda entry: opened.update([entry.subject]) or require_files(entry),
    )
    keys = ["dataset.on_fault=exclude", "dataset.exclude=[s1_13]", "dataset.classes=[control,als]"]
    result = neurofold.validate(
        home[0], table, reference=controls_of(table, 4), overrides=keys, work_dir=tmp_path
    )

    run = Run(result.folder)
    lost = run.people_left_out.set_index("age")
    assert lost["exclusion"].to_dict() == {
        **dict.fromkeys([0, 2, 4, 6], "in_reference"),
        **{9: "dead", 11: "no_label", 12: "faulty", 13: "asked_out", 15: "not_selected"},
    }
    assert lost["label"][11] == "als" and lost["amplitude"][11] > 1e3
    assert result.metrics["subject"]["n"] + len(lost) == 16
    opened.subtract(["s1_0", "s1_1"])  # one file of each class also tells the kind of signal
    assert {opened[person] for person in run.recordings["subject"]} == {1}


@pytest.mark.slow
@pytest.mark.parametrize("representation", ["spectral", "dwt"])
def test_a_reference_gives_the_same_scores_whatever_the_gain(home, tmp_path, representation):
    model = trained(home[0].folder.parents[1], home[1], representation=representation)
    scores = []
    for gain in (0.01, 5, 300):
        table = write_clinic(tmp_path, seed=2, gain=gain)
        result = neurofold.predict(model, table, reference=controls_of(table, 6))
        assert result.people["prediction"].tolist() == list(
            table.set_index("subject")["label"][result.people["subject"]]
        )
        scores.append(result.windows["p_als"])
    np.testing.assert_allclose(scores[1:], [scores[0]] * 2, atol=1e-3)


def test_each_muscle_has_its_own_normal_values_and_one_that_lacks_them_is_flagged(home, tmp_path):
    table = write_clinic(
        tmp_path, seed=3, people=24, muscles={"biceps": 0, "deltoid": 8}, tones=(0, 25)
    )
    reference, truth = (
        controls_of(table, 8),
        table.set_index(table["file"].map(lambda file: Path(file).name))["label"],
    )
    result = neurofold.predict(home[0], table, reference=reference.drop(columns="muscle"))
    assert (
        result.recordings["prediction"].tolist() == truth[result.recordings["recording"]].tolist()
    )
    assert "muscle" not in warnings_of(result)

    result = neurofold.predict(home[0], table, reference=reference[reference["muscle"] == "biceps"])
    is_deltoid = result.recordings["recording"].str.contains("deltoid")
    assert result.recordings["flag"].str.contains("other muscle").equals(is_deltoid.rename("flag"))
    assert "no normal values for deltoid" in warnings_of(result)


@pytest.mark.parametrize(
    ("tones", "gain", "finding"),
    [
        ((0,), 1, None),
        ((0,), 40, None),
        ((8,), 40, "before adapting"),
        ((0, 20), 1, "spread as no controls are"),
    ],
)
def test_a_reference_of_patients_is_warned_of(home, tmp_path, tones, gain, finding):
    reference = write_clinic(tmp_path / "reference", 4, people=12, gain=gain, tones=tones).drop(
        columns="label"
    )
    said = warnings_of(
        neurofold.predict(
            home[0], write_clinic(tmp_path, 5, people=2, gain=gain), reference=reference
        )
    )
    assert finding in said if finding else "does not look like controls" not in said


def test_a_reference_that_differs_in_a_covariate_is_warned_of(home, tmp_path):
    table = write_clinic(tmp_path, seed=6, people=20).assign(
        sex=["f", "f", "m", "m"] * 5, height=np.arange(20) % 7
    )
    is_reference = table.index.isin(controls_of(table, 6).index)
    table = table.assign(
        age=np.where(is_reference, 25, 60) + np.arange(20), device=np.where(is_reference, 1, 2)
    )
    said = warnings_of(neurofold.predict(home[0], table, reference=table[is_reference]))
    assert "age (a mean of 30 against 71.4)" in said and "device (0% 2 against 100%)" in said
    assert "sex" not in said and "height" not in said


@pytest.mark.slow
def test_the_analysed_band_decides_whether_a_file_is_too_slow(tmp_path):
    table = write_clinic(tmp_path, seed=7, people=6, rate=1024)
    model = trained(
        tmp_path, table, "model.trees=5", "signal.mains=null", experiment="recommended_eeg"
    )
    flags = {}
    for rate in (128, 32):
        np.save(
            tmp_path / "new.npy", resample_poly(np.load(table["file"][1]), 1, 1024 // rate, axis=1)
        )
        (row,) = neurofold.predict(
            model, tmp_path / "new.npy", rate=rate, unit="uV"
        ).recordings.itertuples()
        flags[rate] = (bool(row.prediction), "analyses up to 35 Hz" in row.flag)
    assert flags == {128: (True, False), 32: (False, True)}


def test_a_cohort_that_lacks_channels_is_told_which_to_train_on(home, tmp_path):
    model = trained(tmp_path, home[1], "dataset.channel_names=[Cz,Pz]")
    with pytest.raises(neurofold.NeurofoldError, match=r"lacks Pz.*dataset.channels=\[Cz\]"):
        neurofold.validate(
            model, home[1], overrides=["dataset.channel_names=[Cz,Oz]"], work_dir=tmp_path
        )


def test_limits_call_people_by_the_runs_out_of_fold_scores(tmp_path):
    model = trained(tmp_path, write_clinic(tmp_path / "home", seed=8, people=24, tones=(0, 1)))
    scores = model.predictions.groupby(["label", "subject"])["p_als"].mean()
    lower, upper = (
        scores["als"].min(),
        scores["control"].max(),
    )  # of twelve people, the first holds 0.9
    table = write_clinic(tmp_path, seed=9, people=12, tones=(0, 1, 8))
    people = neurofold.predict(model, table, sensitivity=0.9, specificity=0.9).people
    expected = np.select(
        [people["p_als"] > upper, people["p_als"] < lower], ["als", "control"], "uncertain"
    )
    assert people["prediction"].tolist() == expected.tolist() and {"als", "uncertain"} <= set(
        expected
    )
    people = neurofold.predict(model, table, sensitivity=0.9).people
    assert (people["prediction"] == "als").equals((people["p_als"] >= lower).rename("prediction"))
    with pytest.raises(neurofold.NeurofoldError, match="at least 99 patients"):
        neurofold.predict(model, table, sensitivity=0.99)


@pytest.mark.slow
def test_new_covariates_keys_and_scoring_find_the_same_run(home, tmp_path, monkeypatch):
    table = write_clinic(tmp_path, seed=10, people=8)
    first = neurofold.validate(home[0], table, work_dir=tmp_path)
    table["age"] = np.arange(8) + 40
    assert neurofold.validate(home[0], table, work_dir=tmp_path) == first
    assert Run(first.folder).recordings["age"].tolist() == list(range(40, 48))

    monkeypatch.setattr(reading, "_require_files", None)  # nothing is read from here on
    monkeypatch.setitem(STAGE_VERSIONS, "scoring", 99)
    assert (
        neurofold.validate(
            home[0], table, overrides=["dataset.adjust_for=[age]"], work_dir=tmp_path
        )
        == first
    )
    run = Run(first.folder)
    assert (run.info.stages["scoring"], run.settings.dataset.adjust_for) == (99, ["age"])


@pytest.mark.slow
def test_the_seeds_of_one_method_are_one_entry(home, tmp_path):
    table = write_clinic(tmp_path, seed=10, people=8)
    models = [home[0], trained(home[0].folder.parents[1], home[1], "seed=5")]
    (group,) = neurofold.compare(
        [neurofold.validate(m, table, work_dir=tmp_path) for m in models]
    )._compared.groups
    assert [len(result.runs) for result in group.results] == [2]


@pytest.fixture
def old_validation(tmp_path, monkeypatch):
    """A validation of release 0.1 in the current folder, and a function that repeats it."""
    names = json.loads((RELEASE / "commands.json").read_text())["external"]
    _, model_word, *overrides = names["command"].split()
    model = Path(model_word.removeprefix("model="))
    old = Run(Path("runs") / names["run"])
    for folder in (model, old.folder, Path("away")):
        shutil.copytree(RELEASE / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return old, lambda: neurofold.validate(model, overrides=overrides)


@pytest.mark.slow
@pytest.mark.parametrize("difference", ["dropped someone", "read otherwise"])
def test_an_old_validation_with_other_predictions_is_superseded_and_kept(
    old_validation, tmp_path, difference
):
    old, repeat = old_validation
    predictions = old.predictions
    is_first = predictions["recording"] == "r0.npy"
    if difference == "dropped someone":
        predictions = predictions[~is_first]
        write_table(old.folder / "splits.csv", old.splits[old.splits["recording"] != "r0.npy"])
        old.write_info(dataclasses.replace(old.info, excluded={"r0.npy": "clipped: Cz saturates."}))
    else:
        predictions.loc[is_first, ["p_control", "p_als"]] += [-1e-3, 1e-3]
    write_table(old.folder / "predictions.csv", predictions)
    before = (old.folder / "predictions.csv").read_bytes()

    result = repeat()
    assert repeat() == result and result.metrics["subject"]["n"] == 6
    assert len(find_runs(tmp_path)) == 3 and (old.folder / "predictions.csv").read_bytes() == before
    assert old.folder.name not in set(neurofold.compare("runs").table["run"])


@pytest.mark.slow
def test_an_old_validation_with_the_same_predictions_is_found_again(old_validation):
    old, repeat = old_validation
    before = old.predictions
    result = repeat()
    assert result.folder.name == old.folder.name
    pd.testing.assert_frame_equal(result.predictions, before)


@pytest.mark.slow
def test_predict_needs_no_slow_library_and_scores_alike_in_several_processes(home, tmp_path):
    write_clinic(tmp_path, seed=11, people=8).to_csv(tmp_path / "new.csv", index=False)
    program = f"""
import os, sys, neurofold, neurofold.inference.scorer as scorer
scorer.usable_cores = lambda: 2
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
neurofold.predict({str(home[0].folder)!r}, "new.csv").windows.to_csv("windows.csv")
slow = ("matplotlib", "skops", "torch", "mlflow", "hydra")
print(len(forks), [name for name in slow if name in sys.modules])
"""
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert ended.stdout.splitlines()[-1] == ("2 []" if sys.platform == "linux" else "0 []")
    expected = neurofold.predict(home[0], tmp_path / "new.csv").windows
    assert (tmp_path / "windows.csv").read_text() == expected.to_csv(lineterminator="\n")
