from support import write_npy_cohort

from neurofold.cli.main import main


def test_a_cohorts_fault_is_said_once_for_all_jobs(tmp_path, capsys, without_mlflow):
    cohort = write_npy_cohort(tmp_path / "data")
    (tmp_path / "data/r3.npy").unlink()
    assert main(["train", "-m", "model=lda,svm,knn", f"work_dir={tmp_path}", *cohort]) == 1
    printed = "".join(capsys.readouterr())
    assert (printed.count("FAILED: "), printed.count("r3.npy")) == (3, 1)
