"""A run under `dataset.group`, from the table to the report."""

import numpy as np
import pandas as pd
import pytest
from support import train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.evaluation.comparison import compare_runs
from neurofold.evaluation.result import MethodResult
from neurofold.report.methods_text import methods_paragraph
from neurofold.training.estimators import fitting

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_mlflow")]
FAMILIES = [1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 5, 6, 6, 7, 7]


def set_families(folder, families):
    table = pd.read_csv(folder / "people.csv")
    table.assign(family=families).to_csv(folder / "people.csv", index=False)


def test_every_fit_gets_whole_families_and_other_families_start_another_run(work, monkeypatch):
    cohort = write_npy_cohort(work / "d", people=16, names=list("abcdefghijklmnop"))
    set_families(work / "d", FAMILIES)
    (plain,) = train(work, "protocol.folds=2", *cohort)

    fits = []
    fit = fitting.fit_with_groups
    monkeypatch.setattr(
        fitting, "fit_with_groups", lambda *given: fits.append(given) or fit(*given)
    )
    line = "protocol.folds=2 dataset.group=family permutations=1 protocol.inner_folds=2"
    (run,) = train(work, line, "+tune.C=[0.1,1]", *cohort)
    windows = len(run.predictions) // 16
    assert len(fits) == 20
    for *_, groups in fits:
        numbers, rows = np.unique(groups.astype(int), return_counts=True)
        assert rows.tolist() == (windows * np.bincount(FAMILIES)[numbers + 1]).tolist()
    assert run.metrics["subject"]["n"] == 16

    (first,) = train(work, "protocol.folds=2 dataset.group=family", *cohort)
    set_families(work / "d", ["2" if family == 1 else family for family in FAMILIES])
    (edited,) = train(work, "protocol.folds=2 dataset.group=family", *cohort)
    assert len({plain.info.recipe, first.info.recipe, edited.info.recipe}) == 3
    assert len(list(work.rglob("*.h5"))) == 1


def test_the_report_and_an_external_validation_know_the_groups(work):
    cohort = write_npy_cohort(work / "d", people=16)
    set_families(work / "d", FAMILIES)
    (plain,) = train(work, "protocol.folds=2", *cohort)
    (run,) = train(work, "protocol.folds=2 dataset.group=family", *cohort)
    assert len(compare_runs([plain, run]).groups) == 2
    assert "7 groups of up to 3" in methods_paragraph(MethodResult([run]))

    other = write_npy_cohort(work / "e", people=16, seed=1)
    set_families(work / "e", FAMILIES)
    command = ["evaluate", f"work_dir={work}", f"model={run.folder}", *other]
    assert main([*command, "dataset.group=kin"]) != 0
    assert main([*command, "dataset.group=family"]) == 0
    assert "7 groups by family" in (work / "report/report.html").read_text()
