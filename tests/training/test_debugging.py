"""`debug=fast`, `overfit` and `profile`, on networks with planted bugs."""

import re

import planted_bugs
import pytest
from support import write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.lightning import KFoldDataModule
from neurofold.prep.store import Store
from neurofold.training import debugging

EXAMPLES = ["representation=raw", "signal.window_seconds=1", "protocol.folds=2"]


def own(bug="none", name="Net"):
    return [*EXAMPLES, "model=custom", f"model._target_=planted_bugs.{name}", f"+model.bug={bug}"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("debugging")
    return folder, write_npy_cohort(folder / "cohort", people=12)


@pytest.fixture
def debug(study, capsys):
    """Runs `train`, checks that it left only the cache, and returns its status and its output."""
    folder, cohort = study

    def run(mode, *words):
        status = main(["train", f"work_dir={folder}", *cohort, f"debug={mode}", *words])
        assert {path.name for path in folder.iterdir()} <= {"cache", "cohort"}
        output = "".join(capsys.readouterr())
        assert "Traceback" not in output
        return status, output

    return run


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(debugging, "_OVERFIT_STEPS", 15)


def test_fast_shows_the_shapes_and_the_losses(debug):
    status, output = debug("fast", *own(), "training.batch_size=8")
    assert status == 0
    assert f"{(256 + 1) * 16 + (16 + 1) * 2:,} parameters" in output
    for stage in ("Training", "Validation"):
        assert re.search(rf"{stage}: +examples \(8, 2, 128\), labels \(8,\), loss \d", output)
    assert "probabilities (8, 2)" in output


def test_fast_needs_no_validation_people(debug):
    status, output = debug("fast", *own(), "protocol.val_fraction=0")
    assert status == 0 and "Validation: none" in output


def test_fast_shows_the_line_that_fails(debug):
    status, output = debug("fast", *own("shape"))
    assert status == 1
    assert "planted_bugs.py" in output and "hidden.reshape(7, 11, 13)" in output


def test_fast_traces_a_failure_of_the_backward_pass_to_its_line(debug):
    with pytest.warns(UserWarning, match=r"self\.body\(x\.flatten\(1\)\)\.tanh\(\)"):
        status, output = debug("fast", *own("in_place"))
    assert status == 1 and "inplace operation" in output


@pytest.mark.parametrize("mode", ["fast", "overfit"])
def test_a_loss_that_is_not_finite_at_once_is_not_blamed_on_the_rate(debug, mode):
    status, output = debug(mode, *own("log"))
    assert status == 1
    assert "not finite" in output and "No weight has changed yet" in output


@pytest.mark.parametrize("name", ["Net", "Manual"])
def test_overfit_learns_one_batch_whatever_would_vary_or_stop_it(debug, name):
    hindrances = [
        "training.epochs=1",
        "training.target_loss=10",
        "training.augment.noise=100",
        "+training.callbacks.mine._target_=planted_bugs.Refusing",
    ]
    rate = ["training.learning_rate=0.01"] if name == "Net" else []
    status, output = debug("overfit", *own(name=name), *rate, *hindrances)
    assert status == 0 and "8 examples of 2 classes" in output
    rows = re.findall(r"^ +\d+ +(\S+) +(\d)/8 +(\S+)$", output, re.MULTILINE)
    assert float(rows[-1][0]) < float(rows[0][0]) / 2
    assert rows[-1][1] == "8" and float(rows[-1][2]) >= 0.9
    assert output.strip().splitlines()[-1].startswith("Learnt by step")


@pytest.mark.parametrize(
    ("words", "measured"),
    [
        (own("softmax"), "outputs sum to 1"),
        (own("constant"), "ignores the input"),
        (own("detached"), "no gradient in any step: body.weight"),
        ([*own("evaluation"), "training.learning_rate=0.01"], "only evaluation mode fails"),
        (own("no_step", "Manual"), "did not change: net.body.weight"),
        ([*own(), "training.learning_rate=1e-6"], "no fault was measured"),
    ],
)
def test_overfit_names_what_keeps_the_batch_from_being_learnt(debug, few_steps, words, measured):
    status, output = debug("overfit", *words)
    assert status == 1
    assert "Not learnt in 15 steps" in output and measured in output


def test_overfit_warns_of_a_network_that_learns_by_mixing_examples(debug):
    status, output = debug("overfit", *own("mixing"), "training.learning_rate=0.01")
    assert status == 0 and "other probabilities alone than in its batch" in output


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "experiment=alsnet",
        "model=erp_cnn representation=raw",
        "model=envelope_net representation=raw",
        "model=lenet representation=scalogram",
        "model=alexnet representation=scalogram",
        "model=band_ffnn representation=dwt",
    ],
)
def test_each_built_in_network_learns_one_batch(debug, words):
    status, output = debug("overfit", *words.split(), "budget=quick", "protocol.folds=2")
    assert status == 0, output
    assert output.strip().splitlines()[-1].startswith("Learnt by step")


@pytest.mark.parametrize("name", ["Net", "Manual"])
def test_profile_puts_the_time_where_it_was_spent(debug, name):
    status, output = debug("profile", *own("slow", name), "training.steps_per_epoch=1000")
    assert status == 0
    rows = re.findall(r"^([a-z, ]+?) +(\d+) +(\S+) +\S+ +\d+%$", output, re.MULTILINE)
    each = {stage: float(milliseconds) / 1000 for stage, _, milliseconds in rows}
    assert max(int(times) for _, times, _ in rows) == 19
    assert min(each["forward"], each["validation"]) >= planted_bugs.SLOW_SECONDS
    for stage in ("loading batches", "backward", "optimiser"):
        assert each[stage] < each["forward"]
    assert "preparing" in each


def test_no_example_of_a_test_person_is_read(debug, study, monkeypatch):
    folder, cohort = study
    data = KFoldDataModule(experiment="baseline", overrides=[*cohort, *own()], work_dir=folder)
    test_people = set(data.table("test")["subject"])
    people, read = set(), Store.read

    def noting(store, rows):
        people.update(store.table["subject"].iloc[rows])
        return read(store, rows)

    monkeypatch.setattr(Store, "read", noting)
    assert debug("fast,overfit,profile", "-m", *own(), "training.learning_rate=0.01")[0] == 0
    assert people and not people & test_people


def test_a_sweep_is_debugged_here_and_a_failure_costs_no_other_job(debug):
    elsewhere = ["launcher=parallel", "trainer.devices=2", "+tune.learning_rate=[0.01,0.1]"]
    status, output = debug("fast", "-m", *own("shape,none"), *elsewhere)
    assert status == 1
    assert "1 of 2 jobs failed" in output and output.count("Scoring:") == 1
    assert "in this process" in output and "learning_rate=0.01." in output


def test_an_estimator_is_fitted_and_timed_but_not_overfitted(debug):
    status, output = debug("fast,profile", "-m", "protocol.folds=2")
    assert status == 0
    assert output.count("Scoring:") == 2 and output.count("\nfitting") == 1
    status, output = debug("overfit")
    assert status == 1 and "is an estimator. Use debug=fast." in output


def test_an_unknown_value_is_refused_with_the_choices(debug):
    status, output = debug("quick")
    assert status == 1 and "one of fast, overfit, profile" in output


@pytest.mark.parametrize(
    "command", ["audit", "reproduce paper=hassan", "prepare", "inspect", "doctor"]
)
def test_other_commands_refuse_it(command, tmp_path, capsys):
    assert main([*command.split(), f"work_dir={tmp_path}", "debug=fast"]) == 1
    assert "debug=fast has no meaning" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_python_calls_refuse_it(tmp_path):
    arguments = {"overrides": ["debug=fast"], "work_dir": tmp_path}
    with pytest.raises(neurofold.NeurofoldError, match="no meaning for cross_validate"):
        neurofold.cross_validate(**arguments)
    with pytest.raises(neurofold.NeurofoldError, match="no meaning for KFoldDataModule"):
        KFoldDataModule(**arguments).setup()
