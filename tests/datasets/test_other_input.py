"""Input that is no cohort of recordings in classes gets one message that says what it is."""

import numpy as np
import pandas as pd
import pytest
from recording_files import noise, said, survey

from neurofold.errors import NeurofoldError

PEOPLE = pd.DataFrame(
    {"subject": [f"s{at}" for at in range(12)], "label": ["control", "als"] * 6, "age": 50}
)
RANDOM = np.random.default_rng(0)


def with_columns(table, names):
    return table.assign(**{name: RANDOM.normal(9, 2, len(table)).round(2) for name in names})


def repeated(times):
    return PEOPLE.loc[PEOPLE.index.repeat(times)].rename(
        columns={"subject": "ID", "label": "Class"}
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            with_columns(PEOPLE, ["delta", "theta", "alpha"]),
            r"table of features \(delta, theta, alpha\).*the signals",
        ),
        (with_columns(PEOPLE, ["x1", "x2", "x3", "x4"]), "table of features"),
        (with_columns(repeated(120), ["C3_mean", "C3_std"]), "table of features"),
        (
            with_columns(repeated(120), ["F3", "F4"]),
            r"samples of 12 people, as its column ID shows. Split it",
        ),
        (
            with_columns(repeated(10)[["Class"]], ["F3", "F4"]),
            "rows of numbers, and lists no recordings",
        ),
        (with_columns(PEOPLE, ["bmi"]), "no header row has the column file"),
        (with_columns(PEOPLE, ["delta", "theta"]).assign(path="a.edf"), "dataset.file_column"),
    ],
)
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
def test_a_table_without_files_is_called_what_it_is(tmp_path, table, message, dialect):
    table.to_csv(tmp_path / "table.csv", index=False, **dialect)
    with pytest.raises(NeurofoldError, match=message):
        survey(table=str(tmp_path / "table.csv"))


def survey_with_labels(folder, labels, **options):
    for at in range(12):
        np.save(folder / f"{at}.npy", noise(1, 2, at))
    PEOPLE.assign(file=[f"{at}.npy" for at in range(12)], label=labels).to_csv(
        folder / "table.csv", index=False
    )
    return survey(table=str(folder / "table.csv"), rate=128, unit="uV", **options)


SCORES = [48, 48, 45, 44, 41, 39, 39, 36, 33, 30, 27, 21]


@pytest.mark.parametrize(
    "labels", [SCORES, [f"{score}/48" for score in SCORES], [score / 8 for score in SCORES]]
)
def test_a_score_as_the_label_gets_one_message(tmp_path, labels):
    with pytest.raises(
        NeurofoldError, match=r"look like a score, with 10 values.*dataset\.target.*dataset\.rename"
    ):
        survey_with_labels(tmp_path, labels)


def test_a_score_can_be_grouped_and_classes_may_be_numbers(tmp_path):
    groups = {score: "high" if score > 40 else "low" for score in SCORES}
    grouped = survey_with_labels(tmp_path, SCORES, rename=groups, control="high")
    assert (grouped.recordings["label"].value_counts().to_dict(), grouped.faults) == (
        {"low": 7, "high": 5},
        [],
    )
    assert "score" not in said(survey_with_labels(tmp_path, [0, 1, 2, 3] * 3, control="0"))
    beside_controls = said(survey_with_labels(tmp_path, ["control"] * 4 + SCORES[4:]))
    assert (beside_controls.count("Warning"), "look like a score" in beside_controls) == (1, True)
