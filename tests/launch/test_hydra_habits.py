"""A key or habit of Hydra's works as its manual says, or is refused with the key to use."""

import re

import pytest
import yaml
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException
from support import ROOT

from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.errors import NeurofoldError
from neurofold.launch.compose import compose_jobs


def composed(line):
    return [job.settings for job, _ in compose_jobs(parse(line.split()))]


@pytest.fixture
def recipe(tmp_path):
    """Writes an experiment file, and returns the arguments that choose it."""

    def write(text):
        (tmp_path / "experiment").mkdir()
        (tmp_path / "experiment/mine.yaml").write_text(f"# @package _global_\n{text}\n")
        return f"--config-dir {tmp_path} experiment=mine"

    return write


@pytest.mark.parametrize(
    ("line", "launcher"),
    [
        ("-m hydra/launcher=submitit_slurm", "slurm"),
        ("-m hydra/launcher=joblib hydra.launcher.n_jobs=2", "parallel"),
        (
            "hydra/launcher=basic hydra.job.chdir=false hydra.output_subdir=null "
            "hydra/job_logging=disabled",
            "local",
        ),
        ("launcher.name=slurm", "slurm"),
        ("launcher=slurm hydra/launcher=submitit_slurm", "slurm"),
    ],
)
def test_either_name_chooses_the_launcher(line, launcher):
    assert [settings.launcher.name for settings in composed(line)] == [launcher]


def test_a_launcher_in_an_experiment_file_is_used_unless_another_is_typed(recipe):
    line = recipe("defaults:\n  - override /hydra/launcher: submitit_slurm")
    assert composed(line)[0].launcher.name == "slurm"
    assert composed(f"{line} launcher=local")[0].launcher.name == "local"


def test_globs_and_ranges_are_swept():
    jobs = composed("-m experiment=glob(*_lenet,exclude=spec*) seed=range(1,3)")
    assert [(job.experiment, job.seed) for job in jobs] == [
        ("scalogram_lenet", 1),
        ("scalogram_lenet", 2),
    ]


def test_sweeper_params_are_swept_and_typed_keys_win(recipe):
    line = recipe(
        "hydra:\n  sweeper:\n    params:\n      seed: 1,2\n      model: glob(l*,exclude=lenet)"
    )
    jobs = composed(f"-m {line}")
    assert [(job.seed, job.model["name"]) for job in jobs] == [
        (1, "lda"),
        (1, "logistic"),
        (2, "lda"),
        (2, "logistic"),
    ]
    assert [job.seed for job in composed(f"{line} hydra.mode=MULTIRUN model=svm")] == [1, 2]
    ((single, _),) = compose_jobs(parse(line.split()))
    assert "needs -m" in single.notes[-1]


def test_sweeper_params_can_be_typed():
    assert [job.seed for job in composed("-m hydra.sweeper.params={seed:'1,2'}")] == [1, 2]


def test_a_file_can_ask_for_a_multirun(recipe):
    line = recipe("hydra:\n  mode: MULTIRUN")
    assert [job.seed for job in composed(f"{line} seed=3,4")] == [3, 4]


def test_a_key_in_a_file_is_refused_like_a_typed_one(recipe):
    with pytest.raises(NeurofoldError, match=r"hydra\.sweep\.dir .* work_dir="):
        composed(recipe("hydra:\n  sweep:\n    dir: out"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("hydra.run.dir=out", "work_dir=DIR"),
        ("-m hydra.sweep.dir=out", "work_dir=DIR"),
        ("hydra.job.chdir=true", "work_dir=DIR"),
        ("+hydra.job.env_set.A=1", "Export the variable"),
        ("hydra.job.env_copy=[NO_SUCH_VARIABLE]", "Export the variable"),
        ("hydra.verbose=true", "redirect"),
        ("-m hydra/sweeper=optuna", "+tune."),
        ("-m hydra.sweeper.max_batch_size=2", "launcher.jobs"),
        ("-m +hydra.sweeper.params.seed=1,2", "-m seed=1,2"),
        ("hydra.sweeper.params={seed:'1,2'}", "Add -m"),
        ("-m hydra.mode=RUN", "Leave one out"),
        ("hydra.launcher.partition=gpu", "launcher=slurm"),
        ("-m hydra/launcher=submitit_local", "launcher=parallel"),
        ("-m hydra/launcher=ray", "launcher=parallel"),
        ("launcher=parallel hydra/launcher=submitit_slurm", "Give one of them"),
        ("launcher=parallel hydra.launcher.backend=threading", "processes"),
        ("launcher=slurm hydra.launcher.partiton=gpu", "Did you mean hydra.launcher.partition?"),
        ("-m launcher=slurm hydra.launcher.partition=a,b", "cannot be swept"),
        ("-m experiment=glob(nothing*)", "gives no value"),
        ("-m seed=glob(*)", "gives no value"),
        ("+experiment=alsnet", "experiment=alsnet, without the plus"),
        ("work_dir=${oc.env:SCRATCH}/als", "$SCRATCH"),
        ("--config-name mine", "--config-dir"),
        ("--info", "--cfg job"),
    ],
)
def test_what_is_not_honoured_is_refused_with_the_key_to_use(
    line, remedy, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *line.split()]) == 1
    assert remedy in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("trainng.epochs=3", "There is no key trainng.epochs. Did you mean training.epochs?"),
        ("model={c:3}", "There is no key model.c. The options of model=logistic: C."),
        ("signal.band=3", "signal.band takes a list"),
        ("experiment=alsnt", "Did you mean alsnet?"),
        ("+model=svm", "Write model=svm, without the plus."),
        ("hydra/launcher=ray", "hydra/launcher=ray is not supported"),
    ],
)
def test_a_remedy_does_not_depend_on_the_wording_of_hydras_error(line, remedy, monkeypatch):
    for kind in (HydraException, MissingConfigException, OmegaConfBaseException):
        monkeypatch.setattr(kind, "__str__", lambda error: "reworded")
    with pytest.raises(NeurofoldError, match=re.escape(remedy)):
        composed(line)


def test_only_one_module_uses_the_private_interface():
    private = re.compile(r"hydra\._internal|\._instances|\._resolvers")
    modules = (ROOT / "src").rglob("*.py")
    users = [path.name for path in modules if private.search(path.read_text(encoding="utf-8"))]
    assert users == ["hydra_internals.py"]


def test_cfg_hydra_shows_the_launchers_keys(capsys):
    line = "hydra/launcher=submitit_slurm --cfg hydra -p hydra.launcher"
    assert main(["train", *line.split()]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["timeout_min"] == 240
    assert main(["train", "--cfg", "job", "--package", "protocol"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["folds"] == 5


def test_hydra_full_error_shows_the_traceback(monkeypatch, capsys):
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    assert main(["train", "sed=1"]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_inspect_says_that_it_uses_no_launcher(tmp_path, capsys):
    assert main(["inspect", "launcher=slurm", f"data_dir={tmp_path}", f"work_dir={tmp_path}"]) == 1
    assert "put srun before" in capsys.readouterr().out


def test_a_number_of_jobs_without_a_launcher_is_a_warning():
    ((job, _),) = compose_jobs(parse(["launcher.jobs=4"]))
    assert "it needs launcher=parallel" in job.notes[-1]


def test_audit_shows_its_settings_and_trains_nothing(tmp_path, capsys):
    line = "--cfg job --package protocol.name"
    assert main(["audit", f"work_dir={tmp_path}", *line.split()]) == 0
    assert re.findall(r"\w+", capsys.readouterr().out) == ["window", "recording", "subject"]
    assert not list(tmp_path.iterdir())
