"""Whole work folders of releases 0.1 and 0.2, used through the commands and the public names."""

import io
import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch

import neurofold
from neurofold.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_mlflow")]

HERE = Path(__file__).parent
RELEASE_0_1, RELEASE_0_2 = "release_0_1", "release_0_2"
COMMANDS = {
    release: json.loads((HERE / release / "commands.json").read_text())
    for release in (RELEASE_0_1, RELEASE_0_2)
}
RUNS = [(release, name) for release, names in COMMANDS.items() for name in names]
FINISHED = [(release, name) for release, name in RUNS if name != "killed"]
MODELS = [(release, name) for release, name in FINISHED if name != "external"]

# For each run of a user's code, an edit of lab_code.py that leaves its scores as they are. Only the
# record of the code can show it.
EDITS = {
    "own_features": ("FLOOR = 1e-12", "FLOOR = 2e-12"),
    "own_estimator": ("X[:, None] - self.means_", "self.means_ - X[:, None]"),
    "own_network": (".square()", ".pow(2)"),
    "own_lightning": ("self.layers(windows)", "self.layers(windows.float())"),
    "skorch": ("softmax(dim=-1)", "softmax(dim=1)"),
}
FOUND_AGAIN = [run for run in FINISHED if run[0] == RELEASE_0_2 and run[1] not in EDITS]
# An old external validation is scored again in its own folder, as tests/inference checks.
MADE_AGAIN = [run for run in FINISHED if run not in FOUND_AGAIN and run[1] != "external"]


@pytest.fixture
def release():
    """The release of a test that does not name one."""
    return RELEASE_0_2


@pytest.fixture
def old_work(release, tmp_path, monkeypatch):
    """A copy of the release's work folder, as the current folder."""
    work = shutil.copytree(HERE / release, tmp_path / "work")
    for cohort in ("home", "away"):
        shutil.copytree(HERE / RELEASE_0_1 / cohort, work / cohort, dirs_exist_ok=True)
    monkeypatch.chdir(work)
    yield work
    sys.modules.pop("lab_code", None)


def run_folder(release, name):
    return Path("runs", COMMANDS[release][name]["run"])


def repeat_command(release, name, *more):
    """Run the stored command, and return the run folders that it added."""
    before = set(Path("runs").iterdir())
    assert main([*COMMANDS[release][name]["command"].split(), *more]) == 0
    return list(set(Path("runs").iterdir()) - before)


def times_written(*patterns):
    return {path: path.stat().st_mtime_ns for pattern in patterns for path in Path().glob(pattern)}


def stored_files():
    """The bytes of every store, and of every file of a run."""
    paths = [*Path("cache").glob("*.h5"), *Path("runs").rglob("*.*")]
    return {path: path.read_bytes() for path in paths}


def assert_unchanged(files):
    assert [path for path, content in files.items() if path.read_bytes() != content] == []


def assert_as_stored(table, path):
    """The table may have gained columns since."""
    expected = pd.read_csv(path)
    found = pd.read_csv(io.StringIO(table.to_csv(index=False)))[list(expected)]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-5, rtol=0)


def assert_has_stored_scores(comparison, runs):
    rows = comparison.set_index("run")
    for run in runs:
        metrics = json.loads((run / "metrics.json").read_text(encoding="utf-8"))
        for level in ("subject", "window"):
            score = rows.loc[run.name, f"{level}_balanced_accuracy"]
            assert score == pytest.approx(metrics[level]["balanced_accuracy"])


def predict(release, name):
    run = run_folder(release, name)
    return neurofold.predict(run, "away/people.csv", rate=128, unit="uV", trust=name in EDITS)


def edit_lab_code(old, new):
    path = Path("lab_code.py")
    source = path.read_text()
    assert source.count(old) == 1
    path.write_text(source.replace(old, new))


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_an_old_model_predicts_what_it_did(old_work, release, name):
    before = stored_files()
    assert_as_stored(predict(release, name).windows, f"predicted/{name}.csv")
    assert_unchanged(before)


@pytest.mark.parametrize("name", EDITS)
def test_an_old_model_of_a_users_code_needs_trust(old_work, release, name):
    with pytest.raises(neurofold.NeurofoldError, match="trust"):
        neurofold.predict(run_folder(release, name), "away/people.csv", rate=128, unit="uV")
    assert "lab_code" not in sys.modules


@pytest.mark.parametrize("name", EDITS)
def test_an_old_model_is_refused_when_the_users_code_has_changed(old_work, release, name):
    edit_lab_code(*EDITS[name])
    with pytest.raises(neurofold.NeurofoldError, match="has changed since training"):
        predict(release, name)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="another Python compares whole files")
@pytest.mark.parametrize("name", EDITS)
def test_an_old_model_predicts_when_the_rest_of_the_users_file_has_changed(old_work, release, name):
    edit_lab_code("def power(", "def unused():\n    pass\n\n\n# A remark.\ndef power(")
    assert_as_stored(predict(release, name).windows, f"predicted/{name}.csv")


@pytest.mark.filterwarnings("ignore:.*Any type hint:UserWarning")  # as MLflow loads
@pytest.mark.parametrize(("release", "name"), [(RELEASE_0_1, "svm"), (RELEASE_0_2, "recipe")])
def test_a_model_that_was_logged_to_mlflow_loads_and_predicts(old_work, name):
    import mlflow.pyfunc

    options = {"rate": 128, "unit": "uV"}
    model = mlflow.pyfunc.load_model(str(old_work / "logged_model"), model_config=options)
    expected = pd.read_csv(f"predicted/{name}.csv").groupby("recording")["p_als"].mean()
    scored = model.predict(pd.DataFrame({"file": [f"away/r{number}.npy" for number in range(6)]}))
    assert scored["p_als"].tolist() == pytest.approx(expected.tolist(), abs=1e-5)


def test_old_runs_are_compared_as_they_were(old_work):
    table = neurofold.compare("runs").table
    # `people` is a part of `clinic`, so its two groups now come before `other_clinic`.
    table["group"] = table["group"].map({1: 1, 2: 3, 3: 4, 4: 2})
    assert_as_stored(table.sort_values(["group", "rank"]), "comparison.csv")


def test_runs_of_release_0_1_keep_their_scores():
    runs = HERE / RELEASE_0_1 / "runs"
    assert_has_stored_scores(neurofold.compare(runs).table, list(runs.iterdir()))


@pytest.mark.parametrize("release", COMMANDS)
def test_old_runs_are_reported_with_their_scores_and_left_unchanged(old_work, release):
    reported = [run_folder(release, name) for name in ("tuned", "external", "own_network")]
    for run in set(Path("runs").iterdir()) - set(reported):
        shutil.rmtree(run)  # the figures of each take a second
    before = stored_files()
    assert main(["evaluate"]) == 0
    assert_unchanged(before)
    assert_has_stored_scores(pd.read_csv("report/comparison.csv"), reported)


@pytest.mark.parametrize(("release", "name"), FOUND_AGAIN)
def test_a_command_with_built_in_parts_finds_its_store_and_its_run(old_work, release, name):
    results = ("cache/*.h5", "runs/*/folds/*/*", "runs/*/splits.csv")
    before = times_written(*results)
    assert repeat_command(release, name) == []
    assert times_written(*results) == before


@pytest.mark.parametrize(("release", "name"), MADE_AGAIN)
def test_any_other_command_makes_a_new_run_and_leaves_the_old_one(old_work, release, name):
    before = stored_files()
    assert len(repeat_command(release, name)) == 1
    assert_unchanged(before)


def test_a_new_run_of_an_old_store_is_as_the_old_run(old_work, release):
    stores = times_written("cache/*.h5")
    (new,) = repeat_command(release, "tuned", "rerun=1")
    assert times_written("cache/*.h5") == stores
    old = run_folder(release, "tuned")
    for name in ("predictions.csv", "splits.csv", "tuning.csv", "recordings.csv", "left_out.csv"):
        assert_as_stored(pd.read_csv(new / name), old / name)
    assert neurofold.Result(new).notes == neurofold.Result(old).notes


def test_a_killed_run_goes_on_from_its_checkpoint(old_work, release):
    run = run_folder(release, "killed")
    saved_epochs = torch.load(run / "folds/1/model-00.ckpt", weights_only=True)["history"]
    finished = ("cache/*.h5", f"{run.as_posix()}/folds/0/*")
    before = times_written(*finished)
    assert repeat_command(release, "killed") == []
    assert times_written(*finished) == before
    epochs = json.loads((run / "folds/1/model-00.json").read_text())["history"]
    assert epochs[: len(saved_epochs)] == saved_epochs  # with the times at which they ended
    assert len(epochs) > len(saved_epochs)
    assert_as_stored(neurofold.Result(run).predictions, "predicted/killed.csv")


@pytest.mark.parametrize(
    ("name", "damage"),
    [("recordings.csv", "\0" * 200_000), ("config.yaml", "protocol: {}\nmlflow: null\n")],
    ids=["table", "settings"],
)
def test_an_old_run_with_a_damaged_file_is_refused(old_work, release, name, damage):
    folder = run_folder(release, FOUND_AGAIN[0][1])
    (folder / name).write_text(damage)
    with pytest.raises(neurofold.NeurofoldError, match=f"{folder.name}.*been changed"):
        neurofold.compare([folder]).show()
