"""usage: neurofold download dataset=NAME [data_dir=DIR] [mirror=URL]

Fetch bnci_p300 into data_dir (default: data/), from its publisher or a mirror with the same layout.
For the other public data sets, print where to get them.
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import take_keys
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    keys, _ = take_keys(arguments, ["dataset", "data_dir", "work_dir", "mirror"])
    if "dataset" not in keys:
        raise NeurofoldError("Name the data set, as in `neurofold download dataset=bnci_p300`.")

    from neurofold.datasets.download import download_dataset

    data_dir = Path(keys.get("data_dir") or Path(keys.get("work_dir", ".")) / "data").expanduser()
    download_dataset(keys["dataset"], data_dir, keys.get("mirror"))
    return 0
