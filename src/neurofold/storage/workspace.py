"""Where things go below `work_dir`, and the locks that let jobs share it."""

from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock

from neurofold.storage.locks import file_lock


@dataclass(frozen=True)
class Workspace:
    """The folders below one `work_dir`."""

    root: Path

    @classmethod
    def at(cls, work_dir: str | Path) -> "Workspace":
        return cls(Path(work_dir).expanduser().resolve())

    @property
    def cache(self) -> Path:
        return self.root / "cache"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def mlflow(self) -> Path:
        return self.root / "mlflow"

    def lock(self, name: str) -> BaseFileLock:
        """The system releases it when its holder dies, however that happens."""
        return file_lock(self.cache / "locks" / f"{name}.lock")
