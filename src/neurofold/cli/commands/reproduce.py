"""usage: neurofold reproduce paper=NAME [out=DIR] [key=value ...]

Run a paper's whole grid of experiments under its own split. Then write a report that lays out its
tables and figures beside the published values (default out: report/ below work_dir). Repeating the
command resumes it.

  paper=hassan      ALSNet on needle EMG (1 run)
  paper=latifoglu   a CNN on the VMD and EMD sub-bands of ERPs, with 5 and 10 folds (8 runs)
  paper=tran        AlexNet and LeNet on time-frequency images at two rates, and six
                    comparators (14 runs)
  paper=tejaswini   DTCWT and DWT band powers, for rest against task and patients against
                    controls (4 runs)
  paper=kotan       three selections of MEMD's IMFs, with three classifiers (9 runs)

  data_dir=DIR      where the paper's files are; unset, a synthetic demo cohort is used
  dataset=NAME      another cohort in place of the paper's
  budget=cpu        less training than the paper's, for two cores

It takes the keys of `train`. A key of the grid narrows it, as in experiment=vmd_cnn or
protocol.folds=10.
"""

from collections.abc import Sequence
from functools import partial

from neurofold.cli.arguments import parse, take_keys
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import did_you_mean, key_of


def run(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit status."""
    keys, rest = take_keys(arguments, ["paper", "out"], others=True)
    if "protocol" in map(key_of, rest):
        raise NeurofoldError(
            "reproduce uses the paper's split. For another protocol, use `train` or `audit`."
        )
    line = parse([*rest, "-m"])

    from neurofold.cli.sweep import jobs_to_run, run_and_report
    from neurofold.launch.paper_grid import paper_jobs
    from neurofold.report.papers.catalog import PAPERS

    name = keys.get("paper", "")
    if name not in PAPERS:
        cause = "Name one with paper=."
        if name:
            cause = f"There is no paper {name!r}.{did_you_mean(name, PAPERS)}"
        raise NeurofoldError(f"{cause} Choose from {', '.join(PAPERS)}.")
    sweep = jobs_to_run(line, partial(paper_jobs, PAPERS[name]))
    return run_and_report(line, sweep, keys.get("out"))
