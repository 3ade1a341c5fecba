"""A fitted model of either family: scoring with it, and saving and loading it without pickle."""

import dataclasses
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neurofold.components.failures import failures_of
from neurofold.components.fingerprint import (
    PYTHON,
    CodeRecord,
    changes_since,
    record_of,
    require_unchanged,
)
from neurofold.components.importing import package_of, require_trust
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach
from neurofold.components.release_0_1 import changed_sources
from neurofold.config.components import Choice, ModelComponent, model_of, representation_of
from neurofold.errors import NeurofoldError
from neurofold.notes import Note
from neurofold.storage.files import atomic, digest, read_json, write_json
from neurofold.storage.runs import RunInfo
from neurofold.system.global_state import seeded
from neurofold.training.estimators.files import estimator_bytes, estimator_from, foreign_types_in
from neurofold.training.estimators.scores import estimator_probabilities

if TYPE_CHECKING:
    import torch

FORMAT_VERSION = 2
_OF_USERS_CODE = ("code", "representation_code", "probe")  # left out of a card where they are empty
_PROBE_EXAMPLES = 4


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
    code: CodeRecord = field(default_factory=dict)  # the user's, that the model scores with
    representation_code: CodeRecord = field(default_factory=dict)
    probe: list[list[float]] = field(default_factory=list)  # its scores for made-up examples

    @property
    def component(self) -> ModelComponent:
        return model_of(self.model)

    @property
    def is_network(self) -> bool:
        return self.component.is_network

    def weights_beside(self, card_path: Path) -> Path:
        return card_path.with_suffix(".pt" if self.is_network else ".skops")


@dataclass(frozen=True)
class Fitted:
    """A model with its card."""

    card: ModelCard
    model: Any  # a ScaledNetwork or a scikit-learn estimator
    state: PrivateState  # the variables of the user's code, as this model has left them

    def probabilities(
        self, values: NDArray[Any], device: "torch.device | str" = "cpu"
    ) -> NDArray[np.float64]:
        """A row an example, and a column a class."""
        component = self.card.component
        repeatably = seeded(0) if component.foreign_code else nullcontext()
        with failures_of(component, "cannot score"), self.state.in_use(), repeatably:
            if self.card.is_network:
                import torch

                with torch.no_grad():
                    outputs = self.model.to(device).probabilities(
                        torch.from_numpy(values).to(device)
                    )
                scores = outputs.cpu().numpy().astype(np.float64)
            else:
                scores = estimator_probabilities(self.model, values, self.card.classes)
            if not np.isfinite(scores).all():
                raise ValueError("it gives probabilities that are not finite")
        return scores

    def save(self, card_path: Path, sample: NDArray[Any], representation: Choice) -> None:
        """The card is written last: where it exists, the model is whole, or the card says why there is none.

        A user's model counts as saved only if it loads again and gives the same scores for `sample`.
        """
        card = self.card
        if targets := representation_of(representation).foreign_code:
            card = dataclasses.replace(card, representation_code=record_of(Reach.of(targets)))
        try:
            weights = self._weights()
            if card.component.foreign_code:
                card = self._checked(card, weights, sample)
        except Exception as error:
            if not card.component.foreign_code:
                raise
            reason = f"{type(error).__name__}: {error}".partition("\n")[0][:200].rstrip(". ")
            card = dataclasses.replace(card, unsaved=reason)
        else:
            with atomic(card.weights_beside(card_path)) as scratch:
                scratch.write_bytes(weights)
        stored = dataclasses.asdict(card)
        write_json(
            card_path,
            {key: value for key, value in stored.items() if value or key not in _OF_USERS_CODE},
        )

    def probe_scores(self) -> list[list[float]]:
        """For made-up examples. They show a change that the code does not, such as in a file that it reads."""
        noise = np.random.RandomState(0).normal(size=(_PROBE_EXAMPLES, *self.card.shape))
        if self.card.is_network:
            noise = noise * self.model.scale.cpu().numpy() + self.model.offset.cpu().numpy()
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.probabilities(noise.astype(np.float32)).tolist()
        except NeurofoldError:  # it may take only positive numbers, say
            return []

    def _weights(self) -> bytes:
        if self.card.is_network:
            import torch

            buffer = io.BytesIO()
            torch.save(self.model.cpu().state_dict(), buffer)
            return buffer.getvalue()
        return estimator_bytes(self.model)

    def _checked(self, card: ModelCard, weights: bytes, sample: NDArray[Any]) -> ModelCard:
        """The card, with all that tells later whether the model is still this one."""
        reloaded = _rebuilt(card, weights, trust=True)
        scores = self.probabilities(sample)
        if not np.allclose(reloaded.probabilities(sample), scores, atol=1e-5):
            is_repeatable = np.allclose(self.probabilities(sample), scores, atol=1e-5)
            if is_repeatable:
                raise ValueError(
                    "loaded again, it gives other scores, so some of its state is not in its weights"
                )
        probe = reloaded.probe_scores()
        code = record_of(_code_of(card, reloaded.model))
        return dataclasses.replace(
            card, code=code, probe=probe if _agree(probe, reloaded.probe_scores()) else []
        )


def fold_folder(run_folder: Path, repeat: int, number: int) -> Path:
    """Where a fold's files are. Only the first repeat has models."""
    return (
        run_folder / "folds" / str(number)
        if repeat == 0
        else run_folder / "repeats" / f"{repeat}-{number}"
    )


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
            return [Note.warning(_why_unsaved(card))]
    return []


def named_code(card_path: Path) -> list[str]:
    """The code beyond the built-in components that the card names. Raises if the model was not saved."""
    card = read_card(card_path)
    if card.unsaved:
        raise NeurofoldError(_why_unsaved(card))
    with _reported_as_damaged(card_path):
        return card.component.foreign_code


def foreign_types(card_path: Path) -> list[str]:
    """The types in an estimator's file that no built-in model has. Finding them imports none, and takes a while."""
    card = read_card(card_path)
    with _reported_as_damaged(card_path):
        return (
            [] if card.is_network else foreign_types_in(card.weights_beside(card_path).read_bytes())
        )


def load_fitted(card_path: Path, *, trust: bool = False) -> Fitted:
    """Without `trust`, only a built-in model loads. A user's is refused if its code has changed."""
    require_trust(card_path, named_code(card_path), trust)
    card = read_card(card_path)
    with _reported_as_damaged(card_path):
        try:
            fitted = _rebuilt(card, card.weights_beside(card_path).read_bytes(), trust)
        except TypeError:  # which is how skops refuses a type, before it builds anything
            require_trust(card_path, foreign_types(card_path), trust)
            raise
        if card.probe and not _agree(card.probe, fitted.probe_scores()):
            require_unchanged(
                ["an object, a package or a file that it uses"], _no_longer_the_model(card)
            )
    return fitted


def check_code(info: RunInfo, card_path: Path) -> list[Note]:
    """Refuse a run whose representation has changed, or whose model has if its card is too old to tell.
    Returns a warning where that cannot be known. This imports the code that the run names."""
    card, representation = read_card(card_path), representation_of(info.preparation.representation)
    if card.representation_code:
        changes = changes_since(card.representation_code, Reach.of(representation.foreign_code))
        require_unchanged(changes, f"{representation} no longer gives the features that it gave")
    unrecorded = [] if card.representation_code else representation.foreign_code
    unrecorded += [] if card.code else card.component.foreign_code
    changed = changed_sources(
        {target: info.sources[target] for target in unrecorded if target in info.sources}
    )
    if info.versions.get("python", "").startswith(f"{PYTHON}."):
        require_unchanged(changed, "This run cannot predict")
    return [
        Note.warning(
            f"{name} was trained with another Python, so an edit to it would go unnoticed."
        )
        for name in changed
    ]


def resume_fitted(card_path: Path, model: Choice) -> Fitted | None:
    """The model that an interrupted run saved here, unless it names code that these settings do not."""
    if (
        not card_path.exists()
        or (card := read_card(card_path)).unsaved
        or digest(card.model) != digest(model)
    ):
        return None
    return None if foreign_types(card_path) else load_fitted(card_path, trust=True)


def _why_unsaved(card: ModelCard) -> str:
    return (
        f"{card.component} could not be saved without pickle ({card.unsaved}). "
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


def _rebuilt(card: ModelCard, weights: bytes, trust: bool) -> Fitted:
    users_code = failures_of(
        card.component, "cannot be loaded", "It needs the code that it was trained with."
    )
    with users_code if card.component.foreign_code else nullcontext():
        estimator = None if card.is_network else estimator_from(weights, trust=trust)
        code = _code_of(card, estimator)
        if card.code:
            require_unchanged(changes_since(card.code, code), _no_longer_the_model(card))
        state = PrivateState(code)
        if not card.is_network:
            return Fitted(card, estimator, state)
        with state.in_use(), seeded(0):
            return Fitted(card, _rebuilt_network(card, weights), state)


def _code_of(card: ModelCard, model: Any) -> Reach:
    """A network is built again by the code that its keys name. An estimator needs only the code that it holds."""
    targets = card.component.foreign_code
    return (
        Reach([model], map(package_of, targets))
        if targets and not card.is_network
        else Reach.of(targets)
    )


def _no_longer_the_model(card: ModelCard) -> str:
    return f"{card.component} is no longer the model that was trained"


def _agree(scores: list[list[float]], others: list[list[float]]) -> bool:
    return np.shape(scores) == np.shape(others) and np.allclose(scores, others, atol=1e-3)


def _rebuilt_network(card: ModelCard, weights: bytes) -> Any:
    import torch

    from neurofold.training.scaled import ScaledNetwork

    network = ScaledNetwork(
        card.model, tuple(card.shape), card.classes, card.features, card.scaling, card.rate
    )
    network.load_state_dict(torch.load(io.BytesIO(weights), map_location="cpu", weights_only=True))
    return network.eval()
