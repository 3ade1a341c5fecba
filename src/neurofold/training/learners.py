"""The learners: all that differs between a network and an estimator, behind one interface.

A learner checks, fits, predicts, saves and loads. `learner_for` chooses it, and its callers need
not know which they have. Torch takes longer to load than most estimators take to fit, so the
network's learner imports it only in the methods that compute.
"""

import io
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from neurofold.components.failures import failures_of
from neurofold.components.importing import package_of
from neurofold.components.isolation import PrivateState, forget_cached_results
from neurofold.components.reach import Reach
from neurofold.config.components import Choice, ModelComponent, model_of, nested_values, targets_in
from neurofold.config.settings import Settings, TrainerSettings, TrainingSettings, deciding_keys
from neurofold.errors import NeurofoldError
from neurofold.notes import Note
from neurofold.prep.store import Store
from neurofold.splits.groups import independent_unit
from neurofold.system.cores import may_use_gpu
from neurofold.system.global_state import seeded
from neurofold.system.memory import require_memory
from neurofold.training.building import build_estimator
from neurofold.training.estimators import fitting, saving
from neurofold.training.estimators.with_torch import input_type
from neurofold.training.model_card import ModelCard
from neurofold.training.pretraining import source_digest
from neurofold.training.task import Epoch, Listener, Task, cropped_shape, n_outputs, name_of_outputs

if TYPE_CHECKING:  # it loads scikit-learn, which predicting does without
    from neurofold.splits.folds import Fold

_ARITHMETIC_KEYS = ("accelerator", "devices", "nodes", "precision", "deterministic")
_IMBALANCED = 1.5  # the ratio of class sizes that is worth a note
_BALANCED_WEIGHTS = ("balanced", "balanced_subsample")  # values of scikit-learn's `class_weight`
_BROADCAST_WARNING = "Using a target size"  # of torch's losses
_BYTES_A_VALUE = 16  # the float64 that an estimator is given, and one copy of that


def learner_for(model: Choice) -> "Learner":
    """Return the learner of the model that settings or a model card name."""
    component = model_of(model)
    return NetworkLearner(component) if component.is_network else EstimatorLearner(component)


@dataclass(frozen=True)
class Learner(ABC):
    """Checks, fits, predicts with, saves and loads the models of one component.

    The methods that are not abstract suit a model that is fitted in one call, on the CPU.
    """

    component: ModelComponent

    weights_suffix: ClassVar[str]
    needs_validation = False  # whether a fold sets people aside for it
    is_resumable = False  # whether a killed fit goes on from a checkpoint
    uses_devices = False  # whether GPUs and DDP ranks are of use to it

    # The steps of the work.

    @abstractmethod
    def check(self, store: Store, settings: Settings) -> list[Note]:
        """Refuse a model that cannot take the examples. Return what its author should be told."""

    @abstractmethod
    def require_memory(self, store: Store, settings: Settings, rows: np.ndarray) -> None:
        """Refuse a fit on these rows that needs more memory than is left."""

    @abstractmethod
    def fit(
        self, task: Task, checkpoint: Path | None, listener: Listener
    ) -> tuple[Any, list[Epoch]]:
        """Fit a new model, and return it with its epochs. Call it inside `isolated`."""

    @abstractmethod
    def predict(self, model: Any, values: np.ndarray, classes: int, device: Any) -> np.ndarray:
        """Return the probabilities, of shape (examples, classes), or numbers (examples, 1)."""

    def predict_finite(
        self, model: Any, values: np.ndarray, classes: int, device: Any
    ) -> np.ndarray:
        """Return what `predict` does, and raise a ValueError if any of it is NaN or infinite."""
        scores = self.predict(model, values, classes, device)
        if not np.isfinite(scores).all():
            raise ValueError(f"it gives {name_of_outputs(classes)} that are not finite")
        return scores

    @abstractmethod
    def save(self, model: Any) -> bytes:
        """Return the content of the model's file, which holds no pickle."""

    @abstractmethod
    def load(self, card: ModelCard, weights: bytes, trust: bool) -> tuple[Any, PrivateState]:
        """Return the model that `save` was given, and its own copy of the user's objects."""

    # The user's code.

    def code_to_fit(self, settings: Settings) -> list[str]:
        """Return the targets that a fit runs, apart from those that are built in."""
        return self.component.foreign_code

    def code_to_predict(self, model: Any) -> Reach:
        """Return the user's code that a saved model needs."""
        return Reach.of(self.component.foreign_code)

    def foreign_types(self, weights_path: Path) -> list[str]:
        """Return the types in a model's file that no built-in model has, and import none."""
        return []

    @contextmanager
    def isolated(self, settings: Settings, seed: int = 0) -> Iterator[PrivateState]:
        """Give the block its own copy of the user's objects, and its own random numbers."""
        forget_cached_results()
        state = PrivateState(Reach.of(self.code_to_fit(settings)))
        with state.in_use(), seeded(seed), ExitStack() as restoring:
            if settings.dataset.target:
                # A loss of outputs (batch, 1) and labels (batch,) would learn only the mean.
                restoring.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("error", _BROADCAST_WARNING)
            yield state

    # The machine.

    def claim_devices(self, trainer: TrainerSettings, slot: int) -> None:  # noqa: B027
        """Set this process up for its share of the machine. Call it before `isolated`."""

    def device(self, trainer: TrainerSettings) -> Any:
        """Return the device that the test people are scored on."""
        return "cpu"

    def hardware(self, settings: Settings) -> dict[str, str]:
        """Return the `device` that a fit would use here and, where it can vary, the `precision`."""
        return {"device": "CPU"}

    def forecast_cpu_seconds(
        self, store: Store, settings: Settings, folds: list["Fold"]
    ) -> float | None:
        """Return how long the folds may take for want of a GPU, or None if they lack none."""
        return None

    # What a run records.

    @abstractmethod
    def deciding_keys(self, settings: Settings) -> dict[str, Any]:
        """Return the changed settings, with only what matters of `training` and `trainer`."""

    def input_shape(self, store: Store, settings: Settings) -> tuple[int, ...]:
        """Return the shape of the examples that a model is built for."""
        return store.shape

    def describe(self, model: Any) -> dict[str, Any]:
        """Return what a fold's record says of how the model was fitted."""
        return {}

    def to_stored_scale(self, model: Any, values: np.ndarray) -> np.ndarray:
        """Return standardised values at the size of the model's examples, if it knows that."""
        return values


class NetworkLearner(Learner):
    """Trains a `ScaledNetwork` with Lightning."""

    weights_suffix = ".pt"
    needs_validation = True
    is_resumable = True
    uses_devices = True

    def check(self, store: Store, settings: Settings) -> list[Note]:
        from neurofold.training.network_checks import check_network

        return check_network(store, settings)

    def require_memory(self, store: Store, settings: Settings, rows: np.ndarray) -> None:
        from neurofold.training.network_checks import require_memory_for_batches

        require_memory_for_batches(store, settings, len(rows))

    def fit(
        self, task: Task, checkpoint: Path | None, listener: Listener
    ) -> tuple[Any, list[Epoch]]:
        from neurofold.training.trainer import fit_network

        return fit_network(task, checkpoint, listener)

    def predict(self, model: Any, values: np.ndarray, classes: int, device: Any) -> np.ndarray:
        import torch

        from neurofold.training.devices import without_tf32

        with torch.no_grad(), without_tf32():  # so that a CPU later gives the same scores
            scores = model.to(device).probabilities(torch.from_numpy(values).to(device))
        return scores.cpu().numpy().astype(np.float64)

    def save(self, model: Any) -> bytes:
        import torch

        buffer = io.BytesIO()
        torch.save(model.cpu().state_dict(), buffer)
        return buffer.getvalue()

    def load(self, card: ModelCard, weights: bytes, trust: bool) -> tuple[Any, PrivateState]:
        import torch

        from neurofold.training.scaled_network import scaled_network

        # It is built again, by the code that its keys name.
        state = card.private_state(Reach.of(self.component.foreign_code))
        with state.in_use(), seeded(0):
            network = scaled_network(
                card.model, tuple(card.shape), card.classes, card.features, card.scaling, card.rate
            )
            tensors = torch.load(io.BytesIO(weights), map_location="cpu", weights_only=True)
            network.load_state_dict(tensors)
            return network.eval(), state

    def code_to_fit(self, settings: Settings) -> list[str]:
        training = settings.training
        targets = self.component.foreign_code
        if training.optimiser != TrainingSettings().optimiser:
            targets += targets_in(training.optimiser)
        return targets + targets_in(training.callbacks)

    def claim_devices(self, trainer: TrainerSettings, slot: int) -> None:
        from neurofold.training.devices import claim_share

        claim_share(trainer, slot)

    def device(self, trainer: TrainerSettings) -> Any:
        from neurofold.training.devices import scoring_device

        return scoring_device(trainer)

    def hardware(self, settings: Settings) -> dict[str, str]:
        from neurofold.training.devices import device_name, precision

        return {
            "device": device_name(self.device(settings.trainer)),
            "precision": precision(settings.trainer, settings.training.target_loss),
        }

    def forecast_cpu_seconds(
        self, store: Store, settings: Settings, folds: list["Fold"]
    ) -> float | None:
        from neurofold.training.network_checks import longest_seconds

        if self.device(settings.trainer).type != "cpu":
            return None
        with self.isolated(settings):
            return longest_seconds(store, settings, folds)

    def deciding_keys(self, settings: Settings) -> dict[str, Any]:
        keys = deciding_keys(settings)
        if settings.training.init_from is not None:
            keys["training"]["init_from"] = source_digest(settings.training.init_from)
        changed = keys.get("trainer", {})
        arithmetic = {name: changed[name] for name in _ARITHMETIC_KEYS if name in changed}
        if settings.trainer.accelerator == "auto" and may_use_gpu("auto"):
            from neurofold.training.devices import uses_gpu

            if uses_gpu(settings.trainer):
                arithmetic["accelerator"] = "gpu"
        return keys | {"trainer": arithmetic}

    def input_shape(self, store: Store, settings: Settings) -> tuple[int, ...]:
        return cropped_shape(store, settings)

    def describe(self, model: Any) -> dict[str, Any]:
        from neurofold.training.lightning_module import own_hooks

        # The methods paragraph must not name our optimiser where a module brought its own.
        hooks = own_hooks(model)
        return {"own_hooks": hooks} if hooks else {}

    def to_stored_scale(self, model: Any, values: np.ndarray) -> np.ndarray:
        return values * model.scale.cpu().numpy() + model.offset.cpu().numpy()


class EstimatorLearner(Learner):
    """Fits a scikit-learn estimator."""

    weights_suffix = ".skops"

    def check(self, store: Store, settings: Settings) -> list[Note]:
        """Refuse one that cannot be built or classify. Note imbalanced classes for a user's."""
        if settings.training.init_from is not None:
            raise NeurofoldError(
                f"training.init_from needs a network, and {self.component} is an estimator, which "
                "is always fitted anew. Leave the key out, or choose the network of that run."
            )
        if settings.dataset.target:
            if classifier := fitting.classifier_in(self.build(store, settings)):
                raise NeurofoldError(
                    f"{self.component} cannot predict dataset.target: {classifier} is a "
                    "classifier. Use a regressor in its place, such as sklearn.linear_model.Ridge."
                )
            return []
        if regressor := fitting.regressor_in(self.build(store, settings)):
            raise NeurofoldError(
                f"{self.component} cannot tell classes apart: {regressor} is a regressor, which "
                "predicts a number. Name that in dataset.target, or use a classifier, such as "
                "sklearn.linear_model.RidgeClassifier or sklearn.ensemble.ExtraTreesClassifier."
            )
        sizes = store.table["label"].value_counts()
        is_balanced = self.component.is_built_in or _asks_for_balance(self.component.options)
        if is_balanced or sizes.max() <= _IMBALANCED * sizes.min():
            return []
        return [
            Note(
                f"The classes have {sizes.min()} to {sizes.max()} examples, and neurofold does not "
                f"balance them for {self.component}. Unless it does so itself, as with "
                'class_weight="balanced", it will favour the largest.'
            )
        ]

    def require_memory(self, store: Store, settings: Settings, rows: np.ndarray) -> None:
        """Refuse more rows than the memory holds. An estimator is given them all at once."""
        remedy = "Use fewer channels (signal.max_channels) or less of each recording (signal.span)"
        if getattr(self.build(store, settings), "ignores_repeats", False):
            rows = rows[~store.is_repeat(rows)]
        elif store.is_repeat(rows).any():
            remedy = (
                "Use model=ensemble, which takes a pooled recording once, or fewer channels "
                "(signal.max_channels)"
            )
        values = math.prod(store.shape)
        work = f"Fitting {self.component} on {len(rows):,} examples of {values:,} values"
        require_memory(_BYTES_A_VALUE * len(rows) * values, work, remedy)

    def fit(
        self, task: Task, checkpoint: Path | None, listener: Listener
    ) -> tuple[Any, list[Epoch]]:
        """Fit an estimator. A pooled recording weighs by its length, unless it ignores repeats."""
        store, train = task.store, task.train
        estimator = self.build(store, task.settings, task.seed)
        if getattr(estimator, "ignores_repeats", False):
            train = train[~store.is_repeat(train.index.to_numpy())]
        remedy = ""
        if len(store.shape) == 1:
            remedy = "It was given feature vectors; model.takes=series gives it raw windows."
        with failures_of(self.component, "cannot be fitted", remedy):
            values = store.read(train.index.to_numpy()).astype(input_type(estimator))
            groups = train[independent_unit(train)].to_numpy(np.str_)
            return fitting.fit_estimator(estimator, values, task.targets(train), groups), []

    def predict(self, model: Any, values: np.ndarray, classes: int, device: Any) -> np.ndarray:
        if classes == 1:
            return fitting.estimator_numbers(model, values)
        return fitting.estimator_probabilities(model, values, classes)

    def save(self, model: Any) -> bytes:
        return saving.estimator_bytes(model)

    def load(self, card: ModelCard, weights: bytes, trust: bool) -> tuple[Any, PrivateState]:
        if self.component.foreign_code:
            estimator = saving.estimator_from(weights, trust=trust)
        else:
            estimator = saving.built_in_estimator_from(weights)
        return estimator, card.private_state(self.code_to_predict(estimator))

    def code_to_predict(self, model: Any) -> Reach:
        # It is not built again from its keys, and so needs only the code that it holds.
        if targets := self.component.foreign_code:
            return Reach([model], map(package_of, targets))
        return super().code_to_predict(model)

    def foreign_types(self, weights_path: Path) -> list[str]:
        return saving.foreign_types_in(weights_path.read_bytes())

    def deciding_keys(self, settings: Settings) -> dict[str, Any]:
        return deciding_keys(settings) | {"training": settings.training.per_channel, "trainer": {}}

    def build(self, store: Store, settings: Settings, seed: int = 0) -> Any:
        """Build an unfitted estimator for the store's examples."""
        preparation = store.info.preparation
        with failures_of(self.component, "cannot be built"):
            return build_estimator(
                settings.model,
                store.shape,
                n_outputs(store, settings),
                preparation.features,
                preparation.rate,
                seed=seed,
                selection=settings.selection,
                keep=settings.imfs_kept,
            )


def _asks_for_balance(option: Any) -> bool:
    """Return whether an option's value, or any nested in it, asks for balanced class weights."""
    texts = [value for value in nested_values(option) if isinstance(value, str)]
    return any(text in _BALANCED_WEIGHTS for text in texts)
