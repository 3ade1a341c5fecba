"""Train every experiment on its demo cohort, as a newcomer would, and check that each learns it.

usage: python benchmarks/demo_scores.py [--work-dir DIR] [EXPERIMENT ...]

It fails unless each balanced accuracy by person, with people kept apart, is well above chance.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from neurofold.cli.arguments import parse
from neurofold.config.conf_folder import choices
from neurofold.evaluation.result import MethodResult
from neurofold.launch.compose import compose_jobs
from neurofold.launch.running import run_sweep
from neurofold.report import formatting

LEAD_OVER_CHANCE = 0.25


def train(experiments: list[str], work_dir: Path) -> list[MethodResult]:
    line = parse(["-m", f"experiment={','.join(experiments)}", f"work_dir={work_dir}"])
    ended = run_sweep(line, compose_jobs(line))
    if ended.failures:
        sys.exit("\n".join(f"{failure.job}: {failure.cause}" for failure in ended.failures))
    return [MethodResult([run]) for run in ended.finished]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiments", nargs="*", default=choices("experiment"))
    parser.add_argument("--work-dir", type=Path)
    parser.add_argument("--smallest", action="store_true", help="only the baseline")
    options = parser.parse_args()
    experiments = ["baseline"] if options.smallest else options.experiments
    too_low = []
    with tempfile.TemporaryDirectory() as scratch:
        results = train(experiments, options.work_dir or Path(scratch))
        print("\n| Experiment (synthetic data) | Chance | By person | People right |")
        print("|---|---|---|---|")
        for result in results:
            chance = 1 / len(result.info.classes)
            cells = [
                formatting.percent(chance),
                formatting.balanced_accuracy(result),
                formatting.people_right(result),
            ]
            print(f"| `{result.info.experiment}` | {' | '.join(cells)} |")
            if (result.balanced_accuracy() or 0) < chance + LEAD_OVER_CHANCE:
                too_low.append(result.info.experiment)
    if too_low:
        points = 100 * LEAD_OVER_CHANCE
        print(f"\nLess than {points:.0f} points above chance: {', '.join(too_low)}.")
    return int(bool(too_low))


if __name__ == "__main__":
    sys.exit(main())
