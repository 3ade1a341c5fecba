"""The jobs of a paper's grid, as the user's own keys change it."""

import dataclasses

from neurofold.config.components import model_of
from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError
from neurofold.launch.compose import compose_jobs
from neurofold.launch.overrides import CommandLine, key_of, value_of
from neurofold.report.papers.paper import Paper

_LEARNING_RATE = "training.learning_rate"


def paper_jobs(paper: Paper, line: CommandLine) -> Sweep:
    """Return each job of the paper with its overrides. A typed key replaces the grid's values."""
    typed = {key_of(override): value_of(override) for override in line.overrides}
    sweep = []
    for grid in paper.sweeps:
        words = [word for word in grid.split() if key_of(word) not in typed]
        if typed.get("dataset", paper.dataset) != paper.dataset:
            # These fit only the paper's own files.
            words = [word for word in words if not word.startswith("dataset.")]
        sweep += _compose(line, *words, "protocol=paper", *line.overrides)

    for job, _ in sweep:
        if job.settings.dataset.target:
            raise NeurofoldError(
                "The papers tell classes apart, and dataset.target names a number. Leave it out, "
                "or use `train`."
            )
        if job.settings.experiment not in paper.experiments:
            raise NeurofoldError(
                f"experiment={job.settings.experiment} is not part of paper={paper.name}. "
                f"Choose from {', '.join(paper.experiments)}."
            )

    if paper.second_rate and _LEARNING_RATE not in typed:
        for job, overrides in sweep.copy():
            if not model_of(job.settings.model).ignores(_LEARNING_RATE):
                learning_rate = job.settings.training.learning_rate * paper.second_rate
                sweep += _compose(line, *overrides, f"{_LEARNING_RATE}={learning_rate:g}")

    # Grids that the typed keys have narrowed can coincide.
    distinct = {repr(job.settings): (job, overrides) for job, overrides in sweep}
    return list(distinct.values())


def _compose(line: CommandLine, *overrides: str) -> Sweep:
    """Return the jobs of the command line with these overrides in place of its own."""
    return compose_jobs(dataclasses.replace(line, overrides=overrides))
