"""The jobs of a paper's grid, as the user's own keys change it."""

import dataclasses

from neurofold.config.components import model_of
from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError
from neurofold.launch.compose import compose_jobs
from neurofold.launch.overrides import CommandLine, key_of
from neurofold.report.papers.paper import Paper

_RATE = "training.learning_rate"


def paper_jobs(paper: Paper, line: CommandLine) -> Sweep:
    """Each job with its overrides. A key that the user typed replaces the grid's values of that key."""
    typed = {key_of(text): text.partition("=")[2] for text in line.overrides}
    jobs = []
    for sweep in paper.sweeps:
        words = [word for word in sweep.split() if key_of(word) not in typed]
        if typed.get("dataset", paper.dataset) != paper.dataset:
            words = [
                word for word in words if not word.startswith("dataset.")
            ]  # those fit the paper's files only
        jobs += _compose(line, [*words, "protocol=paper", *line.overrides])
    if foreign := [
        job.settings.experiment
        for job, _ in jobs
        if job.settings.experiment not in paper.experiments
    ]:
        raise NeurofoldError(
            f"experiment={foreign[0]} is not part of paper={paper.name}. Choose from {', '.join(paper.experiments)}."
        )
    if paper.second_rate and _RATE not in typed:
        for job, overrides in list(jobs):
            if model_of(job.settings.model).is_network:
                jobs += _compose(
                    line,
                    [
                        *overrides,
                        f"{_RATE}={job.settings.training.learning_rate * paper.second_rate:g}",
                    ],
                )
    distinct = {
        repr(job.settings): (job, overrides) for job, overrides in jobs
    }  # narrowed sweeps can coincide
    return list(distinct.values())


def _compose(line: CommandLine, overrides: list[str]) -> Sweep:
    return compose_jobs(dataclasses.replace(line, overrides=tuple(overrides)))
