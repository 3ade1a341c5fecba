"""Write a demo cohort once, and know its files again wherever they are found."""

import os
import shutil
from pathlib import Path

from neurofold.datasets.demo.writers import WRITERS
from neurofold.storage.locks import file_lock

MARKER = "SYNTHETIC.neurofold"


def demo_folder(name: str, demo_dir: Path) -> Path:
    """A work folder keeps the cohort that it has, whichever release simulated it, so that its runs are found again."""
    with file_lock(demo_dir / f"{name}.lock"):
        folder = max(
            demo_dir.glob(f"{name}-*"), key=os.path.getmtime, default=demo_dir / f"{name}-simulated"
        )
        if not folder.exists():
            scratch = demo_dir / f".{name}.partial"
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            try:
                (scratch / MARKER).write_text(
                    "These recordings are simulated. They are of no real person.\n"
                )
                WRITERS[name](scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder


def is_simulated(folder: Path) -> bool:
    return any((place / MARKER).exists() for place in (folder, *folder.resolve().parents))
