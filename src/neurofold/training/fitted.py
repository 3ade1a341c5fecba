"""A fitted model of either family: scoring with it, and saving and loading it without pickle."""

import dataclasses
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.models.registry import MODELS
from neurofold.storage.files import atomic, read_json, write_json

if TYPE_CHECKING:
    import torch

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ModelCard:
    """The JSON file beside the weights: all that is needed to rebuild the model."""

    model: dict[str, Any]
    shape: list[int]
    features: list[str]
    classes: int
    scaling: str  # of a network's input
    channel: str  # the only channel that it scores, or empty
    history: list[dict[str, float]]
    format_version: int = FORMAT_VERSION

    @property
    def is_network(self) -> bool:
        return MODELS[self.model["name"]].is_network


@dataclass(frozen=True)
class Fitted:
    card: ModelCard
    model: Any  # a ScaledNetwork or a scikit-learn estimator

    def probabilities(self, values: NDArray[Any], device: "torch.device | str" = "cpu") -> NDArray[np.float64]:
        if self.card.is_network:
            import torch

            with torch.no_grad():
                scores = self.model.to(device).probabilities(torch.from_numpy(values).to(device))
            return scores.cpu().numpy().astype(np.float64)
        # A class with one person is absent from training when that person is tested.
        scores = np.zeros((len(values), self.card.classes))
        scores[:, self.model.classes_] = self.model.predict_proba(values.astype(np.float64))
        return scores

    def save(self, card_path: Path) -> None:
        """The card is written last: where it exists, the model is whole."""
        if self.card.is_network:
            from neurofold.training.networks import save_tensors

            save_tensors(card_path.with_suffix(".pt"), self.model.cpu().state_dict())
        else:
            import skops.io

            with atomic(card_path.with_suffix(".skops")) as scratch:
                skops.io.dump(self.model, scratch, compression=zipfile.ZIP_DEFLATED)
        write_json(card_path, dataclasses.asdict(self.card))


def fold_folder(run_folder: Path, repeat: int, number: int) -> Path:
    return run_folder / "folds" / str(number) if repeat == 0 else run_folder / "repeats" / f"{repeat}-{number}"


def model_cards(folder: Path) -> list[Path]:
    return sorted(folder.glob("model-*.json"))


def load_fitted(card_path: Path) -> Fitted:
    try:
        stored = read_json(card_path)
        if stored["format_version"] > FORMAT_VERSION:
            raise NeurofoldError(
                f"{card_path} is in model format {stored['format_version']}, and this neurofold reads up to "
                f"{FORMAT_VERSION}. Upgrade neurofold."
            )
        card = ModelCard(**stored)
        load = _load_network if card.is_network else _load_estimator
        return Fitted(card, load(card, card_path))
    except NeurofoldError:
        raise
    except Exception as error:  # each loader has errors of its own for a damaged or foreign file
        raise NeurofoldError(
            f"The model of {card_path} cannot be loaded ({type(error).__name__}): a file is missing, damaged, "
            "or holds more than weights. Copy the run folder again, or train again."
        ) from error


def _load_network(card: ModelCard, card_path: Path) -> Any:
    import torch

    from neurofold.training.scaled import ScaledNetwork

    network = ScaledNetwork(card.model, tuple(card.shape), card.classes, card.features, card.scaling)
    network.load_state_dict(torch.load(card_path.with_suffix(".pt"), map_location="cpu", weights_only=True))
    return network.eval()


def _load_estimator(card: ModelCard, card_path: Path) -> Any:
    import skops.io

    from neurofold.models.estimators import TRUSTED_TYPES

    return skops.io.load(card_path.with_suffix(".skops"), trusted=list(TRUSTED_TYPES))
