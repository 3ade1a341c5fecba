from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.inference.normal_values import Adaptation, NormalValues
from neurofold.inference.novelty import NoveltyDetector, is_shifted
from neurofold.storage.runs import find_runs
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow

STATED = {"rate": 128, "unit": "uV"}


def write_clinic(folder, seed, gain=1.0, tone=0.0, people=24, **more):
    """Its device has another gain, and adds to everyone the 10 Hz that marks a patient at home."""
    overrides = write_npy_cohort(folder, people=people, seed=seed, seconds=16, **more)
    for number, path in enumerate(sorted(folder.glob("*.npy"))):
        wave = np.sin(2 * np.pi * 10.25 * np.arange(16 * 128) / 128 + number)
        np.save(path, gain * (np.load(path) + tone * wave))
    table = pd.read_csv(folder / "people.csv")
    table[table.index % 2 == 0].head(6).to_csv(folder / "controls.csv", index=False)
    return overrides


def evaluate(run, work, *overrides):
    before = set(find_runs(work))
    assert main(["evaluate", f"model={run.folder}", f"work_dir={work}", *map(str, overrides)]) == 0
    (external,) = set(find_runs(work)) - before
    return external


@pytest.fixture(scope="module")
def home(new_work_dir):
    work = new_work_dir()
    (run,) = train(work, "protocol.folds=2", *write_clinic(work / "home", seed=0))
    return run, work


def test_new_people_from_home_are_seldom_unfamiliar_however_many_the_features():
    random = np.random.default_rng(0)
    for people, features in ((8, 5), (13, 50), (60, 500)):
        shares = []
        for _ in range(30):
            traits = random.normal(size=(people + 10, 1, features)) + 0.5 * random.normal(
                size=(people + 10, 3, features)
            )
            known = NoveltyDetector.of(
                traits[:people].reshape(-1, features), np.repeat(np.arange(people), 3)
            )
            shares.append(np.mean([known.distance(row) > 1 for row in traits[people:, 0]]))
        assert np.mean(shares) <= 0.1
        assert known.distance(traits[-1, 0] + 4) > 1


def test_a_batch_is_shifted_only_if_many_of_its_people_are_unfamiliar():
    assert is_shifted(list("abc"), [True] * 3) and is_shifted(range(40), np.arange(40) % 2)
    assert not is_shifted(list("aaa"), [True] * 3)
    assert not is_shifted(list("abc"), [1, 0, 0]) and not is_shifted(range(40), np.eye(40)[0])


def test_adaptation_moves_the_controls_mean_and_counts_each_person_once():
    new = NormalValues.of(np.array([[1.0], [1.0], [1.0], [5.0]]), np.array(list("aaab")))
    assert (new.mean[0], new.spread[0], new.people) == (3, 2, 2)
    adapt = Adaptation(
        NormalValues(np.array([3.0]), np.array([2.0]), 16),
        NormalValues(np.array([10.0]), np.array([8.0]), 99),
    )
    np.testing.assert_allclose(adapt(np.array([[3.0], [4.0]])), [[10], [12]])


def test_a_batch_from_home_gets_no_warning(home, tmp_path):
    write_clinic(tmp_path, seed=1)
    result = neurofold.predict(home[0].folder, tmp_path / "people.csv", **STATED)
    assert result.shift is None and (result.recordings["flag"] == "unfamiliar").sum() <= 2


def test_a_shifted_batch_keeps_its_labels_and_gets_one_warning_and_a_picture(
    home, tmp_path, capsys
):
    write_clinic(tmp_path, seed=1, gain=4)
    command = [
        "predict",
        f"model={home[0].folder}",
        f"input={tmp_path}/people.csv",
        "rate=128",
        "unit=uV",
    ]
    assert main([*command, f"out={tmp_path}/out/p.csv"]) == 0
    table = read_table(tmp_path / "out/p.csv", ["flag", "prediction"])
    assert (
        set(table["flag"]) == {"unfamiliar"}
        and table["p_als"].notna().all()
        and (table["prediction"] != "").all()
    )
    assert (
        read_table(tmp_path / "out/p_people.csv")[["recordings", "unfamiliar"]].eq(1).all(axis=None)
    )
    (warning,) = (
        line for line in capsys.readouterr().out.splitlines() if line.startswith("Warning")
    )
    assert "24 of its 24 recordings" in warning and "reference=" in warning
    assert "may not hold" in warning  # nobody has measured that it does not
    assert (tmp_path / "out/p_shift.png").exists()


def test_the_terminal_tells_unfamiliar_flawed_and_unlabelled_recordings_apart(
    home, tmp_path, capsys
):
    write_clinic(tmp_path, seed=1)
    for name, change in (("r0.npy", 4), ("r1.npy", 0)):
        np.save(tmp_path / name, change * np.load(tmp_path / name))
    np.save(tmp_path / "r2.npy", np.load(tmp_path / "r2.npy").clip(-8, 8))
    files = [f"model={home[0].folder}", f"input={tmp_path}/people.csv", f"out={tmp_path}/out/p.csv"]
    assert main(["predict", *files, "rate=128", "unit=uV"]) == 0
    shown = " ".join("".join(capsys.readouterr()).split())
    assert "r0.npy is unfamiliar" in shown
    assert "r1.npy is flagged and not labelled: dead" in shown
    assert "r2.npy is flagged, so doubt its label: clipped" in shown


def test_a_reference_mends_the_scores_and_its_people_are_never_scored(home, tmp_path):
    run, work = home
    clinic = write_clinic(tmp_path, seed=2, gain=4, tone=3, labels=("healthy", "mnd"))
    clinic.append("dataset.rename={MND:als}")
    plain = evaluate(run, work, *clinic)
    assert plain.metrics["subject"]["balanced_accuracy"] < 0.6
    page = (work / "report/report.html").read_text()
    assert "is shifted" in page and "unlike the training recordings, as a picture" in page

    adapted = evaluate(run, work, *clinic, f"reference={tmp_path}/controls.csv")
    assert adapted.metrics["subject"]["balanced_accuracy"] > 0.9
    controls = set(pd.read_csv(tmp_path / "controls.csv")["subject"])
    assert adapted.metrics["subject"]["n"] == 18 and not controls & set(
        adapted.predictions["subject"]
    )

    predicted = neurofold.predict(
        run.folder, tmp_path / "people.csv", reference=tmp_path / "controls.csv", **STATED
    )
    both = adapted.predictions.merge(predicted.windows, on=["recording", "window"], how="outer")
    np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-9, equal_nan=False)


def test_a_reference_person_is_known_by_id_and_by_signal(home, tmp_path):
    write_clinic(tmp_path, seed=3)
    np.save(tmp_path / "copy.npy", np.load(tmp_path / "r2.npy"))
    rows = [("r13.npy", "S3_0"), ("copy.npy", "alias"), ("r15.npy", "alias"), ("r17.npy", "new")]
    pd.DataFrame(rows, columns=["file", "subject"]).to_csv(tmp_path / "new.csv", index=False)
    result = neurofold.predict(
        home[0].folder, tmp_path / "new.csv", reference=tmp_path / "controls.csv", **STATED
    )
    assert result.people["subject"].tolist() == ["new"]


def test_a_reference_with_patients_or_too_few_people_is_refused(home, tmp_path):
    write_clinic(tmp_path, seed=3)
    pd.read_csv(tmp_path / "controls.csv").head(2).to_csv(tmp_path / "two.csv", index=False)
    for table, cause in (("people.csv", "controls only"), ("two.csv", "of 2 people")):
        with pytest.raises(neurofold.NeurofoldError, match=cause):
            neurofold.predict(
                home[0].folder, tmp_path / "r1.npy", reference=tmp_path / table, **STATED
            )


def test_patients_in_an_unlabelled_reference_are_known_from_the_input_or_from_training(
    home, tmp_path
):
    run, work = home
    write_clinic(tmp_path, seed=3)
    for folder, cause in (
        (tmp_path, "have another label"),
        (work / "home", "trained on r1.npy, r3.npy as patients"),
    ):
        pd.read_csv(folder / "people.csv").head(5).drop(columns="label").to_csv(
            folder / "mixed.csv", index=False
        )
        with pytest.raises(neurofold.NeurofoldError, match=cause):
            neurofold.predict(
                run.folder, tmp_path / "people.csv", reference=folder / "mixed.csv", **STATED
            )


@pytest.mark.parametrize(
    ("name", "cause"), [("network", "takes signals or images"), ("recipe_emg", "Train it again")]
)
def test_a_model_that_cannot_use_a_reference_says_so(name, cause):
    stored = Path(__file__).parents[1] / "compatibility/format1"
    with pytest.raises(neurofold.NeurofoldError, match=f"cannot use a reference.*{cause}"):
        neurofold.predict(
            stored / "runs" / name, stored / "inputs/emg", reference=stored / "inputs/emg"
        )


def test_external_validation_makes_the_checks_of_predict(home, tmp_path, capsys):
    run, work = home
    clinic = write_clinic(tmp_path, seed=4, people=8)
    assert (
        main(
            [
                "evaluate",
                f"model={run.folder}",
                f"work_dir={work}",
                *clinic[:-1],
                "dataset.unit=20uV",
            ]
        )
        == 1
    )
    assert "Check its unit" in capsys.readouterr().err
    np.save(tmp_path / "r0.npy", np.load(tmp_path / "r0.npy").clip(-8, 8))
    external = evaluate(run, work, *clinic)
    assert not external.info.excluded and external.metrics["subject"]["n"] == 8
    assert ("r0.npy", "clipped") in [
        (finding.recording, finding.kind) for finding in external.info.findings
    ]


def test_the_recipe_travels_to_the_second_clinic_with_a_reference_and_says_when_it_has_none(
    real_data, work
):
    classes = "dataset.classes=[control,als,myopathy]"
    (run,) = train(
        work, f"experiment=recommended_emg model.trees=60 {classes} data_dir={real_data}"
    )
    table = pd.read_csv(real_data / "needle_emg/cohort.csv")
    table["file"] = [real_data / "needle_emg" / name for name in table["file"]]
    controls = table.loc[table["label"] == "control", "subject"].unique()
    table[table["subject"].isin(controls[:16])].to_csv(work / "controls.csv", index=False)
    table[::4].to_csv(work / "some.csv", index=False)

    clinic = [
        "dataset=cohort",
        f"dataset.table={real_data}/needle_emg/cohort.csv",
        "dataset.rename={neuropathy:als}",
    ]
    adapted = evaluate(run, work, *clinic, f"reference={work}/controls.csv")
    assert adapted.metrics["subject"]["balanced_accuracy"] >= 0.68
    unadapted = neurofold.predict(run.folder, work / "some.csv")
    assert unadapted.recordings["flag"].str.contains("unfamiliar").mean() >= 0.6 and unadapted.shift
