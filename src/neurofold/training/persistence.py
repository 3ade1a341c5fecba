"""A fitted model of either family: scoring with it, and saving and loading it without pickle."""

import dataclasses
import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neurofold.components.failures import failures_of
from neurofold.components.trust import require_trust
from neurofold.config.components import Choice, ModelComponent, model_of
from neurofold.errors import NeurofoldError
from neurofold.notes import Note
from neurofold.storage.files import atomic, digest, read_json, write_json
from neurofold.training.estimator_files import estimator_bytes, estimator_from, foreign_types_in
from neurofold.training.estimators import estimator_probabilities

if TYPE_CHECKING:
    import torch

FORMAT_VERSION = 2


@dataclass(frozen=True)
class ModelCard:
    """The JSON file beside the weights: all that is needed to rebuild the model."""

    model: Choice
    shape: list[int]
    features: list[str]
    classes: int
    scaling: str  # of a network's input
    channel: str  # the only channel that it scores, or empty
    history: list[dict[str, float]]
    rate: float = 0.0  # of its examples, for a constructor that takes `sfreq`
    unsaved: str = ""  # why there are no weights beside this card
    format_version: int = FORMAT_VERSION

    @property
    def part(self) -> ModelComponent:
        return model_of(self.model)

    @property
    def is_network(self) -> bool:
        return self.part.is_network

    def weights_beside(self, card_path: Path) -> Path:
        return card_path.with_suffix(".pt" if self.is_network else ".skops")


@dataclass(frozen=True)
class Fitted:
    """A model with its card."""

    card: ModelCard
    model: Any  # a ScaledNetwork or a scikit-learn estimator

    def probabilities(self, values: NDArray[Any], device: "torch.device | str" = "cpu") -> NDArray[np.float64]:
        """A row an example, and a column a class."""
        with failures_of(self.card.part, "cannot score"):
            if self.card.is_network:
                import torch

                with torch.no_grad():
                    outputs = self.model.to(device).probabilities(torch.from_numpy(values).to(device))
                scores = outputs.cpu().numpy().astype(np.float64)
            else:
                scores = estimator_probabilities(self.model, values, self.card.classes)
            if not np.isfinite(scores).all():
                raise ValueError("it gives probabilities that are not finite")
        return scores

    def save(self, card_path: Path, sample: NDArray[Any]) -> None:
        """The card is written last: where it exists, the model is whole, or the card says why there is none.

        A user's model counts as saved only if it loads again and gives the same scores for `sample`.
        """
        card = self.card
        try:
            weights = self._weights()
            if card.part.foreign_code:
                self._check_reloading(weights, sample)
        except Exception as error:
            if not card.part.foreign_code:
                raise
            reason = f"{type(error).__name__}: {error}".partition("\n")[0][:200].rstrip(". ")
            card = dataclasses.replace(card, unsaved=reason)
        else:
            with atomic(card.weights_beside(card_path)) as scratch:
                scratch.write_bytes(weights)
        write_json(card_path, dataclasses.asdict(card))

    def _weights(self) -> bytes:
        if self.card.is_network:
            import torch

            buffer = io.BytesIO()
            torch.save(self.model.cpu().state_dict(), buffer)
            return buffer.getvalue()
        return estimator_bytes(self.model)

    def _check_reloading(self, weights: bytes, sample: NDArray[Any]) -> None:
        reloaded = Fitted(self.card, _rebuilt(self.card, weights, trust=True))
        scores = self.probabilities(sample)
        if not np.allclose(reloaded.probabilities(sample), scores, atol=1e-5):
            is_repeatable = np.allclose(self.probabilities(sample), scores, atol=1e-5)
            if is_repeatable:
                raise ValueError("loaded again, it gives other scores, so some of its state is not in its weights")


def fold_folder(run_folder: Path, repeat: int, number: int) -> Path:
    """Where a fold's files are. Only the first repeat has models."""
    return run_folder / "folds" / str(number) if repeat == 0 else run_folder / "repeats" / f"{repeat}-{number}"


def model_cards(folder: Path) -> list[Path]:
    """The cards of a fold's models: one, or one for each channel."""
    return sorted(folder.glob("model-*.json"))


def read_card(card_path: Path) -> ModelCard:
    """Read a card of any format up to ours. This imports nothing that it names."""
    with _reported_as_damaged(card_path):
        stored = read_json(card_path)
        if stored["format_version"] > FORMAT_VERSION:
            raise NeurofoldError(
                f"{card_path} is in model format {stored['format_version']}, and this neurofold reads up to "
                f"{FORMAT_VERSION}. Upgrade neurofold."
            )
        return ModelCard(**stored)


def unsaved_notes(run_folder: Path) -> list[Note]:
    """A warning if any of the run's models could not be saved."""
    for card_path in sorted(run_folder.glob("folds/*/model-*.json")):
        if (card := read_card(card_path)).unsaved:
            return [Note.warning(f"{_why_unsaved(card)}")]
    return []


def named_code(card_path: Path) -> list[str]:
    """The code beyond the built-in parts that the card names. Raises if the model was not saved."""
    card = read_card(card_path)
    if card.unsaved:
        raise NeurofoldError(_why_unsaved(card))
    with _reported_as_damaged(card_path):
        return card.part.foreign_code


def foreign_types(card_path: Path) -> list[str]:
    """The types in an estimator's file that no built-in model has. Finding them imports none, and takes a while."""
    card = read_card(card_path)
    with _reported_as_damaged(card_path):
        return [] if card.is_network else foreign_types_in(card.weights_beside(card_path).read_bytes())


def load_fitted(card_path: Path, *, trust: bool = False) -> Fitted:
    """Without `trust`, only a built-in model loads."""
    require_trust(card_path, named_code(card_path), trust)
    card = read_card(card_path)
    with _reported_as_damaged(card_path):
        try:
            return Fitted(card, _rebuilt(card, card.weights_beside(card_path).read_bytes(), trust))
        except TypeError:  # which is how skops refuses a type, before it builds anything
            require_trust(card_path, foreign_types(card_path), trust)
            raise


def resume_fitted(card_path: Path, model: Choice) -> Fitted | None:
    """The model that an interrupted run saved here, unless it names code that these settings do not."""
    if not card_path.exists() or (card := read_card(card_path)).unsaved or digest(card.model) != digest(model):
        return None
    return None if foreign_types(card_path) else load_fitted(card_path, trust=True)


def _why_unsaved(card: ModelCard) -> str:
    return (
        f"{card.part} could not be saved without pickle ({card.unsaved}). "
        "The run's scores stand, but it cannot predict new recordings."
    )


@contextmanager
def _reported_as_damaged(card_path: Path) -> Iterator[None]:
    try:
        yield
    except NeurofoldError:
        raise
    except Exception as error:  # each loader has errors of its own for a damaged or foreign file
        raise NeurofoldError(
            f"The model of {card_path} cannot be loaded ({type(error).__name__}): a file is missing, damaged, "
            "or holds more than weights. Copy the run folder again, or train again."
        ) from error


def _rebuilt(card: ModelCard, weights: bytes, trust: bool) -> Any:
    users_code = failures_of(card.part, "cannot be loaded", "It needs the code that it was trained with.")
    with users_code if card.part.foreign_code else nullcontext():
        return _rebuilt_network(card, weights) if card.is_network else estimator_from(weights, trust=trust)


def _rebuilt_network(card: ModelCard, weights: bytes) -> Any:
    import torch

    from neurofold.training.scaled import ScaledNetwork

    network = ScaledNetwork(card.model, tuple(card.shape), card.classes, card.features, card.scaling, card.rate)
    network.load_state_dict(torch.load(io.BytesIO(weights), map_location="cpu", weights_only=True))
    return network.eval()
