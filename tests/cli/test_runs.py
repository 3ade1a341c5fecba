"""Listing and choosing runs, and what a sweep of many prints."""

import dataclasses
import json
import math
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from support import mlflow_runs, train, train_apart, write_npy_cohort

import neurofold
from neurofold.cli.arguments import run_folders
from neurofold.cli.main import main
from neurofold.storage.files import digest
from neurofold.storage.runs import Run


@pytest.fixture(scope="module")
def trained(new_work_dir):
    work = new_work_dir()
    (run,) = train(work, "protocol.folds=2", *write_npy_cohort(work / "smith"))
    return work, run


@pytest.fixture
def copy(trained, tmp_path, monkeypatch):
    """Copies the run. `keys` make it one of another method, and `info` changes its run.json."""
    monkeypatch.chdir(tmp_path)

    def make(name, keys=None, **info):
        run = Run(shutil.copytree(trained[1].folder, tmp_path / name))
        if keys:
            config = dataclasses.asdict(run.settings)
            for key, value in keys.items():
                group, _, option = key.partition(".")
                config[group] = config[group] | {option: value} if option else value
            run.write_config(config)
            overrides = [f"{key}={value}" for key, value in keys.items()]
            title = " ".join(["baseline", *overrides])
            info |= {"recipe": name, "overrides": overrides, "title": title}
        run.write_info(dataclasses.replace(run.info, **info))
        return run

    return make


def test_mlflow_names_the_folder(trained):
    work, run = trained
    _, (parent,), _ = mlflow_runs(work)
    assert parent.data.tags["run_folder"] == run.folder.name


def test_runs_lists_finished_unfinished_and_damaged_ones(copy, capsys):
    assert main(["runs"]) == 0
    assert "There is no run" in capsys.readouterr().out
    done, begun, damaged = copy("runs/done"), copy("runs/begun"), copy("runs/damaged")
    (done.folder / "predictions.csv").unlink()  # nothing is scored
    (begun.folder / "metrics.json").unlink()
    shutil.rmtree(begun.folder / "folds/1")
    (damaged.folder / "run.json").write_text("{")
    assert main(["runs"]) == 0
    _, first, second, third = capsys.readouterr().out.splitlines()
    assert "unfinished (1/2)" in first
    assert "unreadable" in second
    score = f"{100 * done.metrics['subject']['balanced_accuracy']:.1f}"
    assert third.split()[2:5] == ["finished", score, os.path.normpath("runs/done")]
    assert main(["runs", "runs=nowhere"]) == 1


def test_runs_may_be_a_list_a_pattern_or_an_odd_name(copy, capsys):
    for name in ("a", "b", "[a,b]/x1", "[a,b]/x2", "[a,b]/y", "c,d"):
        copy(name)
    for text, names in {
        "[a,b]": ["[a,b]"],
        "a,b": ["a", "b"],
        "[b, a]": ["b", "a"],
        "c,d": ["c,d"],
        '[a,"c,d"]': ["a", "c,d"],
        "[a,b]/x*": ["x1", "x2"],
        "**/x?": ["x1", "x2"],
        "[a,c*]": ["a", "c,d"],
        ",".join("a" * 200): ["a"] * 200,
    }.items():
        assert [path.name for path in run_folders({"runs": text})] == names
    for text, cause in {"z*": "matches no run", "[]": "is empty", "a,z": "z holds no"}.items():
        assert main(["evaluate", f"runs={text}"]) == 1
        assert cause in capsys.readouterr().err


def test_a_pattern_is_compared_with_a_column_for_each_key_that_differs(copy, capsys):
    for name, width in (("smith", 1), ("jones", 2)):
        paths = {"data_dir": f"/{name}", "dataset.table": f"/{name}/{width}.csv"}
        copy(f"r{width}", paths | {"model.width": width, "model.cache": f"/{name}/cache"})
    (copy("r3").folder / "metrics.json").unlink()
    assert main(["evaluate", "runs=r?"]) == 0
    assert "r3 is left out" in capsys.readouterr().out
    table = pd.read_csv("report/comparison.csv").set_index("run").sort_index()
    assert table.loc[:, "train_fraction":].iloc[:, 1:].to_dict("list") == {
        "dataset.table": ["1.csv", "2.csv"],
        "model.width": [1, 2],
    }


def test_a_new_report_removes_our_sites_table_and_not_the_users(copy, tmp_path):
    comparison = neurofold.compare(copy("run").folder)
    sites = tmp_path / "sites.csv"
    for text, stays in (("group,method,site,people,right,x\r\n", False), ("site,city\n", True)):
        sites.write_text(text)
        comparison.report(tmp_path)
        assert sites.exists() is stays


@pytest.mark.parametrize("newer", ["a", "b"])
@pytest.mark.parametrize("has_folds", [True, False])
def test_the_newer_run_is_told_by_what_it_records(copy, trained, newer, has_folds):
    older = "ab".replace(newer, "")
    run = copy(newer) if has_folds else copy(newer, key=digest(trained[1].info.key))
    other = copy(older)
    if has_folds:
        path = run.folder / "folds/0/fold.json"
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {"time": record["time"] + 1000}))
    else:  # as of an external validation
        shutil.rmtree(run.folder / "folds")
        shutil.rmtree(other.folder / "folds")
    os.utime(run.folder / "predictions.csv", (0, 0))
    assert neurofold.compare(".").table["run"].tolist() == [newer]


@pytest.mark.parametrize("cohorts", [1, 30])
def test_the_summary_of_thirty_runs_fits_two_screens(copy, capsys, cohorts):
    for number in range(30):
        keys = {f"model.a_long_option_{letter}": number for letter in "abcd"}
        copy(f"runs/{number}", keys, data_digest=str(number % cohorts))
    neurofold.compare("runs").show()
    lines = capsys.readouterr().out.splitlines()
    assert sum(max(1, math.ceil(len(line) / 80)) for line in lines) <= 93
    assert sum(line.endswith(("above_chance ", "not_shown ")) for line in lines) == 30
    neurofold.compare(["runs/0", "runs/1"]).show()
    assert "shortened" not in capsys.readouterr().out


def cohort_with_a_dead_recording(work):
    cohort = write_npy_cohort(work / "data", people=10)
    np.save(work / "data/r3.npy", np.zeros((2, 1024)))
    return [*cohort, "dataset.on_fault=exclude", "protocol.folds=2"]


def test_a_cohorts_warning_is_printed_once_a_command(tmp_path, capsys, without_mlflow):
    keys = cohort_with_a_dead_recording(tmp_path)
    for command in ("train", "train", "prepare"):
        assert main([command, "-m", "model=lda,knn", f"work_dir={tmp_path}", *keys]) == 0
        assert capsys.readouterr().out.count("is left out:") == 1
    for _ in range(2):
        neurofold.cross_validate(model="lda", overrides=keys, work_dir=tmp_path)
        assert capsys.readouterr().out.count("is left out:") == 1


@pytest.mark.slow
def test_parallel_jobs_print_a_cohorts_warning_once_between_them(work):
    keys = " ".join(cohort_with_a_dead_recording(work))
    ended = train_apart(work, f"-m model=lda,knn launcher=parallel launcher.jobs=2 {keys}")
    assert (ended.returncode, ended.stdout.count("is left out:")) == (0, 1)
