"""A run on some of a cohort's recordings is shown after the whole cohort, and with its score."""

import pandas as pd
import pytest
from support import write_npy_cohort

import neurofold


@pytest.mark.slow
def test_a_part_follows_the_whole_cohort_and_has_its_score(tmp_path, monkeypatch, without_mlflow):
    monkeypatch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)
    write_npy_cohort(tmp_path, people=18)
    everyone = pd.read_csv(tmp_path / "people.csv")
    person = everyone.groupby("subject").ngroup()
    everyone["label"] = (person % 3).map({0: "control", 1: "als", 2: "myopathy"})

    def train(title, table, *overrides):
        table.to_csv(tmp_path / f"{title}.csv", index=False)
        keys = ["dataset.rate=128", "dataset.unit=uV", "protocol.folds=2", f"dataset.title={title}"]
        return neurofold.cross_validate(
            tmp_path / f"{title}.csv", overrides=[*keys, *overrides], work_dir=tmp_path
        )

    whole = train("whole", everyone)
    deleted = train("deleted", everyone[person > 2].assign(subject="new" + everyone["subject"]))
    excluded = train("excluded", everyone, f"dataset.exclude=[{everyone['subject'].iloc[0]}]")
    two_classes = train("two", everyone, "dataset.classes=[control,als]")

    comparison = neurofold.compare([deleted, excluded, two_classes, whole])
    assert comparison.table["dataset"].tolist() == ["two", "whole", "deleted", "excluded"]
    score = f"scores {100 * whole.metrics['subject']['balanced_accuracy']:.1f} %"
    verdicts = [text for text in comparison.verdicts if text.startswith("[")]
    assert [f"part of a cohort that {score}" in text for text in verdicts] == [0, 0, 1, 1]
    assert "only 15 of a cohort's 18 people" in verdicts[2]
    assert "only 17 of a cohort's 18 people" in verdicts[3]
