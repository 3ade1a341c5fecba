"""Which stored run is a job's own, and what a job needs to load."""

import dataclasses
import subprocess
import sys

import pytest
from support import TINY_CNN, mlflow_runs, train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.crossval.jobs import describe_failure

LINE = "model=logistic protocol.folds=2 signal.window_seconds=2"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_of_other_readers_is_left_alone_and_not_found(tmp_path, without_mlflow):
    cohort = write_npy_cohort(tmp_path / "data")
    (earlier,) = train(tmp_path, LINE, *cohort)
    preparation = dataclasses.replace(earlier.info.preparation, readers=0)
    earlier.write_info(dataclasses.replace(earlier.info, preparation=preparation))
    before = contents(earlier.folder)
    (later,) = train(tmp_path, LINE, *cohort)
    assert later.finished
    assert later.info.recipe != earlier.info.recipe
    assert set(train(tmp_path, LINE, *cohort)) == {earlier, later}
    assert contents(earlier.folder) == before


def test_too_few_people_inside_a_fold_name_the_inner_key(tmp_path, capsys, without_mlflow):
    cohort = write_npy_cohort(tmp_path / "data")
    assert main(["train", f"work_dir={tmp_path}", *LINE.split(), "+tune.C=[1,2]", *cohort]) == 1
    said = capsys.readouterr()
    assert (
        "Inside a fold, 4 people (2 als, 2 control) are too few for 3 folds. "
        "Lower protocol.inner_folds" in said.out + said.err
    )


def test_the_last_time_limit_is_explained():
    utils = pytest.importorskip("submitit.core.utils")
    assert "max_num_timeout" in describe_failure(utils.UncompletedJobError("in any words"))


@pytest.mark.slow
def test_an_estimators_job_does_not_load_torch(work):
    code = (
        "import sys; from neurofold.cli.main import main; "
        "sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules)"
    )
    words = ["train", f"work_dir={work}", *LINE.split(), *write_npy_cohort(work / "data")]
    subprocess.run([sys.executable, "-c", code, *words], check=True)


@pytest.mark.slow
def test_a_finished_network_is_found_without_torch_and_a_deleted_copy_is_logged_again(work):
    keys = f"{TINY_CNN} trainer=cpu work_dir={work}"
    train(work, keys)
    script = (
        "import sys; from neurofold.cli.main import main; "
        f"assert main({['train', *keys.split()]}) == 0; "
        "print('Loaded:', sorted({'torch', 'mlflow', 'matplotlib'} & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "Finished before" in printed
    assert "Loaded: []" in printed

    client, (parent,), _ = mlflow_runs(work)
    client.delete_run(parent.info.run_id)
    train(work, keys)
    _, (again,), _ = mlflow_runs(work)
    assert again.info.status == "FINISHED"
