"""Fetch the one public data set that has plain download links; for the others, say where they are."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import pooch
import requests

from neurofold.errors import NeurofoldError
from neurofold.recordings.public import PUBLIC, bnci_p300
from neurofold.recordings.reading import read_entry
from neurofold.storage.files import atomic, remove_partials
from neurofold.system.terminal import progress, say

PUBLISHER = "http://bnci-horizon-2020.eu/database/data-sets"
FILES = (*(f"008-2014/A{n:02}.mat" for n in range(1, 9)), *(f"009-2014/A{n:02}S.mat" for n in range(1, 11)))
_LICENCE = (
    "Licence: CC BY-NC-ND 4.0 (give credit; no commercial use; share no changed copies).\n"
    "Cite Riccio et al. 2013 for 008-2014, and Aricò et al. 2014 for 009-2014."
)
_PAUSES = (0.0, 1.0, 3.0)  # before each try
_TIMEOUT = 60


def download_dataset(name: str, data_dir: Path, mirror: str | None = None) -> None:
    if name not in PUBLIC:
        raise NeurofoldError(f"There is no public dataset {name!r}. Choose from {', '.join(PUBLIC)}.")
    if name != "bnci_p300":
        say(f"Get {name} from {PUBLIC[name].SOURCE}.\nPut it anywhere below data_dir, as {PUBLIC[name].LAYOUT}.")
        return
    say(_LICENCE)
    folder = data_dir / name
    remove_partials(folder)
    with progress() as bar:
        for file in bar.track(FILES, description="Files"):
            if not (folder / Path(file).name).exists():
                task = bar.add_task(f"{file} (kB)")
                _fetch(f"{(mirror or PUBLISHER).rstrip('/')}/{file}", folder / Path(file).name, _Bar(bar, task))
                bar.remove_task(task)
    say(f"{len(FILES)} files are in {folder}. Train with data_dir={data_dir}")


def _fetch(url: str, path: Path, bar: "_Bar") -> None:
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            with atomic(path) as scratch:
                pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT, chunk_size=1 << 16)(url, scratch, None)
                # No checksums are published, so the check is that it reads.
                entry = bnci_p300.find([path])[0]
                read_entry(dataclasses.replace(entry, path=scratch, files=(scratch,)))
            return
        except requests.RequestException as error:
            cause = f"HTTP {error.response.status_code}" if error.response is not None else type(error).__name__
        except NeurofoldError:
            cause = "what came is not a whole BNCI file"
    raise NeurofoldError(
        f"{url} could not be fetched in {len(_PAUSES)} tries ({cause}). Repeat the command later: "
        "the files that are finished are kept."
    )


class _Bar:
    """The part of tqdm's interface that pooch calls."""

    def __init__(self, bar: Any, task: Any) -> None:
        self._bar, self._task = bar, task
        self.total = 0

    def update(self, size: int) -> None:
        self._bar.update(self._task, total=self.total // 1000 or None, advance=size / 1000)

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self.reset()
