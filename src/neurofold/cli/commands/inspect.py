"""usage: neurofold inspect dataset=NAME [data_dir=DIR | dataset.table=FILE] [out=DIR]

Show people and recordings by class, rates, channels, durations and quality findings, and write a
picture and tables of them (default out: inspection/ below work_dir). Exits with 1 if the table or
a recording is faulty.
For a folder of recordings without a table, it writes a draft table for you to check.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import parse, take_keys


def run(arguments: Sequence[str]) -> int:
    """Inspect the cohort, or draft its table if it has none."""
    keys, overrides = take_keys(arguments, ["out"], others=True)
    line = parse(overrides)

    from neurofold.launch.compose import compose_settings
    from neurofold.system.terminal import warn

    settings = compose_settings(line)
    if settings.launcher.name != "local":
        warn(
            "inspect uses no launcher, and runs here. "
            "To run it on a node, put srun before the command."
        )

    from neurofold.datasets.folders import NoTableError, write_draft
    from neurofold.report.inspection import inspect_cohort

    out = Path(keys.get("out") or Path(settings.work_dir, "inspection")).expanduser()
    try:
        inspect_cohort(settings, out)
    except NoTableError as error:
        print(write_draft(error, out / "draft_table.csv"), file=sys.stderr)
        return 1  # nothing was inspected, so a script must not go on to train
    return 0
