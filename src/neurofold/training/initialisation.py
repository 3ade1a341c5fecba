"""What a new network starts from."""

from neurofold.training.scaled_network import ScaledNetwork
from neurofold.training.task import Task


def initialise(model: ScaledNetwork, task: Task) -> None:
    """Fit a new network's scaling to the training part."""
    model.fit_scaling(task.store.batches(task.train.index.to_numpy()))
