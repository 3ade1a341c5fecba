"""usage: neurofold inspect dataset=NAME [data_dir=DIR | dataset.table=FILE] [out=DIR]

Show people and recordings by class, rates, channels, durations and quality findings, and write a picture
and a table of them (default out: inspection/ below work_dir). Exits with 1 if the table or a recording is faulty.
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import parse, take_keys


def run(arguments: Sequence[str]) -> int:
    from neurofold.sweeps.compose import compose_settings

    own, rest = take_keys(arguments, ["out"], others=True)
    settings = compose_settings(parse(rest))

    from neurofold.workflows.inspection import inspect_cohort

    out = Path(own.get("out") or Path(settings.work_dir) / "inspection").expanduser()
    inspect_cohort(settings, out)
    return 0
