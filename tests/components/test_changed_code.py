"""A run's key follows the code and the state that ran, and a result predicts with that code or refuses."""

import importlib
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, settings_of

import neurofold
from neurofold.components.describe import target_of
from neurofold.components.hashing import source_digests, stateless_digest
from neurofold.components.imports import Target
from neurofold.crossval.run_key import run_key
from neurofold.prep.build import prepare
from neurofold.storage.runs import Run

MAKER = """
from sklearn.linear_model import LogisticRegression

def make(C=1.0):
    return LogisticRegression(C=C, max_iter=999)
"""
NOTEBOOK = """
import functools
import cfg
from torch import nn

backbone = nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2))

@functools.cache
def width():
    return 2

class Net(nn.Module):
    gain = 1
    def __init__(self):
        import helper
        self.features = [backbone, width(), cfg.C, helper.depth(), self.gain]
"""
EDITS = {
    "freezing a layer": "backbone[0].requires_grad_(False)",
    "evaluation mode": "backbone[1].eval()",
    "other weights": "backbone[0].reset_parameters()",
    "a cached helper": "@functools.cache\ndef width():\n    return 3",
    "an attribute of a module": "cfg.C = 2",
    "a class attribute": "Net.gain = 2",
    "an attribute of a function": "Net.__init__.gain = 2",
    "a helper's file": "import pathlib; pathlib.Path('helper.py').write_text('def depth(): return 22')",
    "a helper in memory": "import helper; helper.depth = lambda: 3",
}
UNRELATED = [
    "features = [1, 2]",
    "cfg.UNUSED = 2",
    "width()",
    "def other(): pass",
    "import helper",
    "_ = backbone",
]


def digest_of(value):
    return next(iter(source_digests([target_of(value)]).values()))


@pytest.fixture(params=["in a notebook", "in a file"])
def namespace(study, request):
    study.write("cfg", "C = 1\nUNUSED = 1")
    study.write("helper", "def depth(): return 1")
    return vars(
        study.run_cell(NOTEBOOK)
        if request.param == "in a notebook"
        else study.load("nets", NOTEBOOK)
    )


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_changes_the_digest(namespace, edit):
    before = digest_of(namespace["Net"])
    exec(EDITS[edit], namespace)
    assert digest_of(namespace["Net"]) != before


def test_an_unrelated_change_does_not(namespace):
    before = digest_of(namespace["Net"])
    for change in UNRELATED:
        exec(change, namespace)
        assert digest_of(namespace["Net"]) == before, change


def test_the_name_of_an_argument_counts_since_it_decides_what_is_filled_in():
    assert digest_of(lambda n_chans: n_chans) != digest_of(lambda n_times: n_times)


def test_an_edit_with_no_reload_is_said_and_its_run_is_not_found_after_a_restart(study):
    makers = study.load("makers", MAKER)
    study.write("makers", MAKER.replace("C=1.0", "C=1e-6"))
    stale = study.train(makers.make)
    assert "makers.make is not what its file says" in " ".join(stale.notes)
    study.restart()
    edited = study.train(importlib.import_module("makers").make)
    assert "is not what its file says" not in " ".join(edited.notes)
    assert np.ptp(edited.predictions["p_als"]) < 0.01 < np.ptp(stale.predictions["p_als"])


@pytest.mark.parametrize(
    ("source", "is_trusted"),
    [
        ("from cfg import C as K\nBAND = (8, 2 * 6)\ndef make(c=K, *, d=1): return BAND", True),
        (
            "import cfg\nclass Base: pass\nclass make(Base):\n size = 3\n def fit(self): return cfg.C\nprint()",
            True,
        ),
        ("def make():\n import cfg\n return cfg.C", True),
        ("from sklearn.svm import SVC\nshared = SVC()\ndef make(): return shared", False),
        ("shared = None\ndef make():\n global shared\n shared = shared or object()", False),
        ("class make:\n memory = []", False),
        ("class make:\n def fit(self):\n  if not hasattr(make, 'x'): make.x = 1", False),
        ("import functools\n@functools.cache\ndef load(): pass\ndef make(): return load()", False),
    ],
)
def test_only_code_that_can_have_kept_no_state_finds_the_runs_of_release_0_1(
    study, source, is_trusted
):
    study.write("cfg", "C = 1")
    study.load("makers", source)
    assert (
        source_digests(["makers.make"])["makers.make"] == stateless_digest("makers.make")
    ) is is_trusted


def test_a_constant_that_was_edited_in_another_file_with_no_reload_is_noticed(study):
    study.write("cfg", "C = 1")
    study.load("makers", "from cfg import C\ndef make(c=C): pass")
    study.write("cfg", "C = 22")
    stale = source_digests(["makers.make"])
    study.restart()
    assert source_digests(["makers.make"]) != stale


@pytest.mark.slow
def test_a_launched_job_gets_the_variables_of_the_process_that_started_it(study):
    study.write("cfg", "C = 1")
    source = "import cfg, random\nDRAWN = [random.random()]\ndef make(): return cfg.C, DRAWN"
    makers = study.load("makers", source)
    makers.cfg.C = 5
    job = "import sys, pickle; from neurofold.components import hashing, imports; t = pickle.load(sys.stdin.buffer); "
    job += "print(imports.locate(t)(), hashing.source_digests([t]))"

    def launch():
        return subprocess.run(
            [sys.executable, "-Bc", job],
            input=pickle.dumps(Target("makers.make")),
            capture_output=True,
        )

    assert launch().stdout.decode().strip() == f"{makers.make()} {source_digests(['makers.make'])}"
    study.write("makers", source.replace("cfg.C,", "-cfg.C,"))
    assert "a file was edited in between" in launch().stderr.decode()


ESTIMATOR = """
from sklearn.naive_bayes import GaussianNB
SIGN = 1
class Own(GaussianNB):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::SIGN]
"""
NETWORK = """
from torch import nn
SIGN = 1
class Own(nn.Linear):
    def __init__(self, n_features):
        super().__init__(n_features, 2)
    def forward(self, x):
        return super().forward(x) * SIGN
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", [ESTIMATOR, NETWORK], ids=["estimator", "network"])
def test_a_result_predicts_with_its_own_code_or_refuses(study, source):
    first = study.train(study.run_cell(source).Own, "training.epochs=1")
    expected = study.predict(first)
    for edit in ("SIGN = -1", source.replace("::SIGN", "::-SIGN").replace("* SIGN", "* -SIGN")):
        assert study.train(study.run_cell(edit).Own, "training.epochs=1") != first
        with pytest.raises(
            neurofold.NeurofoldError, match=r"__main__\..* has changed since training"
        ):
            study.predict(first)
    undone = study.run_cell(f"# run again\n{source}")
    pd.testing.assert_frame_equal(study.predict(first), expected)
    assert study.train(undone.Own, "training.epochs=1") == first


def test_a_result_refuses_when_a_file_that_its_code_reads_has_changed(study):
    np.save("gain.npy", 1.0)
    source = NETWORK.replace("* SIGN", "* float(__import__('numpy').load('gain.npy'))")
    first = study.train(study.run_cell(source).Own, "training.epochs=1")
    np.save("gain.npy", -1.0)
    with pytest.raises(neurofold.NeurofoldError, match="a file that it uses has changed"):
        study.predict(first)


def test_a_backbone_that_a_new_session_makes_anew_gives_way_to_the_saved_weights(study):
    source = "from torch import nn\nbody = nn.Linear(2, 2)\ndef make(n_features): return nn.Sequential(body)"
    study.write("nets", source)
    result = study.train(
        "nets.make", "training.epochs=1", representation=lambda windows, rate: windows.std(axis=-1)
    )
    expected = study.predict(result)
    study.restart()
    pd.testing.assert_frame_equal(study.predict(result), expected)


def test_a_gpu_machine_does_not_find_the_cpus_run(study, monkeypatch):
    line = "dataset=cohort dataset.table=data/people.csv dataset.rate=128 dataset.unit=uV experiment=alsnet budget=quick"
    auto, gpu = (settings_of(f"{line} trainer={name}") for name in ("auto", "gpu"))
    store = prepare(auto, "series")
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    on_cpu = run_key(auto, store, [])
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)
    assert run_key(auto, store, []).key == run_key(gpu, store, []).key != on_cpu.key
    assert run_key(auto, store, []).recipe == on_cpu.recipe


def test_a_run_that_release_0_1_trained_wrongly_is_not_found(study, monkeypatch):
    notebook = study.run_cell("""
        from pytorch_lightning import LightningModule
        from torch import nn
        class Own(LightningModule):
            def __init__(self, n_features):
                super().__init__()
                self.layer = nn.Linear(n_features, 2)
            def forward(self, x):
                return self.layer(x)
            def training_step(self, batch):
                return self(batch[0]).square().mean()
    """)
    corrected = study.train(notebook.Own, "training.epochs=1")
    monkeypatch.setattr("neurofold.crossval.run_key._corrections", lambda *_: [])
    assert (
        Run(study.train(notebook.Own, "training.epochs=1").folder).info.recipe
        != Run(corrected.folder).info.recipe
    )


def test_an_old_run_refuses_edited_code(tmp_path, monkeypatch):
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the digest that the run has depends on Python's version")
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/compatibility/release_0_1", tmp_path / "work"))
    code = Path("lab_code.py")
    code.write_text(code.read_text().replace("return self.classify", "return -self.classify"))
    with pytest.raises(neurofold.NeurofoldError, match=r"lab_code\.Tiny has changed"):
        neurofold.predict(
            "runs/baseline-people-subject-0b53ada484",
            "away/people.csv",
            rate=128,
            unit="uV",
            trust=True,
        )
    sys.modules.pop("lab_code")
