import shutil

import pandas as pd
import pytest
from support import train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.evaluation.comparison import compare_runs
from neurofold.report.verdicts import verdict
from neurofold.storage.runs import find_runs

HOSTILE = ["<script>x</script>", "=1+1", "$x_{", "[bold]", "<img src=x onerror=alert(1)>", *"abcde"]


@pytest.fixture(scope="module")
def studied(new_work_dir):
    work = new_work_dir()
    cohort = write_npy_cohort(
        work / "data", people=10, names=HOSTILE, labels=("control", "<b>$a_{&%")
    )
    people = pd.read_csv(work / "data/people.csv").assign(**{"=site<i>": ["[/x]", "<u>"] * 5})
    people.to_csv(work / "data/people.csv", index=False)
    train(work, "-m model=logistic,knn seed=0,1 protocol.folds=2", *cohort)
    train(work, "protocol=window protocol.folds=2 permutations=2", *cohort)
    train(work, "experiment=vmd_cnn training.epochs=1 protocol.folds=2")
    assert main(["evaluate", f"work_dir={work}"]) == 0
    return work


def test_only_like_is_ranked_with_like_and_seeds_are_not_rivals(studied):
    groups = compare_runs(find_runs(studied)).groups
    assert [(group.marks, [len(result.runs) for result in group.results]) for group in groups] == [
        ([], [2, 2]),
        (["LEAKY"], [1]),
        (["SYNTHETIC"], [1]),
    ]
    assert "cannot tell" in verdict(groups[0])[-2]
    rows = pd.read_csv(studied / "report/comparison.csv")
    assert rows["group"].tolist() == [1, 1, 1, 1, 2, 3]
    assert (rows["subject_accuracy_low"] < rows["subject_accuracy"]).all()


def test_a_broken_or_unfinished_run_is_named_and_the_rest_are_compared(studied, tmp_path):
    broken, unfinished, *rest = find_runs(shutil.copytree(studied / "runs", tmp_path / "runs"))
    (broken.folder / "predictions.csv").write_text("nonsense")
    (unfinished.folder / "metrics.json").unlink()
    comparison = compare_runs([broken, unfinished, *rest])
    assert [line.split()[0] for line in comparison.skipped] == [
        broken.folder.name,
        unfinished.folder.name,
    ]
    assert sum(len(result.runs) for group in comparison.groups for result in group.results) == len(
        rest
    )


def test_the_latex_table_has_accuracy_and_f1(studied):
    lines = (studied / "report/comparison.tex").read_text().splitlines()
    header, best, *_ = (line.split(" & ") for line in lines if " & " in line)
    cells, scores = (
        dict(zip(header, best, strict=True)),
        pd.read_csv(studied / "report/comparison.csv")[:2],
    )
    for heading, column in (("Accuracy", "subject_accuracy"), ("F1", "subject_f1")):
        assert float(cells[heading].split()[0]) == pytest.approx(
            100 * scores[column].mean(), abs=0.05
        )
    assert rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}" in lines


def test_the_latex_table_escapes_names(studied):
    assert r"$<$b$>$\$a\_\{\&\%" in (studied / "report/comparison.tex").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_report_in_a_browser_that_is_offline(studied, tmp_path):
    from playwright.sync_api import sync_playwright

    alone = shutil.copy(studied / "report/report.html", tmp_path)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"file://{alone}")
        assert page.locator("h2").first.inner_text() == "Verdict"
        assert page.locator("script, b, i, u, [onerror]").count() == 0
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
            == [True] * 23
        )
        people = page.locator("details.people").first
        assert not people.locator("td").first.is_visible()
        people.locator("summary").click()
        assert sorted(people.locator("td:first-child").all_inner_texts()) == sorted(HOSTILE)
        text = page.inner_text("body")
        browser.close()
    for expected in (
        "Confound: =site<i> alone",
        "The leakage gap of baseline",
        "was also run 2 times under protocol",
        "SYNTHETIC",
        "We used 10 recordings",
    ):
        assert expected in text
    assert [url for url in requests if not url.startswith("data:")] == [f"file://{alone}"]
