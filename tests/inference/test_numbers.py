"""A run that predicts a number, as a model: its intervals, its copy, and another cohort."""

import json

import numpy as np
import pandas as pd
import pytest

import neurofold
from neurofold.api.pyfunc import _load_pyfunc
from neurofold.cli.main import main
from neurofold.config.settings import ProtocolSettings
from neurofold.evaluation.regression import by_level
from neurofold.inference.conformal import margin
from neurofold.models import regressors
from neurofold.prep.store import Store
from neurofold.splits.folds import make_folds
from neurofold.splits.groups import GROUP
from neurofold.splits.targets import TARGET, VISIT
from neurofold.tracking.tracker import Tracker

READING = {"rate": 128, "unit": "uV"}
KEYS = ["dataset.rate=128", "dataset.unit=uV"]
NUMBERS = ["predicted", "low_90", "high_90"]


def write_visits(folder, people, seed):
    """Two visits a person, the first with two recordings. The score is the size of a 10 Hz tone."""
    folder.mkdir()
    random, rows = np.random.default_rng(seed), []
    for person in range(people):
        first = random.uniform(20, 48)
        for take, months in enumerate([0, 0, 6]):
            score = round(first - months, 3)
            tone = np.sin(2 * np.pi * 10 * np.arange(512) / 128 + random.uniform(0, 6))
            file = folder / f"r{person}_{take}.npy"
            np.save(file, 10 * random.normal(size=(2, 512)) + score / 3 * tone)
            rows.append((str(file), f"s{seed}_{person}", months, score))
    return pd.DataFrame(rows, columns=["file", "subject", "months", "score"])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("numbers")
    write_visits(home / "data", 12, seed=0).to_csv(home / "people.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        switched_off = property(lambda _: "Switched off.", lambda *_: None)
        patch.setattr(Tracker, "failure", switched_off, raising=False)
        yield home


def trained(home, *more):
    words = [*KEYS, "dataset.target=score", "dataset.visit=months", "protocol.folds=2", *more]
    table = home / "people.csv"
    return neurofold.cross_validate(table, experiment="baseline", overrides=words, work_dir=home)


@pytest.fixture(scope="module")
def run(home):
    return trained(home)


@pytest.fixture(scope="module")
def new(home):
    return write_visits(home / "new", 6, seed=1)


def simulated_people(random, people, most_visits):
    """Each person has an offset that no model can learn, and more visits if that is small."""
    offsets = random.normal(size=people)
    person = np.repeat(np.arange(people), np.where(abs(offsets) < 0.7, most_visits, 1))
    visit = pd.Series(person).groupby(person).cumcount().to_numpy()
    truth = random.normal(size=people)[person] - 0.2 * visit
    table = pd.DataFrame({"subject": person, "visit": visit, "target": truth + offsets[person]})
    table = table.loc[table.index.repeat(2)].reset_index(drop=True)  # two recordings a visit
    features = truth.repeat(2)[:, None] + random.normal(size=(len(table), 4))
    return table.assign(recording=table.index, label="all"), features


@pytest.mark.parametrize("most_visits", [1, 5])
def test_the_interval_holds_its_rate_on_new_people(most_visits):
    random = np.random.default_rng(0)
    rates = {"recording": [], "subject": []}
    for seed in range(40):
        table, features = simulated_people(random, 39, most_visits)
        others, their_features = simulated_people(random, 200, most_visits)
        to_split = table.rename(columns={"target": TARGET, "visit": VISIT})
        tested, of_others = np.empty(len(table)), []
        for fold in make_folds(to_split, ProtocolSettings(folds=3), seed, validate=False):
            model = regressors.logistic(4).fit(features[fold.train], table["target"][fold.train])
            tested[fold.test] = model.predict(features[fold.test])
            of_others.append(model.predict(their_features))
        for level, held in rates.items():
            half_width = margin(by_level(table.assign(predicted=tested), level))
            units = by_level(others.assign(predicted=np.mean(of_others, axis=0)), level)
            is_held = (units["predicted"] - units["target"]).abs() <= half_width
            held.append(is_held.groupby(units["subject"]).mean().mean())
    means = {level: np.mean(held) for level, held in rates.items()}
    # The mean of 40 cohorts has a standard error of 0.008.
    assert means == pytest.approx({"recording": 0.9, "subject": 0.9}, abs=0.02)


def test_each_person_or_group_counts_once():
    errors = [*range(1, 19), *[0.5] * 50]
    table = pd.DataFrame({"subject": [*range(18), *[18] * 50], "predicted": errors, "target": 0})
    assert margin(table) == 17  # the 18th of 19
    assert margin(table.assign(**{GROUP: table["subject"] // 2})) == 18  # the 10th of 10
    assert margin(table[:9]) == 9
    assert margin(table[:8]) is None


@pytest.mark.slow
def test_each_recording_and_visit_gets_a_number_and_an_interval(run, new):
    result = neurofold.predict(run, new, **READING)
    recordings, people = result.recordings, result.people
    assert list(recordings) == ["recording", *NUMBERS, "subject", "visit", "flag"]
    assert list(people) == ["subject", "visit", *NUMBERS, "recordings", "unfamiliar", "flagged"]
    assert people["recordings"].tolist() == [2, 1] * 6
    visit = ["subject", "visit"]
    np.testing.assert_allclose(people["predicted"], recordings.groupby(visit)["predicted"].mean())
    truth = new.groupby(["subject", "months"])["score"].mean()
    assert np.corrcoef(people["predicted"], truth)[0, 1] > 0.7

    # Of 12 people, it takes the largest error.
    tested = run.predictions.assign(error=lambda rows: rows["predicted"] - rows["target"])
    errors = tested.groupby([*visit, "recording"])["error"].mean()
    for table, of_level in [(recordings, errors), (people, errors.groupby(visit).mean())]:
        np.testing.assert_allclose(table["high_90"] - table["predicted"], of_level.abs().max())
        np.testing.assert_allclose(table["predicted"] - table["low_90"], of_level.abs().max())
    assert "true score for 90 % of new people" in " ".join(result.notes)

    logged = _load_pyfunc(str(run.folder), {"fold": None, "trust": False, **READING})
    np.testing.assert_allclose(logged.predict(new[::-1])[NUMBERS], recordings[NUMBERS][::-1])


@pytest.mark.slow
def test_a_known_person_and_a_weak_conclusion_are_pointed_out(home, run, new):
    first = new[:1].drop(columns="score")
    assert "same id" not in " ".join(neurofold.predict(run, first, **READING).notes)
    later = neurofold.predict(run, first.assign(subject="S0_3"), **READING)
    assert "same id (S0_3)" in " ".join(later.notes)

    constant = trained(home, "model.C=1e-9")
    assert main(["export", f"model={constant.folder}", f"out={home / 'constant'}"]) == 0
    for model in (constant, home / "constant"):
        notes = neurofold.predict(model, first, **READING).notes
        assert "conclusion is not_shown" in " ".join(notes)


@pytest.mark.slow
def test_visits_that_are_missing_or_no_numbers(run, new):
    result = neurofold.predict(run, new[:3].drop(columns="months"), **READING)
    assert result.people["recordings"].tolist() == [3]
    assert "visit" not in result.people
    assert "count as one visit" in " ".join(result.notes)
    people = neurofold.predict(run, new[:3].assign(months=[0, None, 6]), **READING).people
    np.testing.assert_array_equal(people["visit"], [0, 6, np.nan])
    for cell in ("first", "2024-01-31"):
        with pytest.raises(neurofold.NeurofoldError, match=r"months .* is not a number"):
            neurofold.predict(run, new[:3].assign(months=cell), **READING)


@pytest.mark.slow
def test_a_refused_recording_has_no_number_and_does_not_count(run, new, tmp_path, capsys):
    np.save(tmp_path / "loud.npy", 1e4 * np.load(new["file"][0]))
    table = new[:3].assign(file=[new["file"][0], "loud.npy", new["file"][2]])
    table.to_csv(tmp_path / "new.csv", index=False)
    words = [f"model={run.folder}", "rate=128", "unit=uV", f"work_dir={tmp_path}"]
    assert main(["predict", *words, f"input={tmp_path / 'new.csv'}"]) == 0
    assert "has no number" in " ".join("".join(capsys.readouterr()).split())
    recordings = pd.read_csv(tmp_path / "predictions.csv").set_index("recording")
    assert recordings.loc["loud.npy", NUMBERS].isna().all()
    people = pd.read_csv(tmp_path / "predictions_people.csv")
    np.testing.assert_allclose(people["predicted"], recordings["predicted"].dropna())
    alone = neurofold.predict(run, tmp_path / "loud.npy", **READING)
    assert alone.people[NUMBERS].isna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("word", "cause"),
    [("protocol.folds=1", "needs 9 tested"), ("protocol=recording", "leaky")],
)
def test_too_few_people_or_a_leak_give_no_interval(home, new, word, cause):
    result = neurofold.predict(trained(home, word), new[:1], **READING)
    for table in (result.recordings, result.people):
        assert table[NUMBERS].isna().to_numpy().tolist() == [[False, True, True]]
    assert any("no interval" in note and cause in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        *(f"predict input=x {word}" for word in ("sensitivity=0.9", "specificity=0.9")),
        *(f"predict input=x {word}" for word in ("reference=y", "explain=y")),
        *(f"evaluate dataset=emglab {word}" for word in ("prevalence=0.1", "reference=y")),
    ],
)
def test_what_is_for_classes_is_refused(run, line, tmp_path, capsys):
    assert main([*line.split(), f"model={run.folder}", f"work_dir={tmp_path}"]) == 1
    message = " ".join("".join(capsys.readouterr()).split())
    assert "predicts a number" in message
    assert f"take {line.split()[-1].partition('=')[0]}=" in message


@pytest.mark.slow
def test_a_loaded_model_and_a_refit_give_numbers(home, run, new):
    tested = run.predictions.query("fold == 0")
    store = Store(next((home / "cache").glob("*.h5")))
    rows = store.table.index[store.table["recording"].isin(tested["recording"])]
    examples = store.read(rows.to_numpy())
    model = neurofold.load_model(run, fold=0)
    np.testing.assert_allclose(model.predict(examples), tested["predicted"], rtol=1e-5)
    assert not hasattr(model, "predict_proba")
    assert json.loads((run.folder / "folds/0/model-00.json").read_text())["format_version"] == 3

    refitted = trained(home, "refit=true", "seed=7")
    assert "refit scored" in " ".join(neurofold.predict(refitted, new[:1], **READING).notes)
    everybody = store.read(store.table.index.to_numpy())
    mean = neurofold.load_model(refitted).predict(everybody).mean()
    assert mean == pytest.approx(run.predictions["target"].mean(), rel=1e-4)  # as a ridge's is


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logistic", "mlp"])
def test_a_copy_predicts_as_its_run_and_holds_no_target(home, new, model, tmp_path):
    run, copy = trained(home, f"model={model}"), tmp_path / "copy"
    assert main(["export", f"model={run.folder}", f"out={copy}"]) == 0
    ours, theirs = (neurofold.predict(each, new[:3], **READING) for each in (run, copy))
    np.testing.assert_allclose(theirs.people[NUMBERS], ours.people[NUMBERS])
    np.testing.assert_allclose(theirs.recordings[NUMBERS], ours.recordings[NUMBERS])
    text = (copy / "export.json").read_text()
    kept = json.loads(text)["target"]
    assert kept["tested"] == 12
    assert not any(isinstance(value, list | dict) for value in kept.values())
    assert not any(str(target) in text for target in run.predictions["target"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("model=svm", "keeps the features"),
        ("model=cart", "targets of single people"),
        ("model=ensemble model.trees=2", "targets of single people"),
    ],
)
def test_a_regressor_that_would_carry_a_person_is_not_exported(home, words, cause, capsys):
    run = trained(home, *words.split())
    assert main(["export", f"model={run.folder}", f"out={home / 'refused'}"]) == 1
    assert cause in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.slow
def test_another_cohort_is_scored_against_the_training_mean(home, run, new, tmp_path):
    def validated(model, table, *more):
        return neurofold.validate(model, table, overrides=[*KEYS, *more], work_dir=tmp_path)

    external = validated(run, new)
    truth = new.groupby(["subject", "months"])["score"].mean().to_numpy()
    training = pd.read_csv(home / "people.csv").drop_duplicates(["subject", "months"])
    predicted = neurofold.predict(run, new, **READING).people["predicted"]
    scores = external.metrics["subject"]
    assert scores["mae"] == pytest.approx(abs(predicted - truth).mean(), rel=1e-5)
    assert scores["mae_of_guess"] == pytest.approx(abs(training["score"].mean() - truth).mean())
    assert "change" in external.metrics
    assert validated(run, new.assign(score=new["score"] + 1)).folder != external.folder

    assert main(["export", f"model={run.folder}", f"out={tmp_path / 'copy'}"]) == 0
    firsts = new.query("months == 0").rename(columns={"score": "total"}).assign(label="als")
    by_copy = validated(tmp_path / "copy", firsts, "dataset.target=total")
    np.testing.assert_allclose(by_copy.predictions["guess"], training["score"].mean())
    assert "change" not in by_copy.metrics
