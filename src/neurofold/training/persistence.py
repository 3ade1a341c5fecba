"""A fitted model with its card: scoring with it, and saving and loading it without pickle.

A model of the user's is loaded only with `trust`, and only while its code is what it was.
"""

import io
import re
import warnings
import zipfile
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.components.failures import failures_of
from neurofold.components.fingerprint import PYTHON, changes_since, record_of, require_unchanged
from neurofold.components.importing import require_trust
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach
from neurofold.components.release_0_1 import changed_sources
from neurofold.config.components import Choice, representation_of
from neurofold.errors import NeurofoldError
from neurofold.notes import Note
from neurofold.storage.files import atomic, digest
from neurofold.storage.runs import INFO, Run, RunInfo
from neurofold.system.global_state import seeded
from neurofold.training.learners import Learner, learner_for
from neurofold.training.model_card import ModelCard, named_code, read_card, reported_as_damaged

_PROBE_EXAMPLES = 4
_NETWORK_LIBRARIES = ("torch", "pytorch-lightning")
_ESTIMATOR_LIBRARIES = ("scikit-learn",)
_SAVED_BY_SKLEARN = re.compile(rb'"_sklearn_version": \{[^}]*"content": "\\"([\w.]+)')


@dataclass(frozen=True)
class Fitted:
    """A model with its card."""

    card: ModelCard
    model: Any  # a ScaledNetwork or a scikit-learn estimator
    state: PrivateState  # the variables of the user's code, as this model has left them

    @property
    def learner(self) -> Learner:
        """The learner that fitted it."""
        return learner_for(self.card.model)

    def probabilities(self, values: NDArray[Any], device: Any = "cpu") -> NDArray[np.float64]:
        """Return the probabilities, of shape (examples, classes), or numbers (examples, 1)."""
        learner = self.learner
        repeatably = seeded(0) if learner.component.foreign_code else nullcontext()
        with failures_of(learner.component, "cannot score"), self.state.in_use(), repeatably:
            return learner.predict_finite(self.model, values, self.card.classes, device)

    def save(self, card_path: Path, sample: NDArray[Any], representation: Choice) -> None:
        """Write the weights and then the card, which says why if there can be no weights.

        A user's model counts as saved only if it loads again, with the same scores for `sample`.
        """
        card = self.card
        if targets := representation_of(representation).foreign_code:
            card = replace(card, representation_code=record_of(Reach.of(targets)))
        try:
            weights = self.learner.save(self.model)
            if card.component.foreign_code:
                card = self._verified_card(card, weights, sample)
        except Exception as error:
            if not card.component.foreign_code:
                raise
            first_line = f"{type(error).__name__}: {error}".partition("\n")[0]
            card = replace(card, unsaved=first_line[:200].rstrip(". "))
        else:
            with atomic(weights_path(card_path, card)) as scratch:
                scratch.write_bytes(weights)
        card.write(card_path)

    def probe_scores(self) -> list[list[float]]:
        """Return the scores of made-up examples.

        They show a change that the code does not, such as in a file that it reads.
        """
        noise = np.random.RandomState(0).normal(size=(_PROBE_EXAMPLES, *self.card.shape))
        examples = self.learner.to_stored_scale(self.model, noise)
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.probabilities(examples.astype(np.float32)).tolist()
        except NeurofoldError:  # it may take only positive numbers, say
            return []

    def _verified_card(self, card: ModelCard, weights: bytes, sample: NDArray[Any]) -> ModelCard:
        """Load the model again, and return its card with all that later shows a change to it."""
        reloaded = _rebuild(card, weights, trust=True)
        scores = self.probabilities(sample)
        if not np.allclose(reloaded.probabilities(sample), scores, atol=1e-5):
            is_repeatable = np.allclose(self.probabilities(sample), scores, atol=1e-5)
            if is_repeatable:
                raise ValueError(
                    "loaded again, it gives other scores, so some of its state is not in its "
                    "weights"
                )
        probe = reloaded.probe_scores()
        code = record_of(self.learner.code_to_predict(reloaded.model))
        if not _scores_agree(probe, reloaded.probe_scores()):
            probe = []
        return replace(card, code=code, probe=probe)


def load_fitted(card_path: Path, *, trust: bool = False) -> Fitted:
    """Load a saved model. A user's needs `trust`, and is refused if its code has changed."""
    require_trust(card_path, named_code(card_path), trust)
    card = read_card(card_path)
    with reported_as_damaged(card_path):
        weights = read_weights(card_path, card)
        other_versions = _other_versions(card_path, card, weights)
        try:
            fitted = _rebuild(card, weights, trust, other_versions)
        except TypeError:  # which is how skops refuses a type, before it builds anything
            require_trust(card_path, foreign_types(card_path), trust)
            raise
        if card.probe and not _scores_agree(card.probe, fitted.probe_scores()):
            if other_versions:
                raise NeurofoldError(f"{card.component} gives other scores now. {other_versions}")
            card.refuse_changes(["an object, a package or a file that it uses"])
    return fitted


def resume_fitted(card_path: Path, model: Choice) -> Fitted | None:
    """Load the model that an interrupted run saved, unless it names code that `model` does not."""
    if not card_path.exists():
        return None
    card = read_card(card_path)
    if card.unsaved or digest(card.model) != digest(model) or foreign_types(card_path):
        return None
    return load_fitted(card_path, trust=True)


def weights_path(card_path: Path, card: ModelCard) -> Path:
    """Return the file beside a card that holds its model."""
    return card_path.with_suffix(learner_for(card.model).weights_suffix)


def read_weights(card_path: Path, card: ModelCard) -> bytes:
    """Return the content of a model's file. Raise if a checksum fails, which torch ignores."""
    weights = weights_path(card_path, card).read_bytes()
    if zipfile.ZipFile(io.BytesIO(weights)).testzip():
        raise zipfile.BadZipFile
    return weights


def foreign_types(card_path: Path) -> list[str]:
    """Return the types in a model's file that no built-in model has. This takes a while."""
    card = read_card(card_path)
    with reported_as_damaged(card_path):
        return learner_for(card.model).foreign_types(weights_path(card_path, card))


def check_code(info: RunInfo, card_path: Path) -> list[Note]:
    """Refuse a run whose representation has changed, or whose model has if its card cannot tell.

    Return a warning where that cannot be known. This imports the code that the run names.
    """
    card = read_card(card_path)
    representation = representation_of(info.preparation.representation)
    unrecorded = []
    if card.representation_code:
        changes = changes_since(card.representation_code, Reach.of(representation.foreign_code))
        require_unchanged(changes, f"{representation} no longer gives the features that it gave")
    else:
        unrecorded += representation.foreign_code
    if not card.code:
        unrecorded += card.component.foreign_code

    sources = {target: info.sources[target] for target in unrecorded if target in info.sources}
    changed = changed_sources(sources)
    if info.versions.get("python", "").startswith(f"{PYTHON}."):
        require_unchanged(changed, "This run cannot predict")
    caveat = "was trained with another Python, so an edit to it would go unnoticed."
    return [Note.warning(f"{name} {caveat}") for name in changed]


def _other_versions(card_path: Path, card: ModelCard, weights: bytes) -> str:
    """Say which of the libraries that saved a user's model are installed in another version."""
    if not card.component.foreign_code:
        return ""
    saved = {}
    for folder in card_path.parents[:3]:
        if (folder / INFO).exists():
            saved = dict(Run(folder).info.versions)
    with zipfile.ZipFile(io.BytesIO(weights)) as archive:  # an exported copy has no run.json
        schema = archive.read("schema.json") if "schema.json" in archive.namelist() else b""
    if match := _SAVED_BY_SKLEARN.search(schema):
        saved["scikit-learn"] = match[1].decode()
    others = {}
    for name in _NETWORK_LIBRARIES if card.component.is_network else _ESTIMATOR_LIBRARIES:
        if saved.get(name, version(name)) != version(name):
            others[name] = saved[name]
    if not others:
        return ""
    then = " and ".join(f"{name} {number}" for name, number in others.items())
    now = " and ".join(f"{name} {version(name)}" for name in others)
    pins = " ".join(f"{name}=={number.partition('+')[0]}" for name, number in others.items())
    return f"It was saved with {then}, and this is {now}. Train again, or run `pip install {pins}`."


def _rebuild(card: ModelCard, weights: bytes, trust: bool, remedy: str = "") -> Fitted:
    """Build the model that a card and the content of its file describe."""
    remedy = remedy or "It needs the code that it was trained with."
    blaming_users_code = failures_of(card.component, "cannot be loaded", remedy)
    with blaming_users_code if card.component.foreign_code else nullcontext():
        model, state = learner_for(card.model).load(card, weights, trust)
    return Fitted(card, model, state)


def _scores_agree(scores: list[list[float]], others: list[list[float]]) -> bool:
    tolerance = 1e-3 * max(1.0, float(np.std(scores))) if scores else 0.0  # a number has any unit
    return np.shape(scores) == np.shape(others) and np.allclose(scores, others, atol=tolerance)
