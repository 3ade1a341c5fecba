"""Each paper's command, on its demo cohort and on files in its own layout, with little training."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure
from sklearn.metrics import accuracy_score, balanced_accuracy_score, f1_score

from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.datasets.demo import MARKER
from neurofold.evaluation.result import MethodResult
from neurofold.launch.paper_grid import paper_jobs
from neurofold.report.figures.channels import channel_table, scalp_figure
from neurofold.report.figures.signals import preview_figure
from neurofold.report.papers.catalog import PAPERS, beside_published
from neurofold.storage.runs import Run, find_runs
from neurofold.tracking.tracker import Tracker

pytestmark = pytest.mark.slow

TEN_PEOPLE = "dataset.channels=[Fz,Cz] dataset.exclude=[A06,A07,A08,A06S,A07S,A08S,A09S,A10S]"
SMALL = {
    "hassan": "training.epochs=1 training.steps_per_epoch=2 signal.max_rate=1000",
    "latifoglu": f"training.epochs=1 model.filters=1 {TEN_PEOPLE} training.batch_size=128",
    "tran": "training.steps_per_epoch=2 training.batch_size=4 dataset.channels=[O1,C3]",
    "tejaswini": (
        "training.epochs=2 representation.upsampling=1 "
        "dataset.channels=[Fz,Cz] dataset.exclude=[A06,A07,A08]"
    ),
    "kotan": "dataset.channels=[O1,C3] representation.directions=4 signal.span=[0,8]",
}


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """Runs a paper's command once, without each result's own figures, and gives its work folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Tracker, "failure", property(lambda _: "Switched off.", lambda *_: None), raising=False
        )
        patch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)
        patch.setattr("neurofold.report.page.preview_figure", lambda *_: None)
        patch.setattr("neurofold.report.page.scalp_figure", lambda *_: None)
        patch.setattr("neurofold.report.figures.scores.result_figure", lambda *_: Figure())

        @cache
        def run(paper):
            work = tmp_path_factory.mktemp(paper)
            assert (
                main(["reproduce", f"paper={paper}", f"work_dir={work}", *SMALL[paper].split()])
                == 0
            )
            return work

        yield run


def table(work, name):
    return pd.read_csv(work / f"report/tables/paper-{name}.csv", dtype=str)


def figure_names(work):
    return {path.stem.removeprefix("paper-") for path in work.glob("report/figures/paper-*.svg")}


def run_of(work, title, **protocol):
    """The run with the shortest command that has these words."""
    words = {run: [run.info.experiment, *run.info.overrides] for run in find_runs(work / "runs")}
    runs = [run for run in words if set(title.split()) <= set(words[run])]
    runs = [run for run in runs if protocol.items() <= vars(run.settings.protocol).items()]
    return min(runs, key=lambda run: len(" ".join(words[run])))


def called(predictions):
    return predictions.filter(regex="^p_").idxmax(axis="columns").str.removeprefix("p_")


def as_real(run, folder, **changes):
    """A copy of a demo run that passes for one on real recordings, with some settings changed."""
    copy = Run(shutil.copytree(run.folder, folder, ignore=shutil.ignore_patterns("folds")))
    info = json.loads((folder / "run.json").read_text())
    config = yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))
    for key, value in changes.items():
        group, _, name = key.partition("__")
        (info if group == "info" else config[group])[name] = value
    (folder / "run.json").write_text(json.dumps(info | {"synthetic": False}))
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return MethodResult([copy])


def test_hassan_has_its_metrics_comparators_and_confusion(reproduced):
    work = reproduced("hassan")
    metrics, predictions = (
        table(work, "hassan-metrics").set_index("Method"),
        run_of(work, "alsnet").predictions,
    )
    assert (
        metrics["Accuracy"].iloc[0]
        == f"{100 * accuracy_score(predictions['label'], called(predictions)):.1f}"
    )
    assert metrics.loc[["Published: ALSNet", "Published: MFCC + KNN"], "Accuracy"].tolist() == [
        "97.74",
        "92.50",
    ]
    assert set(metrics["synthetic"]) == {"True"}
    assert ">350<" in (work / "report/figures/paper-hassan-confusion.svg").read_text(
        encoding="utf-8"
    )
    page = (work / "report/report.html").read_text(encoding="utf-8")
    assert "come from simulated recordings" in page
    assert "Beside the published figures" not in page


def test_latifoglu_has_every_metric_for_five_and_ten_folds(reproduced):
    work = reproduced("latifoglu")
    rows = table(work, "latifoglu-table-1").set_index(["Method", "Folds"])
    assert len(rows) == 8
    assert rows.loc[[("VMD", "5"), ("VMD", "10")], "Accuracy, published"].tolist() == [
        "90.33 ± 6.81",
        "92.96 ± 3.50",
    ]
    folds = run_of(work, "emd_erp_cnn", folds=10).predictions.groupby("fold")
    f1 = [
        100 * f1_score(fold["label"], called(fold), pos_label="als", zero_division=0)
        for _, fold in folds
    ]
    assert rows.loc[("EMD+ERP", "10"), "F1"] == f"{np.mean(f1):.1f} ± {np.std(f1, ddof=1):.1f}"
    assert figure_names(work) == {f"latifoglu-figure-{number}" for number in (3, 4, 6)}


def test_the_erp_figure_shows_cz_and_sub_bands_that_sum_to_it(reproduced):
    panels = preview_figure(run_of(reproduced("latifoglu"), "emd_erp_cnn")).axes[::2]
    erp, *bands = (axes.lines[0].get_ydata() for axes in panels)
    assert panels[0].get_title().startswith("control, Cz")
    assert len(bands) == 3
    np.testing.assert_allclose(sum(bands), erp, atol=1e-4)


def test_a_published_figure_stands_only_beside_its_own_folds_model_and_labelling(
    reproduced, tmp_path
):
    def accuracy(run, **changes):
        found = beside_published(
            as_real(run, tmp_path / str(len(list(tmp_path.iterdir()))), **changes)
        )
        return found[0].published if found else None

    five, ten = (run_of(reproduced("latifoglu"), "vmd_cnn", folds=folds) for folds in (5, 10))
    assert (accuracy(five), accuracy(ten)) == ("90.33 ± 6.81", "92.96 ± 3.50")
    assert beside_published(MethodResult([ten])) == []
    assert accuracy(ten, protocol__folds=7) is None
    assert accuracy(ten, protocol__name="subject", protocol__unit="subject") is None
    assert accuracy(ten, model__name="logistic") is None
    assert accuracy(ten, dataset__name="uci_erp") is None
    bands = run_of(reproduced("tejaswini"), "dtcwt_ffnn")
    assert accuracy(bands, dataset__labelling="rest_task") == "100"
    assert (
        accuracy(bands, dataset__labelling="diagnosis", paper__reported={"accuracy": 1.0}) is None
    )
    users = {"info__experiment": "mine", "paper__reported": {"accuracy": 0.5}}
    assert accuracy(five, **users) == "50.00"
    assert accuracy(ten, **users) is None
    assert accuracy(five, **users, info__overrides=["model=logistic"]) is None


def test_tran_has_its_ten_tables_and_its_comparators(reproduced):
    work = reproduced("tran")
    for number in (2, 3, 4, 5, 7, 8, 9, 10):
        counts = table(work, f"tran-table-{number}").set_index("Called")[["C3", "O1", "Vote"]]
        *by_class, tested = counts.map(lambda cell: int(cell.split()[0])).to_numpy()
        assert sum(by_class).tolist() == tested.tolist()
    predictions = run_of(work, "scalogram_alexnet").predictions
    people = predictions.query("channel == 'O1'").groupby("subject").mean(numeric_only=True)
    called_control = (called(people) == "control").sum()
    assert (
        table(work, "tran-table-2").set_index("Called").loc["control", "O1"]
        == f"{called_control} (12)"
    )
    assert table(work, "tran-table-2")["Vote"].str.extract(r"\((\d+)\)")[0][:3].tolist() == [
        "0",
        "1",
        "12",
    ]
    assert (
        table(work, "tran-tables-6-and-11")["Accuracy, published"].tolist()
        == ["76.92", "69.23"] * 2 + ["69.23"] * 4
    )
    assert len(table(work, "tran-comparators")) == 6
    assert figure_names(work) == {f"tran-figure-{number}" for number in (3, 4, 7)}


@pytest.mark.parametrize(("images", "scale"), [("scalogram", "log"), ("spectrogram", "linear")])
def test_an_image_has_hertz_and_seconds_on_its_axes(reproduced, images, scale):
    axes = preview_figure(run_of(reproduced("tran"), f"{images}_alexnet")).axes[3]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == (
        "Time (s)",
        "Frequency (Hz)",
        scale,
    )
    assert axes.get_ylim() == pytest.approx((0.5, 7.5))
    assert axes.get_xlim()[1] == pytest.approx(3.84, abs=0.25)


def test_the_scalp_map_puts_each_channels_score_in_its_place(reproduced):
    run = run_of(reproduced("tran"), "scalogram_lenet model=lda")
    people = (
        run.predictions.query("channel == 'O1'")
        .groupby(["subject", "label"])
        .mean(numeric_only=True)
    )
    expected = 100 * balanced_accuracy_score(people.index.get_level_values("label"), called(people))
    result = MethodResult([run])
    assert channel_table(result).set_index("channel").loc["O1", "by person"] == pytest.approx(
        expected, abs=0.05
    )
    places = {
        text.get_text().split()[0]: text.get_position()
        for text in scalp_figure(result).axes[0].texts
    }
    assert places["C3"] == pytest.approx((-0.42, 0), abs=0.05)  # left of the vertex
    assert places["O1"] == pytest.approx((-0.26, -0.8), abs=0.05)  # at the back


def test_tejaswini_has_each_persons_powers_and_its_100_only_for_rest_against_task(reproduced):
    work = reproduced("tejaswini")
    sections = {
        table(work, f"{name}-table-2")["Class"][0]: name for name in ("tejaswini", "tejaswini2")
    }
    assert table(work, f"{sections['rest']}-accuracy")["Accuracy, published"].tolist() == [
        "100",
        "–",
    ]
    assert table(work, f"{sections['control']}-accuracy")["Accuracy, published"].tolist() == [
        "–",
        "–",
    ]
    assert table(work, f"{sections['rest']}-table-3")["Delta"][0].endswith(" (42.47)")
    assert len(table(work, f"{sections['control']}-table-4")) == 15 + 1
    assert {"tejaswini-figure-4", "tejaswini-figures-6-to-8", "tejaswini-figure-9"} <= figure_names(
        work
    )
    page = (work / "report/report.html").read_text(encoding="utf-8")
    assert "band powers differ by a median of" in page
    smoothed = np.convolve(
        np.sin(2 * np.pi * 10 * np.arange(2569) / 256), np.ones(10) / 10, "valid"
    )
    assert f"leaves {100 * smoothed.var() / 0.5:.0f} % of the power at 10 Hz" in page


def test_kotan_has_its_three_rankings_and_its_nine_accuracies(reproduced):
    work = reproduced("kotan")
    accuracies = table(work, "kotan-table-3").set_index("Classifier")
    assert accuracies["PSD, published"].to_dict() == {
        "knn": "73 ± 2.6",
        "mlp": "70 ± 4.2",
        "random_forest": "74 ± 3.1",
    }
    repeats = run_of(work, "memd_imf selection=psd model=knn").predictions.groupby("repeat")
    ours = [100 * accuracy_score(repeat["label"], called(repeat)) for _, repeat in repeats]
    assert accuracies.loc["knn", "PSD"] == f"{np.mean(ours):.1f} ± {np.std(ours, ddof=1):.1f}"
    rankings = table(work, "kotan-tables-1-and-2")
    assert rankings["Power, published"][:4].tolist() == ["4", "3", "7", "9"]
    for selection in ("Power", "Correlation", "PSD"):
        assert sorted(rankings[selection].astype(int)) == list(range(1, 15))
    assert "Power and correlation keep the same 4 IMFs in" in (
        work / "report/report.html"
    ).read_text(encoding="utf-8")
    assert len(preview_figure(run_of(work, "memd_imf")).axes) == 2 * 15


@pytest.mark.parametrize(
    ("paper", "narrowed"),
    [
        ("hassan", ""),
        ("latifoglu", "experiment=vmd_cnn protocol.folds=5"),
        ("tran", "experiment=scalogram_lenet model=lenet training.learning_rate=1e-4"),
        ("tejaswini", "experiment=dtcwt_ffnn dataset.labelling=rest_task"),
    ],
)
def test_a_papers_command_takes_files_in_the_original_layout(reproduced, tmp_path, paper, narrowed):
    (demo,) = reproduced(paper).glob(f"cache/demo/{PAPERS[paper].dataset}-*")
    files = shutil.copytree(demo, tmp_path / "data", ignore=shutil.ignore_patterns(MARKER))
    line = (
        f"paper={paper} data_dir={files} work_dir={tmp_path} budget=quick {SMALL[paper]} {narrowed}"
    )
    assert main(["reproduce", *line.split()]) == 0
    assert len(find_runs(tmp_path / "runs")) == 1
    page = (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert "Beside the published figures" in page
    assert "cannot confirm or refute" not in page


def test_the_grid_has_the_papers_rates_and_leaves_its_labelling_to_its_own_files():
    jobs = paper_jobs(
        PAPERS["tran"], parse(["-m", "budget=paper", "experiment=scalogram_lenet", "model=lenet"])
    )
    assert [job.settings.training.learning_rate for job, _ in jobs] == [1e-4, 1e-6]
    jobs = paper_jobs(
        PAPERS["tran"], parse(["-m", "budget=cpu", "experiment=scalogram_lenet", "model=lda"])
    )
    assert [job.settings.training.per_channel for job, _ in jobs] == [True]
    jobs = paper_jobs(PAPERS["tejaswini"], parse(["-m", "dataset=msu"]))
    assert [job.settings.dataset.labelling for job, _ in jobs] == ["diagnosis"] * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Choose from hassan, latifoglu"),
        ("paper=kotn", "Did you mean kotan?"),
        ("paper=tran protocol=subject", "use `train` or `audit`"),
        ("paper=hassan experiment=vmd_cnn", "not part of paper=hassan"),
    ],
)
def test_a_mistake_is_explained(line, message, capsys):
    assert main(["reproduce", *line.split()]) == 1
    assert message in capsys.readouterr().err
