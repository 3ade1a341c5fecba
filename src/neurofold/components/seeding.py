"""The global random numbers of Python, NumPy and torch, which a user's code may draw from."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def seed_everything(seed: int) -> None:
    """Torch is seeded only if it is loaded, since loading it takes longer than fitting most estimators."""
    import numpy as np  # late, so that a misspelt key is refused without it

    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextmanager
def random_state_kept() -> Iterator[None]:
    """After the block, each generator goes on as if the block had not run."""
    import numpy as np

    with ExitStack() as restoring:
        restoring.callback(random.setstate, random.getstate())
        restoring.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            restoring.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                restoring.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
        yield


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Inside the block, and only there, the random numbers follow from `seed`."""
    with random_state_kept():
        seed_everything(seed)
        yield
