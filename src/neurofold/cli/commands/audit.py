"""usage: neurofold audit [out=DIR] [key=value ...]

Measure leakage: train under protocol=window, recording and subject, and write a report with the gap
and the confounds (default out: report/ below work_dir). It takes the keys of `train`; add
permutations=N to see what each protocol scores on labels that mean nothing.
"""

from collections.abc import Sequence

from neurofold.cli.arguments import parse, take_keys
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of

LISTS_CHOICES = True


def run(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit status."""
    from neurofold.cli.sweep import jobs_to_run, run_and_report

    keys, rest = take_keys(arguments, ["out"], others=True)
    if "protocol" in map(key_of, rest):
        raise NeurofoldError("audit chooses the protocols itself. Leave protocol= out.")
    line = parse([*rest, "-m", "protocol=window,recording,subject"])
    return run_and_report(line, jobs_to_run(line), keys.get("out"))
