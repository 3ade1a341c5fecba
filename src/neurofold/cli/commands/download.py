"""usage: neurofold download dataset=NAME [data_dir=DIR] [mirror=URL]

Fetch bnci_p300 into data_dir (default: data/), from its publisher or a mirror with the same layout.
For the other public data sets, print where to get them.
"""

from collections.abc import Sequence

from neurofold.cli.arguments import path_below_work_dir, take_keys
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    """Fetch the data set, or say where to get it."""
    keys, _ = take_keys(arguments, ["dataset", "data_dir", "work_dir", "mirror"])
    if "dataset" not in keys:
        raise NeurofoldError("Name the data set, as in `neurofold download dataset=bnci_p300`.")

    from neurofold.datasets.download import download_dataset

    data_dir = path_below_work_dir(keys, "data_dir", "data")
    download_dataset(keys["dataset"], data_dir, keys.get("mirror"))
    return 0
