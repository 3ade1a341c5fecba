"""A run's key follows the code and state that ran, and a result predicts with no other code."""

import functools
import importlib
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.svm import SVC
from support import ROOT, settings_of

import neurofold
from neurofold.components.code_notes import code_notes
from neurofold.components.fingerprint import changes_since, source_digests
from neurofold.components.importing import locate
from neurofold.components.introspection import cached_models
from neurofold.components.reach import Reach
from neurofold.components.release_0_1 import changed_sources
from neurofold.components.serialising import SendableTarget, target_of
from neurofold.crossval.run_folder import run_key
from neurofold.prep.build import prepare
from neurofold.storage.runs import Run

MAKER = """
from sklearn.linear_model import LogisticRegression

def make(C=1.0):
    return LogisticRegression(C=C, max_iter=999)
"""
NOTEBOOK = """
import functools
import cfg, torch
from torch import nn

backbone = nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2))

@functools.cache
def width():
    return 2

class Net(nn.Module):
    gain = 1
    activation = torch.Tensor.relu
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
    "a helper's file": "with open('helper.py', 'w') as f: f.write('def depth(): return 22')",
    "a compiled method": "Net.activation = torch.Tensor.tanh",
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


SOURCES = [
    "from cfg import C as K\nBAND = (8, 2 * 6)\ndef make(c=K, *, d=1): return BAND",
    "import cfg\nclass Base: pass\nclass make(Base):\n size = 3\n def fit(self): return cfg.C",
    "def make():\n import cfg\n return cfg.C in {'a', 'b', 'c'}",
    "from os import environ\nNAMES = {'a', 'b', 'c'}\ndef make(): return environ, NAMES",
    "from sklearn.svm import SVC\nshared = SVC()\ndef make(): return shared",
    "shared = None\ndef make():\n global shared\n shared = shared or object()",
    "import dataclasses\n@dataclasses.dataclass\nclass make:\n size: int = 1\n memory = []",
    "import functools\n@functools.cache\ndef load(): pass\ndef make(): return load()",
]


def test_another_process_gives_the_same_digests_and_no_file_is_run_twice(study):
    study.write("cfg", "C = 1")
    targets = []
    for number, source in enumerate(SOURCES):
        study.write(f"makers{number}", f"{source}\nprint('imported')")
        targets.append(f"makers{number}.make")
    program = "from neurofold.components import code_notes, fingerprint\n"
    program += f"assert len(code_notes.code_notes({targets}, 0)) == 1\n"
    program += f"print(fingerprint.source_digests({targets}))"
    printed = subprocess.check_output(
        [sys.executable, "-Bc", program], env=os.environ | {"PYTHONHASHSEED": "1"}, text=True
    )
    assert printed == "imported\n" * len(SOURCES) + f"{source_digests(targets)}\n"


def test_a_target_from_our_foundations_has_the_digest_that_stored_runs_hold():
    run = Run(ROOT / "tests/compatibility/release_0_1/runs/baseline-people-subject-9769b9ba75")
    target = "sklearn.linear_model.RidgeClassifier"
    assert source_digests([target]) == {target: run.info.sources[target]}
    assert source_digests([]) == {}


def test_the_models_in_a_cache_can_be_listed_though_python_has_no_public_way():
    for cache in (functools.cache, functools.lru_cache(maxsize=2)):
        alone = cache(lambda: SVC())
        in_a_pair = cache(lambda: (SVC(), 1))
        assert cached_models(alone) == []
        assert [alone(), in_a_pair()[0]] == cached_models(alone) + cached_models(in_a_pair)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("RATE = 1", "RATE = 2", "RATE"),
        ("size: int = 3", "size: int = 4", "Net.size"),
        ("gain=5", "gain=6", "Net.fit"),
        ("RATE * gain", "RATE + gain", "Net.fit"),
    ],
)
def test_what_differs_from_its_file_is_named(study, old, new, name):
    source = "RATE = 1\nclass Net:\n size: int = 3\n def fit(self, gain=5): return RATE * gain"
    study.load("nets", source)
    study.write("nets", f"# a comment\n{source}")
    assert len(code_notes(["nets.Net"], rerun=0)) == 1
    study.write("nets", source.replace(old, new))
    assert f"nets.{name} is not what its file says" in str(code_notes(["nets.Net"], rerun=0)[-1])


SAVED_NOTEBOOK = """
import functools
GAINS = {"a": (1, 2.0)}
@functools.cache
def width(): return 2
class Net:
    depth = 3
    @staticmethod
    def fit(scale=4): return [GAINS[key] * width() for key in GAINS]
"""
RELEASE_0_1_DIGEST = "acc87a1677ff685a005bf2a067608f11d8a731ae26f14fd0ddb34e5f102f77b8"
RELEASE_0_2_RECORD = {
    "python": "3.11",
    "files": "4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945",
    "__main__.GAINS": "5247657ceba1",
    "__main__.Net": "182415bd9976",
    "__main__.Net.depth": "26a6ce94f8d2",
    "__main__.Net.fit": "c31000cb6e7a",
    "__main__.width": "1c92339e9e0e",
}


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the digests are of its bytecode")
def test_a_notebooks_code_is_compared_with_what_earlier_releases_saved(study):
    def changes(source):
        reach = Reach([study.run_cell(source).Net])
        old_sources = {"__main__.Net": RELEASE_0_1_DIGEST}
        return changed_sources(old_sources), changes_since(RELEASE_0_2_RECORD, reach)

    assert changes(SAVED_NOTEBOOK) == ([], [])
    assert changes(SAVED_NOTEBOOK.replace("2.0", "2.5")) == (["__main__.Net"], ["__main__.GAINS"])


def test_a_plain_option_is_found_under_the_name_that_earlier_releases_gave_it():
    pattern = re.compile("a")
    target_of(pattern)
    assert locate("re.Pattern#a1cdde21a4") is pattern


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
    job = """
import pickle, sys
from neurofold.components import fingerprint, importing
target = pickle.load(sys.stdin.buffer)
print(importing.locate(target)(), fingerprint.source_digests([target]))
"""

    def launch():
        return subprocess.run(
            [sys.executable, "-Bc", job],
            input=pickle.dumps(SendableTarget("makers.make")),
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
    source = """
        from torch import nn
        body = nn.Linear(2, 2)
        def make(n_features): return nn.Sequential(body)
    """
    study.write("nets", source)
    result = study.train(
        "nets.make", "training.epochs=1", representation=lambda windows, rate: windows.std(axis=-1)
    )
    expected = study.predict(result)
    study.restart()
    pd.testing.assert_frame_equal(study.predict(result), expected)


def test_a_gpu_machine_does_not_find_the_cpus_run(study, monkeypatch):
    line = "dataset=cohort dataset.table=data/people.csv dataset.rate=128 dataset.unit=uV"
    line += " experiment=alsnet budget=quick"
    auto, gpu = (settings_of(f"{line} trainer={name}") for name in ("auto", "gpu"))
    store = prepare(auto, "series")
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    on_cpu = run_key(auto, store, [])
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)
    assert run_key(auto, store, []).key == run_key(gpu, store, []).key != on_cpu.key
    assert run_key(auto, store, []).recipe == on_cpu.recipe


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


def test_a_lambda_with_a_compiled_callable_is_found_by_the_name_that_release_0_2_gave_it(study):
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the name depends on Python's version")
    notebook = study.run_cell("""
        import torch
        activation = torch.Tensor.relu
        build = lambda: activation
    """)
    target_of(notebook.build)
    assert locate("__main__.<lambda>#dfd6ef52c4") is notebook.build
