"""What a new network starts from: its own random weights, or those of `training.init_from`."""

import io
from collections.abc import Collection
from typing import Any

import torch
from torch import nn

from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach
from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.datasets.targets import column_of
from neurofold.errors import NeurofoldError
from neurofold.models.network import evaluating
from neurofold.notes import Note
from neurofold.prep.store import Store
from neurofold.system.global_state import seeded
from neurofold.training.model_card import reported_as_damaged
from neurofold.training.pretraining import (
    Source,
    check_source,
    is_same_code,
    override,
    overrides_to_match,
    source_for,
    window_override,
)
from neurofold.training.scaled_network import ScaledNetwork, ScaledRegressor, new_network
from neurofold.training.task import Task, cropped_shape, n_outputs


def initialise(model: ScaledNetwork, task: Task) -> None:
    """Give a new network its source's weights and scaling, or else fit its scaling.

    A number is always standardised on this training part.
    """
    if isinstance(model, ScaledRegressor):
        model.set_target_moments(*task.target_moments())
    source = source_for(task.store, task.settings)
    if source is None:
        model.fit_scaling(task.store.batches(task.train.index.to_numpy()))
    else:
        _take_weights(model, source, task.store, task.settings, task.channel)


def check_initialisation(model: ScaledNetwork, store: Store, settings: Settings) -> list[Note]:
    """Refuse a `training.init_from` that this network cannot start from. Say what is taken."""
    source = source_for(store, settings)
    if source is None:
        return []
    ours, theirs = model_of(settings.model), source.card.component
    to_match = " ".join(overrides_to_match(ours, theirs))
    if not is_same_code(ours, theirs):
        raise source.refusal(
            f"its network is {theirs}, which this job's {ours} is not. Pretrain this network, or "
            f"train that one by adding: {to_match}"
        )
    notes = check_source(source, store, settings)
    for saved in source.models:
        head = _take_weights(model, source, store, settings, saved.card.channel)
    if head:
        layers = map(_users_name, head)
        change = _change_of_outputs(source, store, settings)
        text = f"training.init_from: {change}, so the head ({', '.join(layers)}) is made anew."
        notes.append(Note(text))
    if to_match:
        text = f"training.init_from: the weights fit, but they were trained with {to_match}."
        notes.append(Note(text))
    return notes


def _change_of_outputs(source: Source, store: Store, settings: Settings) -> str | None:
    """Say how what the source predicts differs from what this job does, if it differs."""
    classes, their_classes = ", ".join(store.info.classes), ", ".join(source.run.info.classes)
    target, their_target = settings.dataset.target, source.run.settings.dataset.target
    if not target and not their_target:
        change = f"that run's classes are {their_classes}, and these are {classes}"
        return None if source.run.info.classes == store.info.classes else change
    if target and their_target and column_of(target) == column_of(their_target):
        return None
    return f"that run predicts {their_target or 'classes'}, and this one {target or 'classes'}"


def _take_weights(
    model: ScaledNetwork, source: Source, store: Store, settings: Settings, channel: str
) -> list[str]:
    """Load the source's tensors, but for a head of other outputs. Return that head's names."""
    saved = source.model_for(channel)
    with reported_as_damaged(saved.card_path):
        tensors = dict(torch.load(io.BytesIO(saved.weights), "cpu", weights_only=True))
    head = []
    if _change_of_outputs(source, store, settings):
        head = _head_of(model, store, settings)
        if not head:
            outputs = "outputs" if settings.dataset.target or saved.card.classes == 1 else "classes"
            raise source.refusal(
                f"it has other {outputs}, and no layer of {model_of(settings.model)} was found to "
                "be their head. Give its constructor an argument n_outputs that sizes the head."
            )
    taken = _without(_transferable(tensors), head)
    if misfits := _misfits(_without(_transferable(model.state_dict()), head), taken):
        raise _misfit_error(source, store, settings, misfits[0])
    model.load_state_dict(taken, strict=False)
    return head


def _head_of(model: ScaledNetwork, store: Store, settings: Settings) -> list[str]:
    """Return the names of the tensors, or lists of layers, that belong to the outputs.

    They are those that change when the network is built for more classes. If it cannot be, they are
    those of the last layer that it runs.
    """
    classes = n_outputs(store, settings)
    more = max(classes, 2) + 1  # two classes may have a single output, as a number has
    # With its own copy of the user's objects, which a constructor may share with `model`.
    state = PrivateState(Reach.of(model_of(settings.model).foreign_code))
    with state.in_use(), seeded(0):
        try:
            wider = new_network(store, settings, more).state_dict()
        except NeurofoldError:
            wider = None
    if wider is None:
        return _last_layer(model, cropped_shape(store, settings), classes)

    tensors = _transferable(model.state_dict())
    layers = dict(model.named_modules())
    head = []
    for name in _misfits(tensors, wider):
        while name not in tensors and name not in layers:  # a list has a layer for each class
            name = name.rpartition(".")[0]
        head.append(name)
    return list(dict.fromkeys(head))


def _last_layer(model: ScaledNetwork, shape: tuple[int, ...], classes: int) -> list[str]:
    """Return the tensors with a row for each output, from the last weight matrix that runs on."""
    layers = {layer: name for name, layer in model.network.named_modules(prefix="network")}
    finished: list[nn.Module] = []
    hooks = []
    for layer in layers:
        if not isinstance(layer, torch.jit.ScriptModule):  # which takes no hooks
            hooks.append(layer.register_forward_hook(lambda ran, *_: finished.append(ran)))
    with torch.no_grad(), evaluating(model), seeded(0):
        model(torch.ones(2, *shape))
    for hook in hooks:
        hook.remove()

    outputs = [(1,), (2,)] if classes == 2 else [(classes,)]
    head = []
    for layer in reversed(finished):
        tensors: dict[str, torch.Tensor] = dict(layer.named_parameters(recurse=False))
        tensors |= dict(layer.named_buffers(recurse=False))
        for_outputs = [name for name in tensors if tensors[name].shape[:1] in outputs]
        head += [f"{layers[layer]}.{name}" for name in for_outputs]
        if any(tensors[name].ndim > 1 for name in for_outputs):
            return head
    return []


def _transferable(tensors: dict[str, Any]) -> dict[str, Any]:
    """Return the tensors but for the target's scaling, which each fit has of its own."""
    return {key: tensors[key] for key in tensors if key.rpartition(".")[2] != "target_moments"}


def _without(tensors: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return the tensors that have none of these names, and are in no layer of these names."""
    prefixes = tuple(f"{name}." for name in names)
    return {key: value for key, value in tensors.items() if not f"{key}.".startswith(prefixes)}


def _misfits(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    """Return the names of the tensors that only one side has, or that differ in shape."""
    misfits = []
    for name in ours | theirs:
        is_shared = name in ours and name in theirs
        # A module's extra state need not be a tensor.
        shapes = {getattr(side.get(name), "shape", None) for side in (ours, theirs)}
        if not is_shared or len(shapes) > 1:
            misfits.append(name)
    return misfits


def _misfit_error(source: Source, store: Store, settings: Settings, tensor: str) -> NeurofoldError:
    """Return the refusal of weights that do not fit, with the keys that may be the cause."""
    ours, theirs = model_of(settings.model), source.card.component
    words = overrides_to_match(ours, theirs)
    preparation = source.run.info.preparation
    if list(cropped_shape(store, settings)) != source.card.shape:
        if store.shape != preparation.shape:
            words.append(window_override(preparation))
        is_cropped = source.card.shape != list(preparation.shape)
        crop = source.card.shape[-1] if is_cropped else None
        if settings.training.crop != crop:
            words.append(override("training.crop", crop))
    remedy = "Its code has changed: go back to that of the run, or pretrain again."
    if words:
        untuned = "Tune nothing that sizes a layer. " if settings.tune else ""
        remedy = f"{untuned}Build it alike by adding: {' '.join(words)}"
    name = _users_name(tensor)
    return source.refusal(f"its weights do not fit {ours}, beginning with {name}. {remedy}")


def _users_name(name: str) -> str:
    """Return the name of a tensor or a layer without those of our wrappers."""
    return name.removeprefix("network.").removeprefix("module.")
