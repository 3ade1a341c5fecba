"""usage: neurofold download dataset=NAME [data_dir=DIR] [mirror=URL]

Fetch bnci_p300 into data_dir (default: data/), from its publisher or a mirror with the same layout.
For the other public data sets, print where to get them.
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import take_keys
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    own, _ = take_keys(arguments, ["dataset", "data_dir", "work_dir", "mirror"])
    if "dataset" not in own:
        raise NeurofoldError("Name the data set, as in `neurofold download dataset=bnci_p300`.")

    from neurofold.recordings.download import download_dataset

    data_dir = Path(own.get("data_dir") or Path(own.get("work_dir", ".")) / "data").expanduser()
    download_dataset(own["dataset"], data_dir, own.get("mirror"))
    return 0
