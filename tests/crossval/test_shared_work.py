"""Trials and permutations are kept and shared out over jobs, and the run is always pooled."""

import dataclasses
import shutil
from pathlib import Path

import pytest
from support import assert_same_predictions, mlflow_runs, train

from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.crossval.jobs import run_job
from neurofold.crossval.shared_work import SharedWork
from neurofold.launch.compose import compose_jobs
from neurofold.storage.runs import find_runs
from neurofold.training import checkpoints

pytestmark = pytest.mark.slow

SEARCH = (
    "dataset=bnci_p300 protocol.folds=2 protocol.inner_folds=2 "
    "+tune.var_smoothing=[0.01,1.0] permutations=2 "
    "model=custom model._target_=noted_model.Noted"
)
FITS_A_RUN = 2 * (2 * 2 + 1)


def fits():
    """A line for each fit so far. Equal lines are the same work."""
    return Path("fits.log").read_text().splitlines()


@pytest.fixture(scope="module")
def serial(new_work_dir):
    work = new_work_dir()
    shutil.copy(Path(__file__).parents[1] / "noted_model.py", work)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(work)
        return train(work, SEARCH)[0]


@pytest.fixture
def here(serial, work, monkeypatch):
    """An empty current folder, with the store prepared."""
    shutil.copytree(serial.folder.parents[1] / "cache", work / "cache")
    monkeypatch.chdir(work)
    return work


def assert_like_serial(work, serial):
    (run,) = find_runs(work)
    assert_same_predictions(run, serial)
    assert run.permutations == serial.permutations
    assert (run.folder / "tuning.csv").read_text() == (serial.folder / "tuning.csv").read_text()
    assert not (run.folder / "unfinished").exists()
    assert len(fits()) == 3 * FITS_A_RUN


def test_a_run_that_is_interrupted_again_and_again_repeats_no_fit(here, serial, without_mlflow):
    for count in (1, 3, 7, 13, 24):
        Path("interrupt-after").write_text(str(count))
        assert main(["train", *SEARCH.split()]) == 130
    train(here, SEARCH)
    assert_like_serial(here, serial)


def test_each_job_takes_its_share_of_trials_and_permutations(here, serial):
    ((job, _),) = compose_jobs(parse(SEARCH.split()))
    counts = []
    for share in (3, 2, 1, 0):
        assert run_job(dataclasses.replace(job, share=share, shares=4)).error is None
        counts.append(len(fits()) - sum(counts))
    # Each has a trial of two fits. Two also have a fold's last fit, and a permutation.
    assert counts == [2, 2, 2 + 1 + FITS_A_RUN, 2 + 1 + FITS_A_RUN]
    assert_like_serial(here, serial)
    client, (parent,), _ = mlflow_runs(here)
    assert "permutations.json" in [
        artifact.path for artifact in client.list_artifacts(parent.info.run_id)
    ]


def test_the_submitter_pools_a_run_that_no_job_saw_complete(here, serial, monkeypatch):
    def with_a_stale_view(work, fold):
        job = work.job
        return fold.number % job.shares == job.share and is_finished(work, fold)

    is_finished = SharedWork.is_finished
    monkeypatch.setattr(SharedWork, "is_finished", with_a_stale_view)
    # With one job at once, joblib stays in this process.
    train(here, f"{SEARCH} launcher=parallel launcher.jobs=1")
    assert_like_serial(here, serial)
    assert [run.info.status for run in mlflow_runs(here)[1]] == ["FINISHED"]


def test_a_network_resumes_inside_a_trial(work, monkeypatch, without_mlflow):
    def interrupt_at_the_first_checkpoint(path, tensors):
        save(path, tensors)
        if path.suffix == ".ckpt":
            saved.append((path, len(tensors["history"])))
            if len(saved) == 1:
                raise KeyboardInterrupt

    save, saved = checkpoints.save_tensors, []
    monkeypatch.setattr(checkpoints, "save_tensors", interrupt_at_the_first_checkpoint)
    line = (
        "experiment=dwt_ffnn protocol.folds=1 protocol.inner_folds=2 "
        "training.epochs=3 +tune.learning_rate=[0.01]"
    )
    assert main(["train", f"work_dir={work}", *line.split(), "trainer.checkpoint_seconds=0"]) == 130
    train(work, f"{line} trainer.checkpoint_seconds=0")
    first = saved[0][0]
    assert "trial" in str(first)
    assert [epochs for path, epochs in saved if path == first] == [1, 2]
