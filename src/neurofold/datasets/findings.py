"""Turn errors into findings, and say once what is true of many recordings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from neurofold.errors import NeurofoldError
from neurofold.notes import Finding

_FEW = 3  # so many different messages of one kind are each given in full
_NAMES_SHOWN = 8


def fault_of(error: NeurofoldError, recording: str) -> Finding:
    """Return the fault of a recording, from the error that was caught on it."""
    place, message = error.parts
    return Finding.fault(error.kind, message, recording, place=place)


def group_by_kind(findings: Iterable[Finding]) -> list[list[Finding]]:
    """Return groups for which one finding can stand, in the order of their first findings.

    A kind is one group, unless it has so few different messages that each can be shown.
    """
    by_kind = defaultdict(list)
    for finding in findings:
        by_kind[finding.kind].append(finding)
    groups = []
    for of_one_kind in by_kind.values():
        by_message = defaultdict(list)
        for finding in of_one_kind:
            by_message[finding.message].append(finding)
        groups += list(by_message.values()) if len(by_message) <= _FEW else [of_one_kind]
    return groups


def summarise(findings: Iterable[Finding]) -> list[Finding]:
    """Return the first finding of each group, which goes on to name or count the others."""
    summary = []
    for first, *others in group_by_kind(findings):
        recordings = dict.fromkeys(other.recording for other in others)
        names = [name for name in recordings if name not in ("", first.recording)]
        variants = {str(other): other for other in others if str(other) != str(first)}
        if not names and len(variants) < _FEW:
            summary += [first, *variants.values()]
            continue
        rest = f"There are {len(variants)} more like this."
        if names:
            rest = f"Likewise {some_of(names)}."
        summary.append(replace(first, message=f"{first.message} {rest}"))
    return summary


def some_of(names: Sequence[str], most: int = _NAMES_SHOWN, separator: str = ", ") -> str:
    """Return the first names, and the number of the others."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more
