"""The three ways to debug a network. Each is a callback, with its arguments for the Trainer.

They go through `fit_network` as any fit does, and so meet the same Trainer, LightningModule and
DataModule. They print what they measure, and save nothing.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning_utilities import apply_to_collection
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.profilers import SimpleProfiler
from torch import Tensor

from neurofold.config.settings import AugmentSettings
from neurofold.datasets.findings import some_of
from neurofold.errors import NeurofoldError
from neurofold.models.network import PlainModule, evaluating
from neurofold.splits.targets import TARGET
from neurofold.system.terminal import say, warn
from neurofold.training import devices
from neurofold.training.datamodule import examples_per_epoch
from neurofold.training.scaled_network import ScaledNetwork
from neurofold.training.task import Task
from neurofold.training.trainer import Debugger, fit_network

Timing = tuple[str, int, float]  # a stage, how often it ran, and its seconds in all

_OVERFIT_EXAMPLES = 8
_OVERFIT_STEPS = 500
_STEPS_SHOWN = (1, 2, 5, 10, 20, 50, 100, 200, 300, 400)
_LEARNT = 0.9  # the probability of its own class. A second softmax can give 0.73 at most.
_LEARNT_ERROR = 0.25  # in standard deviations. Dropout and batch norm leave some error.
_SAME_PROBABILITY = 0.01  # far above the rounding that depends on a batch's size
_TIMED_STEPS = 20
_TIMED_VALIDATION_BATCHES = 5


def fit_one_batch(task: Task) -> ScaledNetwork:
    """Train and validate on one batch each, print their shapes and losses, and return the model."""
    # float16 overflows on purpose while its loss scale settles.
    detect_anomaly = task.settings.trainer.precision != "16-mixed"
    shapes = _BatchShapes(fast_dev_run=True, detect_anomaly=detect_anomaly)
    model, (epoch,) = fit_network(_for_epochs(task, 1), debugger=shapes)

    def loss(name: str) -> str:
        return f"loss {epoch[name]:.4g}" if name in epoch else "its step returns no loss"

    say(f"Network:    {sum(weights.numel() for weights in model.parameters()):,} parameters")
    say(f"Training:   {shapes.training}, {loss('train_loss')}")
    if shapes.validation:
        say(f"Validation: {shapes.validation}, {loss('val_loss')}")
    else:
        say("Validation: none, since nobody is set aside for it")
    return model


def overfit_one_batch(task: Task) -> None:
    """Train on one batch until it is learnt by heart. If it is not, raise what was measured."""
    is_number = bool(task.settings.dataset.target)
    batch = _varied_batch(task)
    task = _for_epochs(
        replace(task, train=batch, val=batch),  # a module's scheduler may watch `val_loss`
        _OVERFIT_STEPS,
        batch_size=len(batch),
        steps_per_epoch=None,
        balance="none",
        augment=AugmentSettings(),
        crop=None,
        schedule="constant",
        callbacks={},
    )
    debugger = _OverfittingNumbers(task) if is_number else _Overfitting(task)
    kinds = (
        f"{batch[TARGET].nunique()} values" if is_number else f"{batch['label'].nunique()} classes"
    )
    say(f"One batch of {len(batch)} examples of {kinds}, up to {_OVERFIT_STEPS} steps:")
    say(f"{'step':>6} {'loss':>10} {'right':>7} {debugger.measure:>19}")
    fit_network(task, debugger=debugger)


def time_steps(task: Task) -> list[Timing]:
    """Train for a few steps under Lightning's profiler, and return the time of each stage."""
    training = task.settings.training
    steps_per_epoch = math.ceil(examples_per_epoch(training, len(task.train)) / training.batch_size)
    epochs = math.ceil(_TIMED_STEPS / steps_per_epoch)
    stopwatch = _Stopwatch(devices.scoring_device(task.settings.trainer), len(task.val) > 0)
    fit_network(_for_epochs(task, epochs), debugger=stopwatch)
    return stopwatch.timings


def _for_epochs(task: Task, epochs: int, **changes: Any) -> Task:
    """Return the task with so many epochs, none of our reasons to stop sooner, and `changes`."""
    settings = task.settings
    precision = devices.precision(settings.trainer, settings.training.target_loss)
    changes |= {"patience": None, "target_loss": None, "min_learning_rate": None}
    training = replace(settings.training, epochs=epochs, **changes)
    trainer = replace(settings.trainer, precision=precision)
    return replace(task, settings=replace(settings, training=training, trainer=trainer))


def _varied_batch(task: Task) -> pd.DataFrame:
    """Return as many training rows of each class, spread over its recordings or over the target."""
    distinct = task.train[~task.store.is_repeat(task.train.index.to_numpy())]
    if TARGET in distinct:
        distinct = distinct.sort_values(TARGET, kind="stable").assign(label="")
    by_class = distinct.groupby("label")
    size = min(_OVERFIT_EXAMPLES, task.settings.training.batch_size)
    per_class = max(1, size // by_class.ngroups)
    parts = []
    for _, rows in by_class:
        positions = np.linspace(0, len(rows) - 1, per_class).astype(int)
        parts.append(rows.iloc[np.unique(positions)])
    return pd.concat(parts).sort_index()


class _BatchShapes(Debugger):
    """Notes the shapes of the training and the validation batch."""

    training = ""
    validation = ""

    def on_train_batch_start(self, trainer: Trainer, _: Any, batch: Any, *__: Any) -> None:
        self.training = self._describe(batch)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, *_: Any, **__: Any
    ) -> None:
        self.validation = self._describe(batch)

    def on_before_backward(self, trainer: Trainer, _: LightningModule, loss: Tensor) -> None:
        if not loss.isfinite().all():
            raise NeurofoldError(
                f"The loss of the first batch, of {self.training}, is not finite. No weight has "
                "changed yet, so look for a logarithm, a root or a division in the network."
            )

    @staticmethod
    def _describe(batch: Any) -> str:
        shapes: list[str] = []
        apply_to_collection(batch, Tensor, lambda part: shapes.append(str(tuple(part.shape))))
        return f"examples {shapes[0]}, labels {', '.join(shapes[1:])}"


class _Overfitting(Debugger):
    """Scores the batch after each step as people are scored, and gives the verdict.

    The batch is learnt when each example's own class has a probability of `_LEARNT`.
    """

    measure = "lowest probability"
    _nouns = ("probability", "probabilities")
    _success = f"each example's own class has at least {_LEARNT}"
    _failure = f"an example's own class has a probability of {{:.3f}}, and each needs {_LEARNT}"
    _read_as = "logits"

    def __init__(self, task: Task) -> None:
        # `min_epochs` overrules an EarlyStopping that the module brings.
        super().__init__(overfit_batches=1, min_epochs=_OVERFIT_STEPS)
        self._values = torch.from_numpy(task.store.read(task.train.index.to_numpy()))
        self._labels = torch.from_numpy(task.labels(task.train))
        self._loss = math.nan  # of the latest step
        self._losses: list[float] = []
        self._initial: dict[str, Tensor] = {}
        self._with_gradient: set[str] = set()
        self._with_bad_gradient: list[str] = []
        self._is_learnt = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._values = self._values.to(pl_module.device)
        self._labels = self._labels.to(pl_module.device)
        for name, weights in self._parameters().items():
            self._initial[name] = weights.detach().clone()

    def on_before_backward(self, trainer: Trainer, _: LightningModule, loss: Tensor) -> None:
        self._loss = float(loss.detach().mean())
        if not math.isfinite(self._loss):
            raise self._not_finite("The loss is")

    def on_after_backward(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._with_bad_gradient = []
        for name, weights in self._parameters().items():
            if weights.grad is None:
                continue
            gradient = weights.grad.to_dense()
            if name not in self._with_gradient and gradient.any():
                self._with_gradient.add(name)
            if not gradient.sum().isfinite():
                self._with_bad_gradient.append(name)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        outputs = self._outputs(self._values)
        if not outputs.isfinite().all():
            raise self._not_finite("The outputs are")
        self._losses.append(self._loss)
        self._is_learnt, worst, n_right = self._judge(outputs)
        step = len(self._losses)
        if self._is_learnt or step in (*_STEPS_SHOWN, _OVERFIT_STEPS):
            right = f"{n_right}/{len(outputs)}"
            say(f"{step:>6} {self._loss:>10.4g} {right:>7} {worst:>19.3f}")
        if self._is_learnt:
            trainer.fit_loop.min_epochs = 0
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        steps = len(self._losses)
        faults = self._parameter_faults() + self._scoring_faults()
        if self._is_learnt:
            say(f"Learnt by step {steps}: {self._success}.")
            for fault in faults:
                warn(fault)
            return
        faults += self._output_faults()
        _, worst, _ = self._judge(self._outputs(self._values))
        verdict = f"Not learnt in {steps} steps: {self._failure.format(worst)}."
        faults = faults or [self._mode_fault() or self._course_of_loss()]
        raise NeurofoldError("\n- ".join([verdict, *faults]))

    def _parameters(self) -> dict[str, torch.nn.Parameter]:
        """Return the parameters, under the names that the network's author gave them."""
        network = self.model.network
        module = network.module if isinstance(network, PlainModule) else network
        return dict(module.named_parameters())

    def _outputs(self, values: Tensor) -> Tensor:
        with torch.no_grad(), evaluating(self.model):
            return self.model(values.clone()).float()

    def _scores(self, values: Tensor) -> Tensor:
        return self.model.network.probabilities(self._outputs(values))

    def _judge(self, outputs: Tensor) -> tuple[bool, float, int]:
        """Return whether the batch is learnt, its `measure`, and how many examples are right."""
        probabilities = self.model.network.probabilities(outputs)
        lowest = float(probabilities.gather(1, self._labels[:, None]).min())
        return lowest >= _LEARNT, lowest, int((probabilities.argmax(dim=1) == self._labels).sum())

    def _not_finite(self, subject: str) -> NeurofoldError:
        """Return the verdict on a step whose numbers are NaN or infinite."""
        if self._with_bad_gradient:
            cause = (
                f"Nor are the gradients of {some_of(self._with_bad_gradient)}. "
                "debug=fast shows the line, if that happens in the first step."
            )
        elif self._with_gradient:
            cause = "The gradients before were finite. Try a lower training.learning_rate."
        else:
            cause = "No weight has changed yet, so look for a logarithm, a root or a division."
        step = len(self._losses) + 1
        return NeurofoldError(f"Not learnt. {subject} not finite in step {step}. {cause}")

    def _parameter_faults(self) -> list[str]:
        """Name the parameters that training did not reach, by the reason."""
        frozen, without_gradient, unchanged = [], [], []
        for name, weights in self._parameters().items():
            if not weights.requires_grad:
                frozen.append(name)
            elif name not in self._with_gradient:
                without_gradient.append(name)
            elif torch.equal(weights, self._initial[name]):
                unchanged.append(name)
        faults = []
        if without_gradient:
            faults.append(
                f"These parameters got no gradient in any step: {some_of(without_gradient)}. Look "
                "for an unused layer, detach(), no_grad() or a ReLU whose inputs are all negative."
            )
        if unchanged:
            faults.append(
                f"These parameters got gradients, and did not change: {some_of(unchanged)}. Check "
                "that the optimiser has them, and its learning rate."
            )
        if frozen and not self._is_learnt:
            faults.append(f"These parameters have requires_grad=False: {some_of(frozen)}.")
        return faults

    def _scoring_faults(self) -> list[str]:
        """Say if an example's scores depend on chance, or on the rest of its batch."""
        singular, plural = self._nouns
        together = self._scores(self._values)
        again = self._scores(self._values)
        if (change := float((together - again).abs().max())) > _SAME_PROBABILITY:
            return [
                f"Scoring the batch twice changes a {singular} by {change:.2f}. Look for dropout "
                "or noise that stays on in evaluation mode."
            ]
        alone = torch.cat([self._scores(value) for value in self._values.split(1)])
        if not (together - alone).abs().max() <= _SAME_PROBABILITY:  # which NaN fails too
            return [
                f"An example gets other {plural} alone than in its batch. Look for a reshape, "
                "a mean or a softmax across the first axis."
            ]
        return []

    def _output_faults(self) -> list[str]:
        """Say if the outputs are constant, or look like probabilities where logits are due."""
        outputs = self._outputs(self._values)
        if torch.allclose(outputs, outputs[:1], atol=1e-6):
            if (self._values == self._values[:1]).all():
                return ["All examples of the batch are equal. Check the representation."]
            return ["The output ignores the input: it is the same for all examples."]
        is_bounded = outputs.min() >= 0 and outputs.max() <= 1
        if not isinstance(self.model.network, PlainModule) or not is_bounded:
            return []
        if (outputs.sum(dim=1) - 1).abs().max() < 1e-5:
            measured = "Each example's outputs sum to 1, as after a softmax."
        else:
            measured = "All outputs lie between 0 and 1, as after a sigmoid."
        remedy = "so forward must return what precedes it"
        return [f"{measured} They are read as {self._read_as}, {remedy}."]

    def _mode_fault(self) -> str | None:
        """Say if only evaluation mode fails. Call it last: it changes batch norm."""
        with torch.no_grad():
            is_learnt, worst, _ = self._judge(self.model(self._values.clone()).float())
        if not is_learnt:
            return None
        return (
            f"In training mode the {self.measure} is {worst:.3f}, so only evaluation mode "
            "fails. Look at batch norm's momentum, and at code that reads self.training."
        )

    def _course_of_loss(self) -> str:
        first, last = self._losses[0], self._losses[-1]
        return (
            f"The loss went from {first:.4g} to {last:.4g}, and no fault was measured. If it fell "
            "steadily, try a higher training.learning_rate, and otherwise a lower one."
        )


class _OverfittingNumbers(_Overfitting):
    """The batch is learnt when no error is above `_LEARNT_ERROR` of its targets' deviation."""

    measure = "largest error in SD"
    _nouns = ("standardised number", "numbers")
    _success = f"no error is above {_LEARNT_ERROR} standard deviations"
    _failure = f"an error is {{:.3f}} standard deviations, and none may be above {_LEARNT_ERROR}"
    _read_as = "standardised numbers"

    def _scores(self, values: Tensor) -> Tensor:
        return self.model.network.numbers(self._outputs(values))

    def _judge(self, outputs: Tensor) -> tuple[bool, float, int]:
        errors = (self.model.network.numbers(outputs)[:, 0] - self._labels).abs()
        is_right = errors <= _LEARNT_ERROR
        return bool(is_right.all()), float(errors.max()), int(is_right.sum())


class _WaitingProfiler(SimpleProfiler):
    """Waits for the GPU as an action ends, or its work would be counted towards a later one."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device = device

    def stop(self, action_name: str) -> None:
        if self._device.type != "cpu":
            getattr(torch, self._device.type).synchronize()
        super().stop(action_name)

    def durations(self, *endings: str) -> list[float]:
        """Return the seconds of each call of the actions whose names end so."""
        seconds = []
        for name, durations in self.recorded_durations.items():
            if name.endswith(endings):
                seconds += durations
        return seconds


class _Stopwatch(Debugger):
    """Sums the profiler's actions into stages. The first step warms up, and is kept apart."""

    def __init__(self, device: torch.device, validates: bool) -> None:
        self._profiler = _WaitingProfiler(device)
        super().__init__(
            profiler=self._profiler,
            limit_train_batches=_TIMED_STEPS,
            limit_val_batches=_TIMED_VALIDATION_BATCHES if validates else 0,
        )
        self.timings: list[Timing] = []
        self._started = time.perf_counter()

    def on_train_batch_end(self, *_: Any) -> None:
        if not self.timings:
            now = time.perf_counter()
            self.timings.append(("setting up, first step", 1, now - self._started))
            self._profiler.recorded_durations.clear()
            self._started = now

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        durations = self._profiler.durations
        steps = len(durations(".training_step"))
        forward = sum(durations(".training_step"))
        backward = sum(durations(f"{type(trainer.strategy).__name__}.backward"))
        optimiser = sum(durations("optimizer_step")) - sum(durations("before_optimizer_step"))
        # Lightning's optimiser calls the training step, and a manual step calls the optimiser.
        if pl_module.automatic_optimization:
            optimiser -= forward + backward
        else:
            forward -= backward + optimiser
        # `History` runs a user's module as a validation batch starts.
        validation = durations(".val_next", ".validation_step", ".on_validation_batch_start")
        stages = [
            ("loading batches", steps, sum(durations(".train_dataloader_next"))),
            ("forward", steps, max(forward, 0)),
            ("backward", steps, backward),
            ("optimiser", steps, max(optimiser, 0)),
            ("validation", len(durations(".validation_step")), sum(validation)),
        ]
        rest = time.perf_counter() - self._started - sum(seconds for *_, seconds in stages)
        self.timings += [*stages, ("callbacks and the rest", steps, max(rest, 0))]
