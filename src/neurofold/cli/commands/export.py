"""usage: neurofold export model=RUN_DIR out=DIR

Write a copy of a run's model that can be shared: it holds no person's id, file name, covariate or
signal, and no path of this machine. It has the refit if the run has one, and otherwise the folds'
models. `predict model=DIR` gives the run's probabilities, and the same limits for `uncertain`.
A model that keeps its training examples, such as model=knn or model=svm, is refused. For a number,
so is one with trees, whose leaves hold people's targets. The copy gives the run's intervals.

With the copy, `predict` cannot tell that a recording was trained on, is unfamiliar, or states
another reference electrode, and it cannot adapt to a clinic with reference=.

  out=DIR  a folder that does not exist yet
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import take_keys
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    """Write the copy, and say what it holds and what it cannot do."""
    keys, _ = take_keys(arguments, ["model", "out"])
    if not keys.get("model") or not keys.get("out"):
        raise NeurofoldError("Give model=RUN_DIR and out=DIR. See --help.")

    from neurofold.inference.export import export_run
    from neurofold.inference.predictor import UNCHECKED_BY_A_COPY
    from neurofold.system.terminal import say, tell

    out = Path(keys["out"]).expanduser()
    for note in [*export_run(Path(keys["model"]).expanduser(), out), UNCHECKED_BY_A_COPY]:
        tell(note)
    say(f"Exported: {out}")
    return 0
