"""The result of a check, in words that may be pasted into a public bug report."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.tracking.mlflow_store import without_credentials

OK, WARNING, FAILED = "ok", "warning", "FAILED"
_LONGEST_CAUSE = 400


@dataclass(frozen=True)
class CheckOutcome:
    status: str  # OK, WARNING or FAILED; empty for a plain fact
    check: str
    detail: str

    def __str__(self) -> str:
        return f"{self.status:<8}{self.check}: {self.detail}"

    def without_private_parts(self, work_dir: Path) -> "CheckOutcome":
        """With no folder names, which may name a person or a study, and no passwords or tokens."""
        detail = re.sub(r"(://\S*)\?\S*", r"\1", without_credentials(self.detail))
        for folder, stand_in in ((work_dir, "<work_dir>"), (Path.home(), "~")):
            if folder.name:
                for spelling in (str(folder), folder.as_uri().removeprefix("file://")):
                    detail = detail.replace(spelling, stand_in)
        return replace(self, detail=detail)


def attempt(check: str, work: Callable[..., str], *arguments: object) -> CheckOutcome:
    """Run a check. It passes by returning what it saw, and fails by raising the cause."""
    try:
        return CheckOutcome(OK, check, work(*arguments))
    except NeurofoldError as error:
        return CheckOutcome(FAILED, check, str(error))
    except Exception as error:  # whatever a driver, a database or the network raises
        chain: list[BaseException] = [error]
        while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
            chain.append(cause)
        # Libraries wrap an error many times over. The innermost one has the cause, such as a refused connection.
        return CheckOutcome(
            FAILED, check, " Caused by ".join(dict.fromkeys(map(_in_one_line, (error, chain[-1]))))
        )


def _in_one_line(error: BaseException) -> str:
    """Shortened between words, so that no half of a path or an address escapes `without_private_parts`."""
    return f"{type(error).__name__}: {textwrap.shorten(str(error), _LONGEST_CAUSE, break_on_hyphens=False)}"
