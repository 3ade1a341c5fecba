"""Nothing passes between fits through what a user gives, and what they give stays as it was."""

import copy
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import neurofold
from neurofold.components.fingerprint import fingerprint
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach

pytestmark = pytest.mark.slow

GIVEN = """
import functools, types
import numpy as np, torch
from pytorch_lightning import Callback
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn


def note(state):
    with open("starts.log", "a") as log:
        print(state, file=log)


class Backbone(nn.Sequential):
    def __init__(self):
        pooling = nn.AdaptiveMaxPool1d(1)
        super().__init__(nn.Conv1d(2, 2, 3), nn.BatchNorm1d(2), pooling, nn.Flatten())
        self.is_new = True

    def state(self):
        return [tensor.tolist() for tensor in self.state_dict().values()]

    def forward(self, windows):
        if self.is_new and torch.is_grad_enabled():
            self.is_new = False
            note(self.state())
        return super().forward(windows)


class Forest(RandomForestClassifier):
    def state(self):
        return len(getattr(self, "estimators_", []))

    def fit(self, X, y):
        note(self.state())
        return super().fit(X, y)


backbone, forest, seen = Backbone(), Forest(3, warm_start=True), []
pipeline = make_pipeline(StandardScaler(), forest)
zoo = types.SimpleNamespace(models={"small": backbone})
built = nn.Sequential(backbone, nn.Linear(2, 2))
lazily = None


def headed(body, n_outputs):
    return nn.Sequential(body, nn.Linear(2, n_outputs))


def from_global(n_outputs):
    return headed(backbone, n_outputs)


def from_default(n_outputs, body=backbone):
    return headed(body, n_outputs)


def from_container(n_outputs):
    return headed(zoo.models["small"], n_outputs)


def enclosing(body):
    return lambda n_outputs: headed(body, n_outputs)


@functools.cache
def load():
    return Backbone()


def from_cache(n_outputs):
    return headed(load(), n_outputs)


def from_lazy_global():
    global lazily
    lazily = lazily if lazily is not None else Forest(3, warm_start=True)
    return lazily


def from_import():
    from given import forest as imported

    return imported


class WithAttribute(nn.Sequential):
    body = backbone

    def __init__(self, n_outputs):
        super().__init__(self.body, nn.Linear(2, n_outputs))


class Maker:
    def __init__(self):
        self.model = forest

    def __call__(self):
        return self.model

    def make(self):
        return self.model


class Remembering(GaussianNB):
    memory = seen

    def fit(self, X, y):
        note((len(self.memory), hasattr(Remembering, "last")))
        self.memory.append(y)
        Remembering.last = y
        return super().fit(X, y)


class Counting(Callback):
    def on_train_start(self, trainer, module):
        note(len(seen))
        seen.append(1)


def counting_features(windows, rate):
    note(len(seen))
    seen.append(1)
    return windows.std(axis=-1)
"""
COUNTING = "+training.callbacks.count._target_=given.Counting"
# The arguments of each way, and the state that each fit must start from.
WAYS = {
    "an estimator": ("forest", "0"),
    "a pipeline": ("pipeline", "0"),
    "a lambda that returns an estimator": ("lambda: forest", "0"),
    "a lambda that returns a pipeline": (
        "lambda: pipeline, '+tune.forest__max_depth=[1,2]', 'permutations=1'",
        "0",
    ),
    "a callable object": ("Maker()", "0"),
    "a bound method": ("Maker().make", "0"),
    "a global that is made at first use": ("from_lazy_global", "0"),
    "an import inside a function": ("from_import", "0"),
    "a class that remembers": ("Remembering", "(0, False)"),
    "a built network": ("built", "backbone.state()"),
    "a factory with a global": ("from_global", "backbone.state()"),
    "a dotted name": ("'given.from_container'", "backbone.state()"),
    "a default": ("from_default", "backbone.state()"),
    "a closure": ("enclosing(backbone)", "backbone.state()"),
    "a partial": ("functools.partial(headed, backbone)", "backbone.state()"),
    "a partial with a keyword": ("functools.partial(headed, body=backbone)", "backbone.state()"),
    "a class attribute": ("WithAttribute", "backbone.state()"),
    "a cached loader": ("from_cache", "load().state()"),
    "a callback": (f"lambda: nn.Sequential(nn.Flatten(), nn.LazyLinear(2)), '{COUNTING}'", "0"),
}


def states_in(given):
    holders = given, given.WithAttribute, given.Remembering
    return copy.deepcopy(
        [
            given.backbone.state(),
            given.backbone.is_new,
            given.backbone.training,
            repr(vars(given.forest)),
            given.seen,
        ]
    ), [
        member
        for holder in holders
        for member in vars(holder).items()
        if not member[0].startswith("__")
    ]


@pytest.mark.parametrize("way", WAYS)
def test_each_fit_starts_from_what_was_given_and_that_is_not_changed(study, way):
    given = study.load("given", GIVEN)
    arguments, start = (eval(source, vars(given)) for source in (f"[{WAYS[way][0]}]", WAYS[way][1]))
    before = states_in(given)
    study.train(*arguments, "training.epochs=1", "protocol.inner_folds=2")
    starts = Path("starts.log").read_text().splitlines()
    assert len(starts) >= 2
    assert set(starts) == {str(start)}
    assert states_in(given) == before
    assert given.load().is_new


def test_a_representation_carries_nothing_from_one_recording_to_the_next(study):
    given = study.load("given", GIVEN)
    study.train(representation=given.counting_features)
    assert set(Path("starts.log").read_text().split()) == {"0"}
    assert given.seen == []


def test_a_shared_backbone_scores_at_chance_on_labels_that_mean_nothing(study):
    random = np.random.default_rng(0)
    for person in range(
        40
    ):  # each person has a look of their own, which a network can learn by heart
        np.save(
            f"data/r{person}.npy",
            np.tile(10 * random.normal(size=(2, 128)), 2) + random.normal(size=(2, 256)),
        )
    rows = [
        (f"r{person}.npy", f"s{person}", ("control", "als")[person % 2]) for person in range(40)
    ]
    pd.DataFrame(rows, columns=["file", "subject", "label"]).to_csv("data/people.csv", index=False)
    notebook = study.run_cell("""
        import torch
        from torch import nn
        torch.manual_seed(0)
        backbone = nn.Sequential(nn.Flatten(), nn.Linear(256, 4))
        def make(n_outputs):
            return nn.Sequential(backbone, nn.Linear(4, n_outputs))
    """)
    words = [
        "protocol.folds=5",
        "signal.window_seconds=1",
        "training.epochs=10",
        "training.learning_rate=0.03",
    ]
    first, again = (study.train(notebook.make, *words, f"rerun={number}") for number in (0, 1))
    assert first.folder != again.folder
    pd.testing.assert_frame_equal(first.predictions, again.predictions)
    assert 0.3 < first.metrics["subject"]["balanced_accuracy"] < 0.7


def test_one_seed_gives_one_result_whatever_generator_is_drawn_from(study):
    notebook = study.run_cell("""
        import numpy as np, torch
        from random import random
        from numpy.random import normal
        from sklearn.linear_model import LogisticRegression
        class Noisy(LogisticRegression):
            def fit(self, X, y):
                return super().fit(X + normal(size=X.shape) * random() * torch.rand(1).item(), y)
            def predict_proba(self, X):
                return super().predict_proba(X + np.random.normal(size=X.shape))
    """)

    def generators():
        return (
            random.getstate(),
            np.random.get_state()[1].tolist(),
            np.random.get_state()[2],
            torch.get_rng_state().tolist(),
        )

    before = generators()
    first = study.train(notebook.Noisy)
    assert generators() == before
    random.random(), np.random.normal(), torch.rand(1)
    assert study.train(notebook.Noisy) == first
    pd.testing.assert_frame_equal(
        study.train(notebook.Noisy, "rerun=1").predictions, first.predictions
    )


def test_what_cannot_be_copied_is_said_or_refused(study):
    notebook = study.run_cell("""
        import threading
        from sklearn.naive_bayes import GaussianNB
        lock, model = threading.Lock(), GaussianNB()
        model.lock = lock
        def guarded():
            with lock:
                return GaussianNB()
    """)
    notes = " ".join(study.train(notebook.guarded).notes)
    assert "__main__.lock cannot be copied, so all folds share it" in notes
    assert "are not watched: after changing one, add rerun=1" in notes
    with pytest.raises(neurofold.NeurofoldError, match=r"__main__\.model cannot be copied"):
        study.train(study.run_cell("def shared(): return model").shared)


def test_a_private_state_lasts_between_its_blocks_and_ends_with_an_error(study):
    notebook = study.run_cell("""
        calls = 0
        def count():
            global calls
            calls += 1
            count.last = calls
            return calls
    """)
    state = PrivateState(Reach([notebook.count]))
    with pytest.raises(ZeroDivisionError), state.in_use():
        notebook.count() / 0
    assert (notebook.calls, vars(notebook.count)) == (0, {})
    with state.in_use():
        assert (notebook.count.last, notebook.count()) == (1, 2)


@pytest.mark.skipif(
    sys.platform != "linux", reason="reads /proc, and only glibc's allocator is ever set"
)
def test_a_call_from_python_leaves_the_allocator_as_it_was():
    program = """
import numpy as np
from neurofold.api.calls import process_state_restored
from neurofold.system.global_state import keep_freed_memory

def megabytes_kept():
    resident = lambda: int(open("/proc/self/statm").read().split()[1]) / 256
    before = resident()
    np.ones(10_000_000)
    return round(resident() - before)

with process_state_restored():
    keep_freed_memory()
print(megabytes_kept())
keep_freed_memory()
print(megabytes_kept())
"""
    after_a_call, in_a_command = map(
        int, subprocess.check_output([sys.executable, "-c", program]).split()
    )
    assert after_a_call < 10 < in_a_command


EVERYDAY = """
import abc, argparse, collections, dataclasses, enum, functools
import logging, pathlib, re, typing, warnings
import numpy as np, pandas as pd, torch
from scipy.stats import norm
from torch import nn

UNSET = object()

class Mode(enum.Enum):
    FAST = 1

@dataclasses.dataclass(frozen=True)
class Config:
    widths: list = dataclasses.field(default_factory=lambda: [2])
    mode: Mode = Mode.FAST

class Base(abc.ABC, typing.Generic[typing.AnyStr]):
    __slots__ = ()
    @functools.cached_property
    def unused(self): return 1
    @classmethod
    def same(cls, given=UNSET): return given is UNSET

Pair = collections.namedtuple("Pair", "a b")
config, args, log = Config(), argparse.Namespace(rate=1), logging.getLogger("lab")
table, seen = pd.DataFrame({"a": ["x"]}), []
note, pattern, where = seen.append, re.compile("a"), pathlib.Path("a")
rng, device, pair = np.random.default_rng(0), torch.device("cpu"), Pair([], 2)
with warnings.catch_warnings(action="ignore"):
    layer = nn.utils.weight_norm(nn.Linear(1, 1))
normed = nn.utils.parametrizations.spectral_norm(nn.Linear(2, 2))

@torch.no_grad()
def use():
    log.debug(pattern, where, device, norm)
    note(1), pair.a.append(1), config.widths.append(1), layer.bias.add_(1), normed.bias.add_(1)
    args.rate += 1
    table["a"] += "x"
    assert config.mode is Mode.FAST and Base.same() and Config().widths == [2]
    sizes = len(seen), len(pair.a), len(config.widths)
    return sizes, layer.bias.item(), normed.bias.tolist(), args.rate, table["a"][0], rng.random()
"""


def test_the_everyday_objects_of_a_notebook_are_copied_and_keep_their_digest(study):
    use = study.run_cell(EVERYDAY).use
    before, results = fingerprint(Reach([use])), []
    for _ in range(2):
        state = PrivateState(Reach([use]))
        with state.in_use():
            results.append(use())
        assert not state.shared
    assert fingerprint(Reach([use])) == before
    assert results == [use()] * 2
    assert fingerprint(Reach([use])) != before
