"""Fetch the one public data set with plain download links, and say where the others are."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import pooch
import requests

from neurofold.datasets.entries import read_entry
from neurofold.datasets.public import PUBLIC, bnci_p300
from neurofold.errors import NeurofoldError, as_typed
from neurofold.storage.files import atomic, remove_partials
from neurofold.system.terminal import progress, say

PUBLISHER = "https://bnci-horizon-2020.eu/database/data-sets"
FILES = (
    *(f"008-2014/A{n:02}.mat" for n in range(1, 9)),
    *(f"009-2014/A{n:02}S.mat" for n in range(1, 11)),
)
# The publisher lists no checksums. These are what other public projects report for 008-2014.
SHA256 = {
    "A01.mat": "cdf9bca4f48c61ee9c9ba998382a4e84392918c9dbc5a43f45ee0052614e25bd",
    "A02.mat": "0023ee04e4a113231c125bcfdf59780ed95d858a5e5c0bc993701eb6c9652894",
    "A03.mat": "820287459d83e5512e3ac00cdb25d1806b26518daba14281c61983b230f9dd9f",
    "A04.mat": "65b14803eb38fda4910cca1103e4b527be1624155f106fe8083861bbf3e644e3",
    "A05.mat": "d372ae2c39ece0c8dded986307e70ebb7f4bdf2c5c2fa2382c8ba489fb59f200",
    "A06.mat": "8320e78fb0d73baa03857c4976a4b4d8e605b1c9a7a4cf2e5e80e1bb6fd30337",
    "A07.mat": "444d9da58332f58e89e7cdd39f9d9e7b0cb8ee4fd01ce03ef3ce57e53068f47c",
    "A08.mat": "7b5d249058dcac4ad477ea8591256d51c19df384551eba82b6c88e3ae6333571",
}
_LICENCE = (
    "Licence: CC BY-NC-ND 4.0 (give credit; no commercial use; share no changed copies).\n"
    "Cite Riccio et al. 2013 for 008-2014, and Aricò et al. 2014 for 009-2014."
)
_PAUSES = (0.0, 1.0, 3.0)  # seconds before each try
_TIMEOUT = 60  # seconds


def download_dataset(name: str, data_dir: Path, mirror: str | None = None) -> None:
    """Fetch the files of `name` that `data_dir` lacks, or print where a person can get them."""
    if name not in PUBLIC:
        raise NeurofoldError(
            f"There is no public dataset {name!r}. Choose from {', '.join(PUBLIC)}."
        )
    if name != "bnci_p300":
        layout = PUBLIC[name]
        say(
            f"Get {name} from {layout.SOURCE}.\nPut it anywhere below data_dir, as {layout.LAYOUT}."
        )
        return
    say(_LICENCE)
    server = (mirror or PUBLISHER).rstrip("/")
    folder = data_dir / name
    remove_partials(folder)
    with progress() as bar:
        for file in bar.track(FILES, description="Files"):
            path = folder / Path(file).name
            if path.exists():
                continue
            url = f"{server}/{file}"
            task = bar.add_task(f"{file} (kB)")
            with atomic(path) as scratch:
                _fetch(url, scratch, path, _Bar(bar, task))
                _require_checksum(url, scratch, path)
            bar.remove_task(task)
    say(
        f"No checksum is known for {len(FILES) - len(SHA256)} of the files, "
        "so the only check on those is that they can be read."
    )
    say(f"{len(FILES)} files are in {folder}. Train with {as_typed('data_dir', data_dir)}")


def _fetch(url: str, scratch: Path, path: Path, bar: "_Bar") -> None:
    """Download into `scratch`, and try again until that reads as the BNCI file `path` should."""
    download = pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT, chunk_size=1 << 16)
    entry = replace(bnci_p300.find([path])[0], path=scratch, files=(scratch,))
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            download(url, scratch, None)
            read_entry(entry)
            return
        except requests.RequestException as error:
            cause = type(error).__name__
            if error.response is not None:
                cause = f"HTTP {error.response.status_code}"
        except NeurofoldError:
            cause = "what came is not a whole BNCI file"
    raise NeurofoldError(
        f"{url} could not be fetched in {len(_PAUSES)} tries ({cause}). Repeat the command later: "
        "the files that are finished are kept."
    )


def _require_checksum(url: str, scratch: Path, path: Path) -> None:
    """Refuse a readable file that is not the known one. Trying again would fetch the same."""
    expected = SHA256.get(path.name)
    actual = pooch.file_hash(str(scratch), "sha256")
    if expected and actual != expected:
        raise NeurofoldError(
            f"{url} has the SHA-256 {actual}, not the known {expected}, so it was not kept. "
            f"Try another mirror=. If you trust this copy, save it yourself as {path} and repeat "
            "the command."
        )


class _Bar:
    """The part of tqdm's interface that pooch calls."""

    def __init__(self, bar: Any, task: Any) -> None:
        self._bar = bar
        self._task = task
        self.total = 0

    def update(self, size: int) -> None:
        self._bar.update(self._task, total=self.total // 1000 or None, advance=size / 1000)

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self.reset()
