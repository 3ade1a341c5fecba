"""Say once what is true of many recordings."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Said = tuple[str, str]  # a recording's name or nothing, and a message about it
_Item = TypeVar("_Item")

_FEW = 3  # so many messages of one kind are each given in full
_NAMES_SHOWN = 8
_NUMBER = re.compile(r"(?<!\w)\d[\d.,]*")
_DETAILS = re.compile(r" \(|: |, such as |\. ")
_NAMES_AND_NUMBERS = re.compile(r"(?:\S*[A-Z\d]\S* ?)+")


def some_of(names: Sequence[str], most: int = _NAMES_SHOWN, separator: str = ", ") -> str:
    """The first names, and the number of the others."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def alike(messages: Iterable[Said]) -> list[list[Said]]:
    """Groups for which one message can stand. The more there are of a kind, the more they may differ."""
    groups = []
    for of_a_kind in _grouped(messages, _kind):
        variants = _grouped(of_a_kind, cause_in if len(of_a_kind) <= _FEW else _without_numbers)
        groups += variants if len(variants) <= _FEW else [of_a_kind]
    return groups


def said_once(messages: Iterable[Said]) -> list[str]:
    """The first message of each group, with the names of the recordings that the others are about."""
    lines = []
    for (first_name, first), *others in alike(messages):
        names = list(dict.fromkeys(name for name, _ in others if name and name != first_name))
        unnamed = list(dict.fromkeys(message for _, message in others if message != first))
        if names:
            lines.append(f"{first} Likewise {some_of(names)}.")
        elif len(unnamed) < _FEW:
            lines += [first, *unnamed]
        else:
            lines.append(f"{first} There are {len(unnamed)} more like this.")
    return lines


def cause_in(said: Said) -> str:
    """The message without the file, the row or the recording that it begins with."""
    name, message = said
    where, colon, cause = message.partition(": ")
    is_place = bool(name and name in where) or ", line " in where or " " not in where
    return cause if colon and is_place else message


def _without_numbers(said: Said) -> str:
    return _NUMBER.sub("#", cause_in(said))


def _kind(said: Said) -> str:
    """Its first clause, without names and numbers."""
    clause = _DETAILS.split(cause_in(said))[0]
    return _NAMES_AND_NUMBERS.sub("#", clause[:1].lower() + clause[1:])


def _grouped(items: Iterable[_Item], key: Callable[[_Item], str]) -> list[list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
