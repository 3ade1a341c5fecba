"""The card beside a saved model's weights: what it says, where it is, and how to read it.

Reading a card imports nothing that it names.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from neurofold.components.fingerprint import CodeRecord, changes_since, require_unchanged
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach
from neurofold.config.components import Choice, ModelComponent, model_of
from neurofold.errors import NeurofoldError, require_known_format
from neurofold.notes import Note
from neurofold.storage.files import read_json, write_json

FORMAT_VERSION = 3  # of a model that predicts a number, which earlier releases must refuse
_FORMAT_OF_CLASSIFIERS = 2
FOLD_RECORD = "fold.json"  # written last: a fold or a refit that has it is finished
_LEFT_OUT_IF_EMPTY = ("code", "representation_code", "probe")


@dataclass(frozen=True)
class ModelCard:
    """The JSON file beside the weights: all that is needed to rebuild the model."""

    model: Choice
    shape: list[int]
    features: list[str]
    classes: int  # 1 if it predicts a number
    scaling: str  # of a network's input
    channel: str  # the only channel that it scores, or empty
    history: list[dict[str, float]]
    rate: float = 0.0  # of its examples, for a constructor that takes `sfreq`
    unsaved: str = ""  # why there are no weights beside this card
    format_version: int = _FORMAT_OF_CLASSIFIERS
    code: CodeRecord = field(default_factory=dict)  # the user's, that the model scores with
    representation_code: CodeRecord = field(default_factory=dict)
    probe: list[list[float]] = field(default_factory=list)  # its scores for made-up examples

    @property
    def component(self) -> ModelComponent:
        """The model that the card names."""
        return model_of(self.model)

    def write(self, path: Path) -> None:
        """Write the card as JSON."""
        stored = dataclasses.asdict(self)
        if self.classes == 1:
            stored["format_version"] = FORMAT_VERSION
        for key in _LEFT_OUT_IF_EMPTY:
            if not stored[key]:
                del stored[key]
        write_json(path, stored)

    def private_state(self, code: Reach) -> PrivateState:
        """Return a loaded model's own copy of the objects in `code`, which must be unchanged."""
        if self.code:
            self.refuse_changes(changes_since(self.code, code))
        return PrivateState(code)

    def refuse_changes(self, changes: list[str]) -> None:
        """Refuse the model if any of what it was trained with has changed."""
        require_unchanged(changes, f"{self.component} is no longer the model that was trained")


def fold_folder(run_folder: Path, repeat: int, number: int) -> Path:
    """Return the folder of a fold's files. Only the first repeat has models."""
    if repeat == 0:
        return run_folder / "folds" / str(number)
    return run_folder / "repeats" / f"{repeat}-{number}"


def refit_folder(run_folder: Path) -> Path:
    """Return the folder of the models that `refit=true` trains on everybody."""
    return run_folder / "refit"


def has_refit(run_folder: Path) -> bool:
    """Return whether the run has a finished refit."""
    return (refit_folder(run_folder) / FOLD_RECORD).exists()


def model_cards(folder: Path) -> list[Path]:
    """Return the cards of a fold's models: one, or one for each channel."""
    return sorted(folder.glob("model-*.json"))


def read_card(card_path: Path) -> ModelCard:
    """Read a card of any format up to ours."""
    with reported_as_damaged(card_path):
        stored = read_json(card_path)
        require_known_format(card_path, "model", stored["format_version"], FORMAT_VERSION)
        return ModelCard(**stored)


def named_code(card_path: Path) -> list[str]:
    """Return the code that the card names and that is not built in. Refuse an unsaved model."""
    card = read_card(card_path)
    if card.unsaved:
        raise NeurofoldError(_why_unsaved(card))
    with reported_as_damaged(card_path):
        return card.component.foreign_code


def unsaved_notes(run_folder: Path) -> list[Note]:
    """Return a warning if any of the run's models could not be saved."""
    for card_path in sorted(run_folder.glob("folds/*/model-*.json")):
        card = read_card(card_path)
        if card.unsaved:
            return [Note.warning(_why_unsaved(card))]
    return []


@contextmanager
def reported_as_damaged(card_path: Path) -> Iterator[None]:
    """Report a failure in the block as a damaged model. Each loader has its own errors for that."""
    try:
        yield
    except NeurofoldError:
        raise
    except Exception as error:
        raise NeurofoldError(
            f"The model of {card_path} cannot be loaded ({type(error).__name__}): a file is "
            "missing, damaged, or holds more than weights. Copy the run folder again, or train "
            "again."
        ) from error


def _why_unsaved(card: ModelCard) -> str:
    return (
        f"{card.component} could not be saved without pickle ({card.unsaved}). "
        "The run's scores stand, but it cannot predict new recordings."
    )
