"""usage: neurofold doctor [work_dir=DIR] [trainer=NAME] [launcher=NAME] [key=value ...]

Check that this machine can train: versions and devices, a training step of each network and the
torch transforms on each device against the CPU, file locks in work_dir, the MLflow store, and two
DDP ranks.

It takes the trainer and launcher keys of `train`. With launcher=slurm, the checks run in a Slurm
job. It reads no recordings, and its findings can be pasted into a bug report. Exits with 1 if a
check fails.
"""

from collections.abc import Sequence

from neurofold.cli.arguments import parse


def run(arguments: Sequence[str]) -> int:
    """Run the checks, and name those that failed."""
    line = parse(arguments)

    from neurofold.cli.sweep import jobs_to_run

    sweep = jobs_to_run(line)
    if not sweep:
        return 0

    from neurofold.doctor.examination import FAILED
    from neurofold.launch.doctor_job import run_doctor
    from neurofold.system.terminal import say

    outcomes = run_doctor(line, sweep)
    failed = [outcome.check for outcome in outcomes if outcome.status == FAILED]
    if failed:
        say(f"\nFailed: {', '.join(failed)}.")
        return 1
    if outcomes:
        say("\nAll checks passed.")
    return 0
