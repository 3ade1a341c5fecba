import dataclasses
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT, settings_of, train, write_npy_cohort

import neurofold
from neurofold.config.components import KINDS, built_in
from neurofold.config.stages import STAGE_VERSIONS
from neurofold.crossval.run_folder import run_key
from neurofold.prep.build import prepare
from neurofold.prep.probe import format1_probes
from neurofold.prep.representations import pooled, summaries
from neurofold.prep.types import Windows
from neurofold.splits.folds import make_folds
from neurofold.storage.runs import Run, find_runs

LINE = "protocol.folds=2"
FORMAT_1_REPRESENTATIONS = (
    *("raw", "vmd", "emd", "scalogram", "spectrogram"),
    *("spectral", "dtcwt", "dwt", "memd", "motor_units", "covariance"),
)
pytestmark = pytest.mark.usefixtures("without_mlflow")


@pytest.fixture
def work(tmp_path):
    return tmp_path


@pytest.fixture
def cohort(work):
    return write_npy_cohort(work / "data", people=12)


def predict(run, work):
    result = neurofold.predict(run.folder, work / "data/r1.npy", rate=128, unit="uV")
    return result.recordings["p_als"][0]


def key_of(work, line, cohort):
    settings = settings_of(f"work_dir={work} {LINE} {line}", *cohort)
    store = prepare(settings, "features")
    return run_key(
        settings, store, make_folds(store.table, settings.protocol, settings.seed, validate=False)
    )


def models_written(work):
    return {
        path: path.stat().st_mtime_ns
        for pattern in ("*.skops", "*.h5")
        for path in work.rglob(pattern)
    }


@pytest.mark.slow
def test_a_changed_feature_is_an_error_for_an_old_model_and_a_new_run_for_training(
    work, cohort, monkeypatch
):
    (old,) = train(work, LINE, *cohort)
    before, original = predict(old, work), summaries.spectral

    def one_feature_changed(windows: Windows):
        output = original(windows)
        output.values[..., 3] *= 1.02
        return output

    with monkeypatch.context() as upgrade:
        upgrade.setattr(summaries, "spectral", one_feature_changed)
        with pytest.raises(neurofold.NeurofoldError, match="no longer gives the features"):
            predict(old, work)
        (new,) = train(work, LINE, *cohort)
        assert new.info.recipe != old.info.recipe
        shutil.rmtree(work / "cache")
        assert len(train(work, LINE, *cohort)) == 2  # none was added
        assert predict(new, work) > 0.5
    assert predict(old, work) == before


def test_a_run_of_format_1_notices_a_changed_feature_too(monkeypatch):
    stored = ROOT / "tests/compatibility/format1"
    monkeypatch.setattr(pooled, "_BELOW_MAINS", 40.0)
    with pytest.raises(neurofold.NeurofoldError, match="no longer gives the features"):
        neurofold.predict(stored / "runs/recipe_eeg", stored / "inputs/erp")


@pytest.mark.parametrize("name", FORMAT_1_REPRESENTATIONS)
def test_every_representation_of_format_1_still_gives_what_it_gave(name):
    probes = [probe for kind in KINDS for probe in format1_probes(name, kind)]
    assert probes
    assert all(probe.is_reproduced_by(pipeline) for pipeline, probe in probes)


def test_a_part_that_keeps_its_old_definition_is_given_the_runs_version(work, cohort, monkeypatch):
    (old,) = train(work, LINE, *cohort)
    before, first_version = predict(old, work), summaries.spectral

    def spectral(windows: Windows, version: int):
        return first_version(
            windows if version == 1 else dataclasses.replace(windows, data=3 * windows.data)
        )

    with monkeypatch.context() as upgrade:
        upgrade.setattr(summaries, "spectral", spectral)
        upgrade.setitem(built_in("representation")["spectral"], "version", 2)
        (new,) = train(work, f"{LINE} +representation.version=2", *cohort)
        assert predict(old, work) == before
        assert predict(new, work) == pytest.approx(before, abs=0.02)
    with pytest.raises(neurofold.NeurofoldError, match="Upgrade neurofold"):
        predict(new, work)


def test_a_missing_probe_is_not_taken_for_a_match(work, cohort):
    (run,) = train(work, LINE, *cohort)
    (run.folder / "probe.npz").unlink()
    with pytest.raises(neurofold.NeurofoldError, match=r"probe\.npz is missing"):
        predict(run, work)


@pytest.mark.slow
def test_a_new_covariate_or_name_trains_nothing_and_is_shown(work, cohort):
    (run,) = train(work, LINE, *cohort)
    assert (run.info.dataset, run.folder.name.split("-")[1]) == ("people", "people")
    written, table = models_written(work), pd.read_csv(work / "data/people.csv")
    table.assign(age=30 + 30 * (table["label"] == "als") + table.index).to_csv(
        work / "data/aged.csv", index=False
    )
    assert train(
        work, LINE, *cohort, f"dataset.table={work}/data/aged.csv", "dataset.title=St Mary (2024)"
    ) == [run]
    assert models_written(work) == written
    run = Run(run.folder)
    assert run.info.dataset == "St Mary (2024)"
    assert run.recordings.set_index("recording")["age"]["r1.npy"] == 61
    assert "Confound: age alone" in " ".join(neurofold.compare(run.folder).verdicts)
    train(work, LINE, *cohort)
    assert "age" not in Run(run.folder).recordings


@pytest.mark.slow
def test_a_comment_in_our_source_trains_nothing(work, cohort, monkeypatch):
    edited = work / "edited"
    shutil.copytree(ROOT / "src", edited / "src")
    shutil.copytree(ROOT / "conf", edited / "conf")
    for path in (edited / "src").rglob("*.py"):
        path.write_text(path.read_text(encoding="utf-8") + "# a remark\n", encoding="utf-8")
    (run,) = train(work, LINE, *cohort)
    monkeypatch.setenv("PYTHONPATH", str(edited / "src"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "none://")  # no such store, which spares making one
    command = [sys.executable, "-m", "neurofold", "train", LINE, *cohort]
    repeated = subprocess.run(command, cwd=work, capture_output=True, text=True, check=True)
    assert "Finished before" in repeated.stdout
    assert find_runs(work) == [run]


def test_keys_that_cannot_change_the_result_leave_the_run_alone(work, cohort):
    idle = "training.epochs=3 trainer=cpu backend=reference description=x permutations=2"
    assert key_of(work, idle, cohort) == key_of(work, "", cohort)


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGE_VERSIONS)
def test_a_stages_version_decides_the_runs_that_pass_through_it(work, cohort, stage, monkeypatch):
    lines = ("", "+tune.C=[1,2]")
    before = [key_of(work, line, cohort) for line in lines]
    monkeypatch.setitem(STAGE_VERSIONS, stage, 99)
    idle = dict.fromkeys(("scoring", "augmentation"), (False, False))  # an estimator has no batches
    expected = ({"tuning": [False, True]} | idle).get(stage, [True, True])
    for line, old, changes in zip(lines, before, expected, strict=True):
        new = key_of(work, line, cohort)
        assert (new.key != old.key, new.recipe != old.recipe) == (changes, changes)


@pytest.mark.slow
def test_seeds_are_pooled_only_if_the_same_versions_trained_them(work, cohort, monkeypatch):
    train(work, f"-m {LINE} seed=0,1", *cohort)
    monkeypatch.setitem(STAGE_VERSIONS, "training", 99)
    train(work, f"{LINE} seed=2", *cohort)
    table = neurofold.compare(work / "runs").table
    assert table["group"].nunique() == 1
    assert sorted(table["rank"].value_counts()) == [1, 2]  # pooled seeds share a rank


def test_a_finished_run_is_scored_again_when_scoring_has_changed(work, cohort, monkeypatch):
    (run,) = train(work, LINE, *cohort)
    written, path = models_written(work), run.folder / "metrics.json"
    right = run.metrics["subject"]
    path.write_text(path.read_text().replace('"accuracy": ', '"accuracy": -'))
    monkeypatch.setitem(STAGE_VERSIONS, "scoring", 99)
    train(work, LINE, *cohort)
    assert Run(run.folder).metrics["subject"] == right
    assert models_written(work) == written
